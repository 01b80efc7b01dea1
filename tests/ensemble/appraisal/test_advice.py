"""Reference points against closed forms, and projections against reference points."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import (
    column,
    member_of,
    quick,
    run_study,
    sam,
    saury,
    starting_point,
    two_age,
    value,
    vpa,
)
from scipy import optimize

from shoal.ensemble import load
from shoal.ensemble.appraisal.advice.reference_points import DrawnPoints, choose_basis
from shoal.ensemble.engine.fit import Fit
from shoal.kernels.advice.projection import Options, project, stochastic_msy
from shoal.kernels.advice.step import FutureYear, Rule, TargetPoints
from shoal.kernels.laplace.status import Status
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.preparation.windows import reference_window

CURVE = {"recruitment_a": 0.03, "recruitment_b": 4e-6}
MODELS = {
    "beverton_holt": lambda: sam(sam={"recruitment": "beverton_holt", **CURVE}),
    "ricker_at_age_2": lambda: sam(
        sam={
            "recruitment": "ricker",
            "recruit_age": 2,
            "recruitment_a": 0.015,
            "recruitment_b": 1e-6,
        },
        data={"f_before_spawning": 0.3, "m_before_spawning": 0.3},
    ),
    "vpa": lambda: vpa(vpa={"recruitment": "smooth_hockey_stick", "recruitment_smoothing": 1e5}),
    "pella_tomlinson": lambda: saury(production={"shape": 0.6}),
    "fox": lambda: saury(production={"curve": "fox"}),
    "two_age": two_age,
}


def dynamics_of(study):
    problem, theta, states = starting_point(study)
    window = reference_window(prepare(study).assessments[0])
    return quick(lambda: problem.model.dynamics(problem.parameters(theta), states, window))()


@quick
def points_of(dynamics):
    return dynamics.reference_points(np.array([0.4, 0.2]))


@pytest.mark.parametrize("model", MODELS)
def test_a_long_projection_at_fmsy_settles_at_msy(float64, model):
    dynamics = dynamics_of(MODELS[model]())
    points = points_of(dynamics)
    target = TargetPoints(points["f_msy"], points["b_msy"], points["msy"])
    multiples = np.array([[1.0], [0.95], [1.05], [0.0]]) * np.ones(400)
    rule = np.full(multiples.shape, Rule.TARGET_MULTIPLE, np.int32)
    options = Options(rule, multiples, *np.array([1.0, 0.0]), np.zeros(400, bool), np.float64(0))
    noise = np.ones((400, dynamics.n_noise))
    path = quick(lambda: project(FutureYear(dynamics), dynamics.state, options, target, noise)[0])()
    assert path.catch[0, -1] == pytest.approx(float(points["msy"]), rel=1e-6)
    assert path.stock[0, -1] == pytest.approx(float(points["b_msy"]), rel=1e-6)
    assert path.catch[1:3, -1].max() < points["msy"]
    assert path.stock[3, -1] == pytest.approx(float(points["b0"]), rel=1e-6)


def test_points_per_recruit_in_closed_form(float64):
    """With one weight and selectivity at all ages, numbers per recruit are a geometric series."""
    dynamics = dynamics_of(
        sam(
            sam={"recruitment": "beverton_holt", **CURVE, "recruitment_a": 0.008},
            data={"weight_at_age": 100, "maturity_at_age": 1},
        )
    )
    points = jax.tree.map(
        np.asarray, points_of(dataclasses.replace(dynamics, selectivity=np.ones(7)))
    )

    def spr(f):
        return 100 / (1 - np.exp(-0.4 - f))

    def equilibrium_yield(f):
        return 100 * f / (f + 0.4) * (0.008 * spr(f) - 1) / (4e-6 * spr(f))

    best = optimize.minimize_scalar(
        lambda f: -equilibrium_yield(f), bounds=(0, 5), options={"xatol": 1e-9}
    )
    assert points["spr0"] == pytest.approx(spr(0))
    assert spr(points["f_spr"][0]) == pytest.approx(0.4 * spr(0))
    assert np.isnan(points["f_spr"][1]) and np.isnan(points["f_max"])  # neither exists
    assert points["f01"] == pytest.approx(0.4 * (np.sqrt(10) - 1))
    assert points["steepness"] == pytest.approx(0.008 * spr(0) / (4 + 0.008 * spr(0)))
    assert points["b0"] == pytest.approx((0.008 * spr(0) - 1) / 4e-6)
    assert points["r0"] == pytest.approx(points["b0"] / spr(0))
    assert (points["f_msy"], points["msy"]) == pytest.approx((best.x, -best.fun), rel=1e-5)
    assert points["percent_spr_msy"] == pytest.approx(100 * spr(best.x) / spr(0), rel=1e-5)


def test_stochastic_msy_nears_the_deterministic_one(float64):
    search = jax.jit(stochastic_msy)
    found = {}
    for sd in (1e-4, 0.3):
        dynamics = dynamics_of(
            saury(
                production={
                    "shape": 1.0,
                    "growth_rate": 0.5,
                    "carrying_capacity": 400,
                    "process_sd": sd,
                }
            )
        )
        found[sd] = search(dynamics, np.float64(0.25), jax.random.key(0))
    assert [
        found[1e-4][f"stochastic_{name}"] for name in ("msy", "f_msy", "b_msy")
    ] == pytest.approx([50, 0.25, 200], rel=0.02)
    assert found[0.3]["stochastic_msy"] != pytest.approx(50, rel=0.01)


@pytest.mark.parametrize(
    ("b_msy", "reason"),
    [
        (np.linspace(80, 120, 101), ""),
        (np.linspace(800, 1200, 101), "over 2 times the largest stock"),
        (np.full(101, np.nan), "gives no MSY"),
        (np.where(np.arange(101) % 5 == 1, np.nan, 100), "20% of the draws"),
        (np.append(100, np.geomspace(1, 1e5, 100)), "spans over a factor"),
    ],
)
def test_an_unsound_msy_gives_way_to_the_proxy(b_msy, reason):
    found = DrawnPoints(
        {"b_msy": b_msy, "r0": 1, "f_proxy": [1], "f_spr_40": [1]},
        {"ssb": np.full((101, 40), 100)},
        {},
    )
    basis = choose_basis(Fit(member_of(sam()), Status.CONVERGED), found)
    assert basis.label == ("proxy F40%SPR" if reason else "msy")
    assert reason in basis.reason


OPTIONS = {
    "years": 4,
    "catch_fractions": [0.0, 0.3, 1000.0],
    "recent_years": 5,
    "catches": [[10, 20, 30, 40]],
    "f": [0.0, 0.1],
    "f_msy_fractions": [1.0],
    "control_rule": {"f": 0.8, "trigger": 1.5, "limit": 0.5},
}


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(m, marks=pytest.mark.xdist_group(g))
        for m, g in ((sam, "sam"), (saury, "saury"))
    ],
)
def test_projection_options(model, tmp_path):
    results = run_study(model(projection=OPTIONS), tmp_path)
    paths, risk = results.projections, results.risk[results.risk["scenario"] == "base"]

    def path(option, quantity, name="estimate"):
        return column(paths, name, scenario="base", option=option, quantity=quantity)

    recent = prepare(model()).assessments[0].catch[-5:].mean()
    assert path(0.3, "catch") == pytest.approx(0.3 * recent, rel=1e-6)
    assert path("catch 10 20 30 40", "catch") == pytest.approx([10, 20, 30, 40], rel=1e-3)
    assert path("F 0.1", "fbar" if model is sam else "harvest_rate") == pytest.approx(0.1)
    assert path("1 x target F", "f_over_fmsy", "upper") == pytest.approx(1)
    assert not column(risk, "p_overfishing", option="1 x target F").any()
    ramp = np.clip(path("control rule", "b_over_bmsy")[0] - 0.5, 0, 1)
    assert path("control rule", "f_over_fmsy")[0] == pytest.approx(0.8 * ramp, rel=1e-3)

    # No fishing, and a catch larger than the stock, give finite results and report the shortfall.
    assert np.isfinite(paths[["estimate", "lower", "upper"]].to_numpy()).all()
    assert path(1000.0, "shortfall") + path(1000.0, "catch") == pytest.approx(1000 * recent)
    assert list(column(risk, "p_shortfall", option=[0.0, 1000.0], year=risk["year"].max())) == [
        0,
        1,
    ]
    assert (risk["p_overfishing"] >= risk["p_shortfall"]).all()
    assert not path(0.0, "catch", "upper").any()
    assert np.array_equal(
        path(0.0, "b_over_bmsy"), path("F 0", "b_over_bmsy")
    )  # one set of random numbers

    assert risk[["p_green", "p_yellow", "p_orange", "p_red"]].sum(
        axis=1
    ).to_numpy() == pytest.approx(1)
    assert (risk["p_yellow"] + risk["p_red"]).to_numpy() == pytest.approx(
        risk["p_overfished"].to_numpy()
    )
    last = int(risk["year"].max())
    matrix = column(results.kobe_matrix, str(last), scenario="base", probability="green")
    assert np.array_equal(matrix, column(risk, "p_green", year=last))

    # The catch limits give their risks, and a forecast is repeated from what is stored with it.
    stored = load(tmp_path).manifest
    limits = column(results.catch_limits, "catch", scenario="base", event="overfishing")
    catches = {"catches": limits[1:2].tolist()}
    study = model(
        projection=stored["scenarios"]["base"]["settings"]["projection"] | catches,
        seed=stored["seed"],
    )
    again = run_study(study).risk
    limited = again[again["option"].astype(str).str.startswith("catch")]
    assert value(limited, "p_overfishing", scenario="base", year=last) == pytest.approx(
        0.1, abs=0.002
    )
    pd.testing.assert_frame_equal(*(r[r["option"] == 0.3] for r in (again, results.risk)))


@pytest.mark.xdist_group("saury")
def test_a_projection_without_process_error_follows_the_equation():
    keys = {"years": 3, "catch_fractions": [1.2], "interim_catch": 20.0, "process_error": False}
    results = run_study(saury(projection=keys))
    draws = results.draws.sel(scenario="base")
    k, r, shape = (draws[name].to_numpy() for name in ("carrying_capacity", "growth_rate", "shape"))
    biomass, catches = (
        draws["biomass"].sel(year=2015).to_numpy(),
        column(results.series, scenario="base", quantity="catch"),
    )
    for year, catch in zip(
        (2016, 2017, 2018), (catches[-1], 20, 1.2 * catches[-5:].mean()), strict=True
    ):
        biomass = biomass + r * biomass * (1 - (biomass / k) ** shape) - catch
        rows = {"scenario": "base", "year": year}
        assert value(results.projections, quantity="biomass", **rows) == pytest.approx(
            np.median(biomass), rel=1e-5
        )
        b_msy = k * (shape + 1) ** (-1 / shape)
        assert value(results.risk, "p_overfished", **rows) == pytest.approx(
            (biomass < b_msy).mean(), abs=1e-3
        )
    recent = draws["b_over_bmsy"].sel(year=[2013, 2014, 2015]).mean("year")
    assert value(results.status, "p_overfished", scenario="base", n_years=3) == pytest.approx(
        float((recent < 1).mean())
    )
    rows = {"scenario": "base", "quantity": "b_over_bmsy", "first_year": 2013}
    assert value(results.summary, "q10", **rows) == pytest.approx(
        np.quantile(recent, 0.1), rel=1e-5
    )


@pytest.mark.xdist_group("sam")
def test_the_proxy_is_labelled_everywhere_and_follows_its_windows():
    results = run_study(
        sam(
            reference_points={
                "proxy_spr": 0.35,
                "biology_years": [2010, 2010],
                "selectivity_years": [2010, 2010],
            },
            projection=OPTIONS,
        )
    )
    for table in ("status", "summary", "reference_points", "risk", "projections", "catch_limits"):
        assert set(getattr(results, table)["basis"]) == {"proxy F35%SPR"}
    assert set(column(results.series, "basis", quantity="b_over_bmsy")) == {"proxy F35%SPR"}
    points = results.reference_points[results.reference_points["scenario"] == "base"]
    window, yearly = points[points["year"].isna()], points[points["year"] == 2010]
    own_year = yearly.set_index("quantity")["estimate"][window["quantity"]]
    assert list(window["estimate"]) == pytest.approx(list(own_year))
    assert "b_msy" not in set(points["quantity"])
    recruits = column(results.series, scenario="base", quantity="recruitment").mean()
    assert value(window, quantity="b_proxy") == pytest.approx(
        0.35 * value(window, quantity="spr0") * recruits
    )
