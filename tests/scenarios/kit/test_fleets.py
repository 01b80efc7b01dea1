"""Plug-ins with fleets, compositions, a covariate or an observed catch, on simulated stocks."""

import ast
import dataclasses
import re

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, member_of, run_study, starting_point, value
from plugins import ADVICE, DELAY, WARM_YEARS, delay_study, edited, written
from scipy import stats

from shoal.ensemble import InputError, Study, check_model
from shoal.ensemble.engine.members import peel
from shoal.ensemble.evaluation.extending import extended
from shoal.scenarios import register_model
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.study.grid import patched

YEARS = pd.Index(range(1991, 2021), name="year")
AGES = [1, 2, 3, 4, 5]
WEIGHT = np.array([0.2, 0.5, 0.9, 1.3, 1.8])
MATURITY = np.array([0.0, 0.4, 1.0, 1.0, 1.0])
M = 0.3
EFFECT = 0.6


def write_stock(folder):
    """A simulated stock whose log recruits rise by `EFFECT` for each degree. Gives its SSB."""
    random = np.random.default_rng(0)
    temperature = random.normal(size=len(YEARS))
    recruits = 1000 * np.exp(EFFECT * temperature + random.normal(0, 0.2, len(YEARS)))
    f = np.outer(np.interp(YEARS, [1991, 2008, 2020], [0.15, 0.6, 0.3]), [0.2, 0.5, 0.8, 1, 1])
    numbers = np.zeros_like(f)
    numbers[0] = 1000 * np.exp(-0.4 * np.arange(5))
    numbers[:, 0] = recruits
    for t in range(1, len(YEARS)):
        alive = numbers[t - 1] * np.exp(-f[t - 1] - M)
        numbers[t, 1:] = alive[:-1]
        numbers[t, -1] += alive[-1]
    caught = numbers * f / (f + M) * -np.expm1(-f - M)

    def sample(fish):
        return [random.multinomial(100, row / row.sum()) for row in fish]

    def noisy(totals, sd):
        return totals * np.exp(random.normal(0, sd, len(YEARS)))

    tables = {
        "ages": pd.DataFrame(sample(caught), YEARS, AGES),
        "survey_ages": pd.DataFrame(sample(numbers), YEARS, AGES),
        "catch": pd.DataFrame({"catch": noisy(caught @ WEIGHT, 0.05)}, YEARS),
        "indices": pd.DataFrame({"survey": noisy(0.01 * numbers @ WEIGHT, 0.15)}, YEARS),
        "temperature": pd.DataFrame({"temperature": temperature}, YEARS),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    return numbers @ (WEIGHT * MATURITY)


FLEET = {"catch_at_age": "ages.csv", "catch": "catch.csv", "cv": 0.05}
SETTINGS = {
    "model": "warm_years",
    "warm_years": {"temperature": "temperature.csv", "recruitment_sd": 0.2},
    "data": {
        "indices": "indices.csv",
        "weight_at_age": WEIGHT.tolist(),
        "maturity_at_age": MATURITY.tolist(),
        "natural_mortality": M,
    },
    "fleets": {"trawl": FLEET},
    "indices": {
        "survey": {
            "measures": "biomass",
            "composition": "survey_ages.csv",
            "sample_size": 100,
            "cv": 0.15,
        }
    },
}

ANY_FLEETS = [
    ('    if len(inputs.fleets) > 1:\n        raise ValueError("this model has one fleet")\n', ""),
    ('"first_f", 0.3)', '"first_f", [0.1 * (i + 1) for i in range(len(inputs.fleets))])'),
    (
        'jnp.log(p["first_f"]) + steps.cumsum()',
        'jnp.log(p["first_f"])[:, None] + steps.cumsum()[None]',
    ),
    (
        "(log_selectivity[:, None] + level[None, :])[None]",
        "log_selectivity[None, :, None] + level[:, None]",
    ),
]


def warm_years(folder, *changes, **patch):
    if not (folder / "ages.csv").exists():
        write_stock(folder)
    register_model(written(folder / "warm_years.py", WARM_YEARS, *changes))
    return Study(patched(SETTINGS, patch), folder)


def test_the_plugin_imports_public_names_alone():
    imports = [node for node in ast.walk(ast.parse(WARM_YEARS)) if isinstance(node, ast.ImportFrom)]
    assert {node.module for node in imports} == {"shoal.kernels", "shoal.scenarios"}
    assert "._" not in WARM_YEARS


def test_each_series_has_its_kind_precision_and_last_year(plugins):
    study = warm_years(plugins)
    blank(plugins / "indices.csv", [2019, 2020])
    series = prepare(study).assessments[0].observation_set.series
    assert [(one.label, one.kind, len(one.rows), one.last_year) for one in series] == [
        ("catch of trawl", "catch", 1, 2020),
        ("survey", "index", 1, 2018),
        ("catch of trawl", "composition", 5, 2020),
        ("survey", "composition", 5, 2018),
    ]
    np.testing.assert_allclose([one.precision[0] for one in series], [0.05, 0.15, 100, 100])


def test_the_density_is_lognormal_and_multinomial_for_two_fleets(plugins, float64):
    heavy = FLEET | {"catch_weight_at_age": (2 * WEIGHT).tolist()}
    study = warm_years(plugins, *ANY_FLEETS, fleets={"line": heavy})
    problem, theta, _ = starting_point(study)

    @jax.jit
    def described(problem, theta):
        model, p = problem.model, problem.parameters(theta)
        stock = model.log_numbers(p, None), model.log_f(p, None)
        return model.density(p, None), *stock, p["q"], model.series(p, None)["catch"]

    density, log_n, log_f, q, catch = map(np.asarray, described(problem, theta))
    numbers, f = np.exp(log_n), np.exp(log_f)
    z = f.sum(0) + M
    fish = [*(numbers * f / z * -np.expm1(-z)), numbers]
    totals = [WEIGHT @ fish[0], 2 * WEIGHT @ fish[1], q * (WEIGHT @ numbers)]
    np.testing.assert_allclose(catch, totals[0] + totals[1])
    files = [("catch", "ages", 0.05), ("catch", "ages", 0.05), ("indices", "survey_ages", 0.15)]
    for i, (total, ages, cv) in enumerate(files):
        logs = np.log(pd.read_csv(plugins / f"{total}.csv", index_col=0).to_numpy()[:, 0])
        expected = -stats.norm.logpdf(logs, np.log(totals[i]), np.sqrt(np.log1p(cv**2)))
        np.testing.assert_allclose(density[i], expected, rtol=1e-5, atol=1e-4)
        counts = pd.read_csv(plugins / f"{ages}.csv", index_col=0).to_numpy()
        expected = -stats.multinomial.logpmf(counts, 100, (fish[i] / fish[i].sum(0)).T)
        np.testing.assert_allclose(density[3 + 5 * i : 8 + 5 * i].sum(0), expected, rtol=1e-7)


def test_a_covariate_is_hashed_peeled_and_carried_on(plugins, float64):
    study = warm_years(plugins)
    prepared = prepare(study)
    (base,) = prepared.assessments
    table = pd.read_csv(plugins / "temperature.csv", index_col="year")["temperature"].to_numpy()
    np.testing.assert_allclose(base.model.temperature, table)
    np.testing.assert_allclose(base.inputs["temperature"][0], [table])
    assert "temperature.csv" in prepared.files["base"]

    future = extended(base, prepared.library, 4).model.temperature
    n_recent = base.scenario.settings.reference_points.biology_years
    np.testing.assert_allclose(future, [*table, *[table[-n_recent:].mean()] * 4])

    objective = jax.jit(lambda problem, theta: problem.model.parts(problem.parameters(theta)).total)

    def objectives():
        member = member_of(changed(study, warm_years={"effect": 0.5}))
        theta = member.assessment.starts(len(member.estimated))[0]
        return [float(objective(peel(member, cut).problem, theta)) for cut in (0, 2)]

    whole, peeled = objectives()
    blank(plugins / "temperature.csv", [2019, 2020], fill=3.0)
    assert (
        prepare(study).library.hashes["temperature.csv"]
        != prepared.library.hashes["temperature.csv"]
    )
    new_whole, new_peeled = objectives()
    assert new_peeled == pytest.approx(peeled, rel=1e-12) and abs(new_whole - whole) > 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (r"\n2003,.*", "", "has no row for 2003"),
        (r"\n2003,.*", "\n2003,", "temperature is blank"),
        (r"\n2003,.*", "\n2003,-999", "-999 of 2003 looks like a code"),
        (r"\n2003,", "\n2002,", "give each year once"),
        ("temperature", "sst", "Head the columns year, temperature"),
    ],
)
def test_a_faulty_covariate_is_refused(plugins, old, new, words):
    study = warm_years(plugins)
    path = plugins / "temperature.csv"
    path.write_text(re.sub(old, new, path.read_text()))
    with pytest.raises(InputError, match=rf"warm_years\.temperature: .*{words}"):
        prepare(study)


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        ({"warm_years": {"temperature": 3}}, r"warm_years\.temperature: 3 is not valid"),
        ({"fleets": {"trawl": {"directed": False}}}, r"fleets\.trawl\.directed: this model's"),
        ({"data": {"landed_fraction": 0.5}}, r"data\.landed_fraction: this model cannot"),
    ],
)
def test_keys_that_the_model_cannot_honour_are_refused(plugins, patch, words):
    with pytest.raises(InputError, match=words):
        prepare(warm_years(plugins, **patch))


def test_a_year_without_a_catch_has_no_fishing(plugins, float64):
    study = warm_years(plugins)
    blank(plugins / "catch.csv", [2010], fill=0.0)
    problem, theta, _ = starting_point(study)
    mortality = jax.jit(
        lambda problem: problem.model.total_mortality(problem.parameters(theta), None)
    )
    is_natural = np.isclose(mortality(problem), M, rtol=1e-12).all(0)
    assert YEARS[is_natural].tolist() == [2010]


@pytest.mark.parametrize("biology_from", [1, 2])
def test_the_order_of_fleets_does_not_set_asaps_ages(tmp_path, biology_from):
    write_stock(tmp_path)
    ages = pd.read_csv(tmp_path / "ages.csv", index_col="year")
    ages.iloc[:, 1:].to_csv(tmp_path / "old.csv")
    ages.iloc[:, :-1].to_csv(tmp_path / "young.csv")
    kept = slice(biology_from - 1, -1)
    data = {"weight_at_age": WEIGHT[kept].tolist(), "maturity_at_age": MATURITY[kept].tolist()}
    settings = patched(SETTINGS, {"model": "asap", "data": data})
    del settings["warm_years"]
    catches = []
    for names in (["old", "young"], ["young", "old"]):
        fleets = {name: {"catch_at_age": f"{name}.csv"} for name in names}
        (built,) = prepare(Study(settings | {"fleets": fleets}, tmp_path)).assessments
        assert built.inputs["weight"][1] == list(range(biology_from, 5))
        assert any(f"the model has {biology_from}-4+" in notice for notice in built.notices)
        catches.append(built.catch)
    np.testing.assert_allclose(*catches)


def test_an_assessment_takes_the_fields_of_its_parts_as_keywords(plugins):
    (base,) = prepare(warm_years(plugins)).assessments
    other = dataclasses.replace(base, n_diffuse=3, catch=2 * base.catch, bootstrapped=True)
    assert (other.objective_terms.n_diffuse, other.plan.bootstrapped) == (3, True)
    assert other.has_penalty and other.compositions == base.compositions
    np.testing.assert_array_equal(other.observation_set.catch.total, 2 * base.catch)
    with pytest.raises(TypeError, match="no field `n_difuse`"):
        dataclasses.replace(base, n_difuse=3)


@pytest.mark.slow
def test_the_plugin_fits_advises_and_runs_in_the_loop(plugins):
    ssb = write_stock(plugins)
    rule = {"kind": "ices", "f": 0.3, "trigger": 300}
    study = warm_years(
        plugins,
        runs={"retrospective": 2, "hindcast": 2},
        reference_points={"b_lim": 300},
        projection={"f": [0.3]},
        ensemble={"draws": 200},
        evaluation={"years": 4, "replicates": 4, "first_tac": 400},
        procedures={
            "refit": {"estimator": "full", "rule": rule},
            "knowing": {"estimator": "perfect", "rule": rule},
        },
    )
    results = run_study(study)
    assert set(results.fits["status"]) == {"converged"}
    base = {"scenario": "base", "run": "base"}
    effect = value(results.parameters, **base, parameter="effect")
    se = value(results.parameters, "se", **base, parameter="effect")
    assert se < 0.06 and abs(effect - EFFECT) < 3 * se
    found = column(results.series, **base, quantity="ssb")
    assert np.abs(np.log(found / ssb)).mean() < 0.1
    assert np.isfinite(column(results.projections, scenario="base", quantity="ssb")).all()
    paths = results.evaluation_paths.query("procedure == 'refit'").dropna(subset="perceived_stock")
    assert paths["status"].tolist() == ["decided"] * 16
    assert paths["stock_error"].abs().mean() < 0.15
    assert paths.query("year == 2025")["advice"].std() > 1  # each replicate has its own new data


@pytest.mark.slow
def test_a_plugin_with_two_fleets_passes_the_checks(plugins):
    heavy = FLEET | {"catch_weight_at_age": (2 * WEIGHT).tolist()}
    check_model(warm_years(plugins, *ANY_FLEETS, fleets={"line": heavy}, data={"first_year": 2009}))


EXPECTED_CATCH = """    def expected(self, p, states):
        mean, sd = self.of_indices(p, states)
        return jnp.vstack([states + jnp.log(0.3), mean]), jnp.vstack([jnp.full((1, 1), 0.5), sd])

"""
OBSERVED_CATCH = [
    ("biomass_family(build)", 'biomass_family(build, catch="observed")'),
    ("    def expected(", EXPECTED_CATCH + "    def of_indices("),
]


def test_an_observed_catch_is_the_first_channel_and_may_have_gaps(plugins):
    study = changed(edited(plugins, *OBSERVED_CATCH), folder=copied("saury", plugins))
    blank(plugins / "catch.csv", [1999])
    (built,) = prepare(study).assessments
    catch = pd.read_csv(plugins / "catch.csv", index_col="year").iloc[:, 0].reindex(built.years)
    assert [channel.kind for channel in built.channels[:2]] == ["catch", "index"]
    observations = built.model.observations
    fitted = np.where(observations.seen[0], np.exp(observations.value[0]), np.nan)
    np.testing.assert_allclose(fitted, catch)
    assert not any(q.informed_by[0].any() for q in built.entries["q"] if not isinstance(q, float))

    blank(plugins / "catch.csv", [1999], fill=0.0)
    with pytest.raises(InputError, match="a catch of 0 in 1999"):
        prepare(study)


def test_a_row_of_catch_that_is_not_declared_is_named(plugins):
    more = "jax.tree.map(lambda x: np.vstack([x[:1], x]), inputs.observations)"
    with pytest.raises(InputError, match='catch="observed"'):
        prepare(edited(plugins, OBSERVED_CATCH[1], ("inputs.observations", more)))


def test_an_observed_catch_needs_its_row_of_expected(plugins):
    with pytest.raises(InputError, match="give a row for each, with an observed catch first"):
        prepare(edited(plugins, OBSERVED_CATCH[0]))


def test_an_observed_catch_needs_observe_year_in_a_loop(plugins):
    rule = {"kind": "ices", "f": 0.3, "trigger": 100}
    loop = {
        "evaluation": {"first_tac": 20},
        "procedures": {"a": {"estimator": "full", "rule": rule}},
    }
    written(plugins / "delay_difference.py", DELAY, OBSERVED_CATCH[1])
    register_model(
        written(
            plugins / "delay_advice.py",
            ADVICE,
            ("(with_advice)\n", '(with_advice, catch="observed")\n'),
        )
    )
    with pytest.raises(InputError, match="Define its `observe_year`"):
        prepare(delay_study("delay_advice", **loop))
