"""What must hold of ASAP's advice, in generated studies. None is fitted: any parameters will do."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, member_of, quick

from shoal.ensemble import Study
from shoal.ensemble.appraisal.advice.landings import named_parts
from shoal.ensemble.appraisal.advice.outlook import named_outcome
from shoal.ensemble.appraisal.advice.projections import recent_catch
from shoal.ensemble.appraisal.advice.status import risk_rows
from shoal.ensemble.appraisal.diagnostics.hindcast import _forecast_of_peel
from shoal.ensemble.engine.fit import Fit
from shoal.ensemble.engine.members import peel
from shoal.ensemble.uncertainty.distributions import Distribution
from shoal.kernels.advice.future import start
from shoal.kernels.advice.removals import Split
from shoal.kernels.advice.step import Order, step
from shoal.kernels.laplace.status import Status
from shoal.kernels.parameters import to_theta
from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.future import future_of
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.preparation.windows import reference_window

pytestmark = pytest.mark.usefixtures("float64")

YEARS, N_AGES, LONG_RUN = range(2001, 2011), 5, 600
FLEETS = ("line", "shrimp", "trawl")
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]


def generated(folder, seed):
    """A simulated study with three fleets. The seed sets the first age and the other options."""
    random = np.random.default_rng(seed)
    first_age = (3, 0, 1, 2)[seed % 4]
    ages = list(range(first_age, first_age + N_AGES))

    def table(name, low, high, rising=False):
        values = random.uniform(low, high, (len(YEARS), N_AGES))
        values = np.sort(values) if rising else values
        pd.DataFrame(values, pd.Index(YEARS, name="year"), ages).to_csv(folder / f"{name}.csv")
        return f"{name}.csv"

    def removed(name):
        return {
            "catch_at_age": table(name, 20, 60),
            "catch_weight_at_age": table(f"{name}_weights", 0.3, 3, rising=True),
        }

    fleets, selectivity = {}, {}
    for name in FLEETS:
        directed = name != "shrimp" or seed % 3 == 2
        fleets[name] = removed(name) | {"directed": directed, "selectivity": name}
        fleets[name]["first_f"] = {"guess": 0.15 if directed else 0.05}
        selectivity[name] = {"form": "by_age", "at_age": [*random.uniform(0.2, 1, 4).tolist(), 1]}
        if name != "trawl":
            released = {"released": table(f"{name}_released", 0.1, 0.8), "mortality": 0.7}
            fleets[name]["discards"] = removed(f"{name}_discards") | released
    if seed % 2:
        fleets["trawl"]["ages"] = [ages[1], ages[3]]
    window = 1 if seed % 2 == 0 else 4
    keys = {
        "model": "asap",
        "data": {
            "weight_at_age": table("weights", 0.3, 3, rising=True),
            "catch_weight_at_age": table("all_landings", 0.3, 3, rising=True),
            "maturity_at_age": table("maturity", 0.1, 1, rising=True),
            "natural_mortality": table("m", 0.15, 0.3),
            "f_before_spawning": random.uniform(0, 0.6),
            "m_before_spawning": random.uniform(0, 0.6),
            "fbar_ages": [ages[1], ages[3]],
        },
        "fleets": fleets,
        "selectivity": selectivity,
        "asap": {
            "steepness": {"guess": 0.7},
            "fbar_weighting": ("none", "numbers", "biomass")[seed % 3],
            "yield_weights": "data" if seed in (3, 4) else "fleets",
        },
        "reference_points": {"biology_years": window, "selectivity_years": min(window, 2)},
        "projection": {"years": 2, "catch_fractions": [1.0]},
    }
    return Study(keys, folder)


@quick
def _advice(problem, theta, states, window, future, landings):
    model, p = problem.model, problem.parameters(theta)
    points = model.dynamics(p, states, window).reference_points(np.array([0.4]))
    begun = start(model, p, states, future, jax.random.key(0))
    at_f_msy = Order.of_f(points["f_msy"])

    def year(state, _):
        path, left = step(begun.later, state, at_f_msy, begun.noise[0], 0.0)
        return left, path

    return {
        "points": points,
        "first": begun.state.numbers,
        "path": jax.lax.scan(year, begun.state, length=LONG_RUN)[1],
        "stock": model.population(p),
        "curve": model.population.curve(p),
        "series": model.series(p, states),
        "split": model.removals(p, states).series(landings),
    }


def advice_of(study):
    """At parameters that depend on their names alone."""
    member = member_of(study)
    assessment = member.assessment
    random, values = np.random.default_rng(0), {}
    for free in sorted(assessment.free, key=lambda free: free.name):
        values[free.name] = free.start or random.normal(0, 0.1)
    theta = to_theta(assessment.free, values, len(member.estimated))
    future = future_of(assessment, 2, True, np.ones(0), False)
    given = (assessment.states, reference_window(assessment), future, assessment.landings)
    return assessment, jax.tree.map(np.array, _advice(member.problem, theta, *given))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_routes_to_each_number_agree(tmp_path, seed):
    assessment, advice = advice_of(generated(tmp_path, seed))
    stock, series, points = advice["stock"], advice["series"], advice["points"]
    last = len(YEARS) - 1

    survivors = stock.numbers[:, last] * np.exp(-stock.z[:, last])
    expected = [*survivors[:-2], survivors[-2:].sum()]
    np.testing.assert_allclose(advice["first"][1:], expected, rtol=1e-6)

    lag = (3, 0, 1, 2)[seed % 4]
    alpha, beta, _ = advice["curve"]
    on_curve = alpha * series["ssb"] / (beta + series["ssb"])
    assert assessment.spawning_lag == lag
    np.testing.assert_allclose(stock.expected_recruits[lag : last + 1], on_curve[: last + 1 - lag])
    if lag:
        assert advice["first"][0] == pytest.approx(on_curve[last + 1 - lag])

    path = named_outcome(assessment, advice["path"])
    assert path["stock"][-1] == pytest.approx(points["b_msy"], rel=1e-5)
    assert path["catch"][-1] == pytest.approx(points["msy"], rel=1e-5)

    split = Split(*(np.moveaxis(part, -1, 0) for part in advice["split"]))
    past = named_parts(assessment, split, with_bycatch=True)
    directed = [name for name in FLEETS if name not in assessment.bycatch_fleets]
    for parts, catch, f, fleets in (
        (past, series["catch"], series["fbar"], FLEETS),
        (path, path["catch"], path["f"], directed),
    ):
        assert (parts["discards"] > 0).all()
        np.testing.assert_allclose(parts["landings"] + parts["discards"], catch)
        np.testing.assert_allclose(parts["fbar_landings"] + parts["fbar_discards"], f)
        np.testing.assert_allclose(sum(parts[f"catch of {name}"] for name in fleets), catch)
        np.testing.assert_allclose(sum(parts[f"fbar of {name}"] for name in fleets), f)


def test_a_projected_catch_is_baranovs_at_each_fleets_own_weights(tmp_path):
    assessment, advice = advice_of(generated(tmp_path, 0))

    def last_row(name):
        return pd.read_csv(tmp_path / f"{name}.csv", index_col="year").to_numpy()[-1]

    line, shrimp, trawl = advice["stock"].encounters[..., len(YEARS) - 1]
    landed = line * (1 - last_row("line_released"))
    discarded = line * last_row("line_released") * 0.7
    bycatch = shrimp * (1 - 0.3 * last_row("shrimp_released"))
    directed = landed + discarded + trawl
    scale = advice["points"]["f_msy"] / directed[1:4].mean()
    z = last_row("m") + bycatch + scale * directed
    each = advice["first"] * scale * -np.expm1(-z) / z
    path = named_outcome(assessment, advice["path"])
    for name, f, weights in (
        ("landings of line", landed, "line_weights"),
        ("discards", discarded, "line_discards_weights"),
        ("catch of trawl", trawl, "trawl_weights"),
    ):
        assert path[name][0] == pytest.approx(each * f @ last_row(weights)), name
    assert "catch of shrimp" not in path


@pytest.mark.slow
def test_the_order_of_the_fleets_changes_nothing(tmp_path):
    keys = generated(tmp_path, 0).to_dict()
    results = [advice_of(Study(keys, tmp_path))]
    keys["fleets"] = dict(reversed(keys["fleets"].items()))
    results.append(advice_of(Study(keys, tmp_path)))
    first, second = (
        advice["points"] | named_outcome(assessment, advice["path"])
        for assessment, advice in results
    )
    assert first.keys() == second.keys()
    for name, values in first.items():
        np.testing.assert_allclose(second[name], values, rtol=1e-6, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_recruits_as_parameters_have_the_same_parents(tmp_path, seed):
    member = member_of(generated(tmp_path, seed))

    @quick
    def both_ways(problem, theta):
        population, p = problem.model.population, problem.parameters(theta)
        stock = population(p)
        given = {"recruits": stock.numbers[0], "beta": population.curve(p)[1]}
        return stock.expected_recruits, population(p | given).expected_recruits

    theta = member.assessment.starts(len(member.estimated))[0]
    np.testing.assert_allclose(*both_ways(member.problem, theta), rtol=1e-9)


def test_the_recent_catch_is_that_of_the_directed_fleets(tmp_path):
    study = generated(tmp_path, 0)

    def read(name):
        return pd.read_csv(tmp_path / f"{name}.csv", index_col="year")

    directed = ("line", "line_discards", "trawl")
    expected = sum((read(name) * read(f"{name}_weights"))[-3:].sum(axis=1) for name in directed)
    for name, is_known in (("shrimp", True), ("trawl", False)):
        read(name).drop(YEARS[-2]).reindex(YEARS).to_csv(tmp_path / f"{name}.csv")
        prepared = prepare(study)
        recent = recent_catch(prepared.assessments[0])
        assert recent == pytest.approx(expected.mean() if is_known else np.nan, nan_ok=True)
        assert any("filled from the fit" in notice for notice in prepared.notices) != is_known


def test_each_departure_from_asap_has_a_notice_and_a_key(tmp_path):
    study = generated(tmp_path, 0)
    said = " ".join(prepare(study).notices)
    for words in ("asap.recruit_age = 1", 'asap.yield_weights = "data"', "its dead discards"):
        assert words in said
    as_asap = changed(study, asap={"recruit_age": 1, "yield_weights": "data"})
    prepared = prepare(as_asap)
    assert prepared.assessments[0].spawning_lag == 1
    assert "remove `asap.yield_weights`" in " ".join(prepared.notices)
    keys = as_asap.to_dict()
    del keys["data"]["catch_weight_at_age"]
    with pytest.raises(InputError, match=r"needs `data\.catch_weight_at_age`"):
        prepare(Study(keys, tmp_path))


def test_a_catch_that_the_future_counts_in_another_way_has_a_notice(tmp_path):
    study = changed(generated(tmp_path, 0), asap={"yield_weights": "data"})
    first = prepare(study).assessments[0].state_labels[0].age
    study = changed(study, fleets={"trawl": {"ages": [first + 1, first + 3]}})
    said = " ".join(prepare(study).notices)
    assert "trawl: its reported catch counts only its `ages`" in said
    assert "kills another number of fish" in said


def test_a_catch_that_cannot_be_taken_is_overfishing():
    draws = {
        "b_over_bmsy": [0.01, 0.01, 1.2, 1.2],
        "f_over_fmsy": [0.2, 0.2, 0.5, 1.5],
        "catch": [1.0, 1.0, 5.0, 5.0],
        "shortfall": [4.0, 0.0, 0.0, 0.0],
    }
    paths = {
        ("projection", "5", name): Distribution(np.array(values)[:, None], "", 2030)
        for name, values in draws.items()
    }
    row = risk_rows(paths)["5", 2030]
    assert row["p_overfishing"] == 0.5
    assert [row[f"p_{colour}"] for colour in ("red", "yellow", "green", "orange")] == [0.25] * 4


@pytest.mark.parametrize("unfitted", ["blank", "without_weight"])
def test_a_hindcast_takes_a_total_that_is_not_fitted_from_its_forecast(tmp_path, unfitted):
    """So the other fleets take what they reported, and not that less the missing fleet's share."""
    study = changed(generated(tmp_path, 0), runs={"hindcast": 2})
    if unfitted == "blank":
        blank(tmp_path / "trawl.csv", [2009])
    else:
        study = changed(study, fleets={"trawl": {"likelihood_weight": 0}})
    member = member_of(study)
    assessment = member.assessment
    theta = assessment.starts(len(member.estimated))[0]
    base, peeled = (
        Fit(one, Status.CONVERGED, theta=theta, states=assessment.states)
        for one in (member, peel(member, 2))
    )
    logs, series = _forecast_of_peel(base, peeled, jax.devices("cpu")[0])
    year = YEARS.index(2009)
    totals = [
        row for row, c in enumerate(assessment.channels) if not (c.series or c.is_composition)
    ]
    others = [row for row in totals if assessment.channels[row].fleet != "trawl"]
    reported = np.exp(member.values[others, year]).sum()
    assert len(others) == len(totals) - 1
    assert np.exp(logs[0, others, year]).sum() == pytest.approx(reported, rel=1e-3)
    assert series["catch"][0, year] > 1.1 * reported
    assert any("filled from each peel's forecast" in text for text in prepare(study).notices)
