"""What `build` is given, and the manual's models run with it."""

import sys

import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, example, run_study, value
from plugins import ADVICE, FIRST, PENALISED, SEPARABLE, delay_study, edited, written

from shoal.ensemble import InputError, check_model
from shoal.scenarios import models, register_model
from shoal.scenarios.preparation.prepare import prepare

SD = 'inputs.sd("process_sd", 0.2)'


def built(folder, *changes, **table):
    return prepare(edited(folder, *changes, delay_difference=table)).assessments[0]


def test_parameters_take_numbers_priors_lists_and_options(plugins):
    more = f"""{SD}
    inputs.parameter("effect", [0.1, -0.2], (-np.inf, np.inf))
    inputs.parameter("shape", 2.0, default=inputs.option("order", (2, 3)) + 0.5)"""
    prior = {"prior": "beta", "mean": 0.6, "sd": 0.1}
    one = built(plugins, (SD, more), survival=prior, effect=["estimate", -1], order=3)
    free = {parameter.name: parameter for parameter in one.free}
    assert free["survival"].prior and free["effect.0"].start == 0.1
    assert (one.entries["effect"][1], one.entries["shape"], one.entries["growth"]) == (-1, 3.5, 0.4)
    assert one.n_diffuse == 2
    with pytest.raises(InputError, match=r"delay_difference\.order: 4 is not valid.*2, 3"):
        built(plugins, (SD, more), order=4)


@pytest.mark.parametrize(
    ("changes", "table", "words"),
    [
        ([], {"proces_sd": 0.1}, "proces_sd: unknown key. Did you mean `process_sd`"),
        ([], {"growth": 1.5}, r"delay_difference\.growth: 1.5 is not possible"),
        ([], {"growth": "fast"}, r"delay_difference\.growth: 'fast' is not valid"),
        ([], {"growth": {"prior": "beta"}}, r"delay_difference\.growth\.prior: a beta prior takes"),
        ([(SD, SD[:-1] + ", default=None)")], {}, "process_sd: this key is required"),
        ([(SD, "")], {}, r"KeyError: 'process_sd' at line \d+ of .*delay_difference\.py"),
        ([(SD, f"{SD}; {SD}")], {}, "`process_sd` is already"),
        ([("typical / 2", "-1")], {}, "the start of `recruitment`"),
        ([(", np.log(typical)", "")], {}, "must return the model and its starting states"),
        ([("inputs.catch), np", "inputs.catch.astype('f')), np")], {}, "single precision"),
        (
            [("return jnp.log(jnp", "return np.log(jnp")],
            {},
            r"use `jnp`.* line \d+ of .*delay_diff",
        ),
        ([("jnp.maximum(grown, 0)", "(grown if s > 0 else 0)")], {}, "use `jnp.where`"),
        ([(", observed=True", "")], {}, "no term has `observed=True`"),
        ([(SD, f'{SD}; inputs.deviations("e")')], {}, "`e` needs a model that subclasses"),
        ([(".sum(0)", "")], {}, "`indices` has rows of shape"),
    ],
)
def test_slips_in_the_study_or_the_builder_are_named(plugins, changes, table, words):
    with pytest.raises(InputError, match=words):
        built(plugins, *changes, **table)


def test_a_gap_in_the_catch_is_refused_and_a_late_index_is_noticed(plugins):
    study = changed(edited(plugins), folder=copied("saury", plugins))
    last = prepare(study).assessments[0].years[-1]
    blank(plugins / "catch.csv", [last])
    assert any(f"{last} has none" in notice for notice in prepare(study).notices)
    blank(plugins / "catch.csv", [1999])
    with pytest.raises(InputError, match="blank or negative catch in 1999"):
        prepare(study)


def separable(folder, **patch):
    register_model(written(folder / "separable.py", SEPARABLE))
    without = ("grid", "runs", "ensemble", "sam")
    return example(
        "mackerel-sim", without, copied("mackerel-sim", folder), model="separable", **patch
    )


def test_an_age_model_refuses_a_year_without_catch(plugins):
    study = separable(plugins)
    assert prepare(study).assessments[0].n_diffuse == 8
    blank(plugins / "catch_at_age.csv", [2000], fill=0)
    with pytest.raises(InputError, match="nothing was caught in 2000"):
        prepare(study)
    blank(plugins / "catch_at_age.csv", [2000], fill=1)
    blank(plugins / "catch_at_age.csv", [2000], "2")
    assert prepare(study).assessments[0].catch_has_blanks.sum() == 1


def penalised(folder, *changes, **patch):
    register_model(written(folder / "penalised.py", PENALISED, *changes))
    without = ("grid", "runs", "ensemble", "sam")
    return example("mackerel-sim", without, model="penalised", **patch)


def test_a_bounded_parameter_may_be_fixed_on_its_bound_or_have_a_prior(plugins):
    given = [0, "estimate", {"prior": "beta", "mean": 0.6, "sd": 0.1}, 0.5, 1]
    one = prepare(penalised(plugins, penalised={"selectivity": given})).assessments[0]
    none, free, drawn, *fixed = one.entries["selectivity"]
    assert [none, *fixed] == [0, 0.5, 1] and free.linear and drawn.prior and not drawn.linear
    assert one.has_penalty and one.entries["f_step"][0] == 0
    assert [entry.name for entry in one.entries["deviation"]] == [
        f"deviation.{year}" for year in one.years
    ]
    with pytest.raises(InputError, match=r"selectivity: 1\.2 is not possible"):
        prepare(penalised(plugins, penalised={"selectivity": 1.2}))
    with pytest.raises(InputError, match="needs one value a channel"):
        prepare(penalised(plugins, (".sum(1)", "")))


@pytest.mark.slow
def test_the_manuals_model_without_random_effects_finds_the_simulated_stock(plugins):
    idle = ('    inputs.deviations("deviation")', '    inputs.bounded("idle", 0.5, (0, 1))\n{}')
    runs = {"retrospective": 2, "hindcast": 2, "bootstrap": 2}
    study = penalised(plugins, (idle[0], idle[1].format(idle[0])), runs=runs)
    check_model(study)
    results = run_study(study)
    assert set(results.fits["status"]) == {"converged"} and len(results.status)
    assert any("do not determine idle = 0.5" in notice for notice in results.notices)
    truth = pd.read_csv(study.folder / "truth.csv")["ssb"].to_numpy()
    found = column(results.series, scenario="base", run="base", quantity="ssb")
    assert np.abs(np.log(found / truth)).mean() < 0.2


@pytest.mark.slow
def test_a_forecast_that_reads_the_peeled_years_fails_the_checks(plugins):
    leak = ('jnp.where(self.fitted, p["f_step"], 0)', 'p["f_step"]')
    with pytest.raises(AssertionError, match="reads parameters of the peeled years"):
        check_model(penalised(plugins, leak, data={"first_year": 2015}))


@pytest.mark.slow
def test_the_first_releases_model_runs_unchanged_and_agrees(plugins, monkeypatch):
    old_place = written(plugins / "old/delay_difference.py", FIRST).parent
    monkeypatch.setattr(models, "__path__", [*models.__path__, str(old_place)])
    monkeypatch.delitem(sys.modules, f"{models.__name__}.delay_difference", raising=False)
    study = delay_study()
    assert type(study._scenarios[0].settings).__name__ == "DelaySettings"
    old = run_study(study)
    register_model(written(plugins / "new.py"))
    new = run_study(delay_study("new"))
    assert old.converged and set(old.fits["run"]) == {"base", "retrospective", "bootstrap"}
    for run in ("base", "retrospective"):
        own = {"scenario": "base", "run": run, "quantity": "biomass"}
        assert column(new.series, **own) == pytest.approx(column(old.series, **own), rel=1e-3)


@pytest.mark.slow
def test_the_manuals_advice(plugins):
    written(plugins / "delay_difference.py")
    register_model(written(plugins / "delay_advice.py", ADVICE))
    runs = {"retrospective": 2, "bootstrap": 0, "hindcast": 2, "self_test": 2}
    study = delay_study("delay_advice", projection={}, runs=runs)
    assert "innovations" in set(check_model(study)["check"])
    results = run_study(study, plugins / "out")
    recruitment = value(results.parameters, scenario="base", run="base", parameter="recruitment")
    b0 = value(results.reference_points, scenario="base", quantity="b0")
    assert b0 == pytest.approx(recruitment / (0.5 * (1 - 0.4 * 0.5)))
    assert results.observations["one_step"].notna().any()
    assert len(results.process_residuals) and len(results.projections) and len(results.hindcast)


@pytest.mark.slow
def test_the_manuals_age_model_finds_the_simulated_stock(plugins):
    study = separable(plugins, runs={"retrospective": 2, "bootstrap": 2})
    check_model(study)
    results = run_study(study, plugins / "out")
    assert set(results.fits["status"]) == {"converged"} and len(results.status)
    truth = pd.read_csv(plugins / "truth.csv")["ssb"].to_numpy()
    found = column(results.series, scenario="base", run="base", quantity="ssb")
    assert np.abs(np.log(found / truth)).mean() < 0.2


@pytest.mark.slow
def test_a_plugin_is_sampled(plugins):
    study = edited(plugins, method="nuts", runs={"retrospective": 0, "bootstrap": 0})
    results = run_study(study)
    survey = results.observations.query("index == 'survey'")
    assert results.converged and abs(survey["residual"].mean()) < 0.15
