"""Each model against its equations, written out again in NumPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import example, member_of, quick, sam, saury, starting_point, two_age, vpa
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from shoal.ensemble.engine.members import peel
from shoal.kernels.ages.walk import CorrelatedWalk
from shoal.kernels.models.two_age_dynamics import contribution
from shoal.kernels.population.recruitment import CURVES, Curve, fit_curve

pytestmark = pytest.mark.usefixtures("float64")
FOLDER = sam().folder
CATCH, WEIGHT, MATURITY = (
    pd.read_csv(FOLDER / f"{name}_at_age.csv", index_col=0).to_numpy().T
    for name in ("catch", "weight", "maturity")
)
SHAPES = {
    "beverton_holt": lambda s, a, b: a * s / (1 + b * s),
    "ricker": lambda s, a, b: a * s * np.exp(-b * s),
    "smooth_hockey_stick": lambda s, a, b: a / 2 * (s + np.hypot(b, 5e4) - np.hypot(s - b, 5e4)),
}


def at_start(study):
    """The model, its parameters, scattered states, and the sums of its terms."""
    problem, theta, states = starting_point(study)
    states = states + np.random.default_rng(1).normal(0, 0.05, states.shape)

    @quick
    def evaluated(problem):
        p, model = problem.parameters(theta), problem.model
        terms = problem.term_sums(p, states, False) | problem.term_sums(p, states, True)
        return p, terms, model.expected(p, states), model.series(p, states)

    return np.asarray(states), *jax.tree.map(np.asarray, evaluated(problem))


def density(residuals, sd):
    return -stats.norm.logpdf(residuals, scale=sd).sum()


@pytest.mark.parametrize(
    ("kind", "age", "rho"),
    [
        ("random_walk", 0, 0),
        ("constant", 0, 0.4),
        *zip(SHAPES, (0, 2, 1), (0.5, 0, -0.3), strict=True),
    ],
)
def test_sam_recruitment(kind, age, rho):
    table = {
        "recruitment": kind,
        "recruit_age": age,
        "recruitment_rho": rho,
        "recruitment_smoothing": 1e5,
    }
    x, p, terms, _, series = at_start(
        sam(sam=table, data={"f_before_spawning": 0.3, "m_before_spawning": 0.2})
    )
    ssb = (
        np.exp(x[:7] - 0.3 * np.exp(x[[7, 8, 9, 10, 11, 12, 12]]) - 0.2 * 0.4) * WEIGHT * MATURITY
    ).sum(0)
    assert series["ssb"] == pytest.approx(ssb)
    median = np.exp(x[0, :-1]) if kind == "random_walk" else p["recruitment_a"]
    if kind in SHAPES:
        median = SHAPES[kind](
            ssb[np.maximum(np.arange(1, 40) - age, 0)], p["recruitment_a"], p["recruitment_b"]
        )
    lag = np.abs(np.subtract.outer(range(39), range(39)))
    covariance = p["recruitment_sd"] ** 2 / (1 - rho**2) * float(rho) ** lag
    assert terms["recruitment"] == pytest.approx(
        -stats.multivariate_normal.logpdf(x[0, 1:] - np.log(median), cov=covariance)
    )


@pytest.mark.parametrize("measures", ["numbers", "biomass", "ssb", "vulnerable_biomass"])
@pytest.mark.parametrize("ages", [[2, 2], [1, 5]])
def test_timing_applies_to_every_kind_of_index(measures, ages):
    index = {"measures": measures, "ages": ages, "timing": 0.5, "power": 0.8, "q": 0.3}
    study = sam(indices={"acoustic_survey": index})
    x, _, _, (mean, _), _ = at_start(study)
    f = np.exp(x[[7, 8, 9, 10, 11, 12, 12]])
    each = {
        "numbers": 1,
        "biomass": WEIGHT,
        "ssb": WEIGHT * MATURITY,
        "vulnerable_biomass": WEIGHT * f / f.max(0),
    }
    present = (np.exp(x[:7] - 0.5 * (f + 0.4)) * each[measures])[ages[0] : ages[1] + 1].sum(0)
    (row,) = member_of(study).assessment.index_rows["acoustic_survey"]
    assert mean[row] == pytest.approx(np.log(0.3 * present**0.8))


@settings(max_examples=20)
@given(st.sampled_from([1, 2, 5]), st.floats(-0.2, 0.98), st.booleans(), st.integers(0, 999))
def test_the_walk_of_f(n, rho, equal, seed):
    generator = np.random.default_rng(seed)
    sd, steps = generator.uniform(0.1, 1, n), generator.normal(size=(n, 3))
    apart = np.abs(np.subtract.outer(range(n), range(n)))
    covariance = np.outer(sd, sd) * rho ** (np.minimum(apart, 1) if equal else apart)
    with jax.enable_x64(True):
        found, curvature = walk_parts(CorrelatedWalk(sd, np.float64(rho), np.bool_(equal)), steps)
    assert np.allclose(found, -stats.multivariate_normal.logpdf(steps.T, np.zeros(n), covariance))
    assert np.allclose(curvature, np.kron([[1, -1], [-1, 1]], np.linalg.inv(covariance)))


@quick
def walk_parts(walk, steps):
    return walk.density(steps), walk.curvature()


@pytest.mark.parametrize("curve", ["pella_tomlinson", "schaefer", "fox"])
def test_production_dynamics(curve):
    x, p, terms, _, series = at_start(saury(production={"curve": curve, "shape": 0.7}))
    k, r, catch = p["carrying_capacity"], p["growth_rate"], series["catch"]
    depletion = np.append(p["initial_depletion"], np.exp(x[0, 1:]) / k)
    room = {
        "pella_tomlinson": 1 - depletion**0.7,
        "schaefer": 1 - depletion,
        "fox": -np.log(depletion),
    }[curve]
    mean = np.maximum(depletion + r * depletion * room - catch / k, 0.001)[:-1]
    assert terms["dynamics"] == pytest.approx(
        density(np.log(depletion[1:] / mean), p["process_sd"])
    )
    assert series["instantaneous_f"] == pytest.approx(-np.log(1 - catch / (k * depletion)))


def test_the_2021_observation_model():
    study = example("saury-2021-setup", indices={"survey": {"mean_cv_without": [2015]}})
    x, p, terms, (mean, sd), series = at_start(study)
    cv = pd.read_csv(study.folder / "indices.csv", index_col=0)["survey_cv"].dropna()
    variance, log_b = p["index_sd"][0] ** 2, np.log(series["biomass"])
    assert sd[0, -13:] ** 2 == pytest.approx(cv.to_numpy() ** 2 + variance)
    assert sd[1:5] ** 2 == pytest.approx(6 * ((cv[:-1] ** 2).mean() + variance))
    assert mean[1] == pytest.approx(np.log(p["q"][1]) + x[1] + log_b)
    assert mean[2:5] == pytest.approx(np.log(p["q"][2:5, None]) + p["power"][2] * log_b)
    walk_sd = np.where((np.arange(36) > 0) & (np.arange(36) <= 13), 0.1, 1e-4)
    assert terms["q_walk"] == pytest.approx(density(np.diff(x[1], prepend=0), walk_sd))
    member = member_of(study)
    assert [member.years[t] for t in np.flatnonzero(member.seen[1])] == list(range(1980, 1994))
    assert peel(member, 4).problem.model.known_variance[3, 0] == pytest.approx(
        6 * (cv[:-4] ** 2).mean()
    )


def test_two_age_equations():
    x, p, terms, (mean, sd), series = at_start(two_age(indices={"cpue_a": {"power": 0.7}}))
    n, f, m, h = np.exp(x[:2]), np.exp(x[2:4]), np.array([[2.04], [1.57]]), p["steepness"]
    ssb = (n * np.exp(-m / 2 - f) * [0.0536 * series["age0_spawning"], np.full(30, 0.107)]).sum(0)
    spr0 = np.exp(-1.02) * (0.13 * 0.0536 + np.exp(-1.57) * 0.107)
    alpha = 4 * h / (1 - h) / spr0
    beta = (alpha * spr0 - 1) / (p["unfished_recruitment"] * spr0)
    recruits = np.log(alpha * ssb / (1 + beta * ssb))[:-1]
    assert terms["recruitment"] == pytest.approx(density(x[0, 1:] - recruits, p["recruitment_sd"]))
    assert terms["survival"] == pytest.approx(
        density(x[1, 1:] - (x[0] - f[0] - m.sum() / 2)[:-1], 0.001)
    )
    assert mean[:2] == pytest.approx(x[:2] - m / 4 + np.log(1 - np.exp(-f)))
    assert mean[2:4] == pytest.approx(np.log(p["q"][:2, None] * n * [[0.0494], [0.123]]))
    s = p["selectivity"][2]
    vulnerable = (n * np.exp(-m / 4) * [[0.0792 * s], [0.141 * (1 - s)]]).sum(0)
    assert mean[4] == pytest.approx(np.log(p["q"][2] * vulnerable**0.7))
    assert sd[4:] == pytest.approx(np.sqrt(5) * sd[3, 0])
    assert sd[2:4, 2020 - 1994] == pytest.approx(5 * sd[2:4, 0])


@pytest.mark.parametrize(("mean", "sd"), [(0.05, 0.5), (0.2, 1.5), (0.7, 0.1)])
def test_the_spawning_contribution_has_its_mean(mean, sd):
    centre = special.logit(
        float(contribution({"spawning_mean": mean, "spawning_sd": sd}, True, 0.0))
    )
    found, _ = integrate.quad(lambda z: special.expit(centre + sd * z) * stats.norm.pdf(z), -9, 9)
    assert found == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("plus_group", [True, False])
def test_vpa_cohorts_give_back_the_catches(plus_group):
    problem, theta, _ = starting_point(vpa(vpa={"plus_group": plus_group}))
    p = problem.parameters(theta)
    n, f = map(np.asarray, quick(lambda model: model.cohorts(p))(problem.model))
    assert n * np.exp(-0.2) * (1 - np.exp(-f)) == pytest.approx(CATCH, rel=1e-6)
    survivors = (n * np.exp(-0.4 - f))[:, :-1]
    assert n[1:-1, 1:] == pytest.approx(survivors[:-2])
    assert n[-1, 1:] == pytest.approx(survivors[-2] + plus_group * survivors[-1])
    assert f[-1] == pytest.approx(f[-2])
    assert f[:-1, -1] == pytest.approx(np.asarray(p["terminal_f"]))


@pytest.mark.parametrize("kind", SHAPES)
def test_curves_are_recovered_and_replace_themselves(kind):
    ssb, b = np.linspace(1e5, 2e6, 30), 6e5 if "stick" in kind else 1e-6
    logs, code = np.log(SHAPES[kind](ssb, 0.02, b)), np.int32(CURVES.index(kind))
    curve, sd = fit_curve(code, np.float64(1e5), ssb, np.append(logs[:-1], 99), np.arange(30) < 29)
    assert (curve.a, curve.b, sd) == (
        pytest.approx(0.02, rel=1e-3),
        pytest.approx(b, rel=1e-3),
        pytest.approx(0, abs=1e-3),
    )
    exact = Curve(code, *np.array([0.02, b, 1e5]))
    recruits = float(exact.equilibrium(np.float64(120)))
    assert SHAPES[kind](120 * recruits, 0.02, b) == pytest.approx(recruits) and recruits > 0
    assert exact.equilibrium(np.float64(40)) == 0


@pytest.mark.parametrize(
    "study",
    [
        lambda: sam(sam={"recruitment": "ricker", "recruit_age": 2, "recruitment_rho": 0.5}),
        lambda: saury(indices={"Japan": {"q_walk_years": [1985, 1995]}}),
        two_age,
    ],
)
def test_the_simulator_draws_from_the_density(study):
    problem, theta, states = starting_point(study())
    p, model = problem.parameters(theta), problem.model

    @quick
    def simulated(noise):
        x = model.simulate(p, states, noise)
        return x, model.innovations(p, x), sum(problem.term_sums(p, x, False).values())

    noise = np.random.default_rng(2).normal(0, 0.5, states.shape) * (np.arange(model.n_years) > 0)
    (x, innovations, with_noise), (_, _, without) = simulated(noise), simulated(0 * noise)
    assert np.array_equal(x[:, 0], states[:, 0])
    assert np.asarray(innovations[:, 1:]) == pytest.approx(noise[:, 1:], abs=1e-6)
    assert with_noise - without == pytest.approx((noise**2).sum() / 2)


def test_the_first_releases_calls_of_the_kernels_still_work(float64):
    model = member_of(saury()).problem.model
    p = {"carrying_capacity": 100.0, "growth_rate": 0.5, "shape": 1.0}
    assert model.grown(p, np.log(40)) == pytest.approx(52)
    assert model.log_surviving(p, np.log(40), 2.0) == pytest.approx(np.log(50))
    model = member_of(two_age()).problem.model
    fields = {name: value for name, value in vars(model).items() if name != "first_f"}
    assert not type(model)(**fields).first_f.any()
