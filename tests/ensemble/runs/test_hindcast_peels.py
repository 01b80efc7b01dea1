"""Changing the observations that a hindcast holds out changes no forecast."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import asap, blank, copied, edit_table, engine_for, sam, saury, two_age, vpa

from shoal.ensemble.appraisal.diagnostics.hindcast import hindcast
from shoal.ensemble.engine.fit import Fit
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.runs.hindcast_peels import _what_is_fitted, hindcast_peels
from shoal.ensemble.runs.plan import fit_bases, fit_refits
from shoal.ensemble.runs.scenario_fits import ScenarioFits
from shoal.kernels.laplace.status import Status
from shoal.scenarios.preparation.prepare import prepare

ONE_PEEL = {"hindcast": 1}


def spoil_last_year(folder):
    """Other indices and other ages, for the same catch in weight."""

    def indices(table):
        table.iloc[-1] *= 3

    def ages(table):
        weight = pd.read_csv(folder / "weight_at_age.csv", index_col="year").iloc[-1]
        tilted = table.iloc[-1] * np.linspace(2, 0.3, table.shape[1])
        table.iloc[-1] = tilted * (table.iloc[-1] @ weight) / (tilted @ weight)

    edit_table(folder / "indices.csv", indices)
    if (folder / "weight_at_age.csv").exists():
        edit_table(folder / "catch_at_age.csv", ages)


def fitted(study):
    engine = engine_for(study)
    (scenario,) = fit_bases(engine)
    fit_refits(engine, [scenario])
    return scenario


def forecasts(scenario):
    predicted = [one.predicted for one in hindcast(scenario, jax.devices("cpu")[0]).forecasts]
    assert predicted
    return predicted


def tuned_vpa(folder=None, **patch):
    return vpa(folder, vpa={"ridge": "retrospective", "ridge_peels": 3}, **patch)


def sam_holding(folder, runs):
    return sam(folder, runs=runs | {"hold_in_peels": ["q.egg_survey"], "retrospective": 1})


def sam_with_a_late_period(folder, runs):
    return sam(
        folder, runs=runs, sam={"recruitment": "constant", "recruitment_break_years": [2024]}
    )


@pytest.mark.parametrize(
    ("study", "stock"),
    [
        (tuned_vpa, "mackerel-sim"),
        pytest.param(asap, "mackerel-sim-comparison", marks=pytest.mark.slow),
        (sam_holding, "mackerel-sim"),
        pytest.param(sam_with_a_late_period, "mackerel-sim", marks=pytest.mark.slow),
    ],
)
def test_held_out_observations_change_no_forecast(study, stock, tmp_path):
    copied(stock, tmp_path)
    before = fitted(study(tmp_path, runs=ONE_PEEL))
    spoil_last_year(tmp_path)
    after = fitted(study(tmp_path, runs=ONE_PEEL))
    assert abs(after.base.objective - before.base.objective) > 1
    assert forecasts(after) == pytest.approx(forecasts(before), abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("study", [tuned_vpa, asap])
def test_a_peel_is_tuned_as_a_study_of_its_years_is(study):
    peel = fitted(study(runs={"hindcast": 2})).of("hindcast")[-1]
    cut = fitted(study(data={"last_year": peel.member.years[-1]}, compile_until=2024)).base
    assert peel.series("ssb") == pytest.approx(cut.series("ssb"), rel=1e-3)


def planned_peel(study):
    """The first hindcast peel and its base, without fitting either."""
    prepared = prepare(study)
    assessment = prepared.assessments[0]
    member = base_member(assessment, prepared.capacity(assessment))
    theta = assessment.starts(len(member.estimated))[0]
    estimates = SimpleNamespace(parameters={})
    base = Fit(member, Status.CONVERGED, theta=theta, states=assessment.states, estimates=estimates)
    return hindcast_peels(prepared, ScenarioFits(base))[0], member


@pytest.mark.parametrize(
    ("study", "stock", "method"),
    [
        (two_age, "saury-two-age", "laplace"),
        (sam, "mackerel-sim", "nuts"),
        (asap, "mackerel-sim-comparison", "nuts"),
    ],
)
def test_default_priors_do_not_see_held_out_observations(study, stock, method, tmp_path):
    copied(stock, tmp_path)
    before, base_before = planned_peel(study(tmp_path, method=method, runs=ONE_PEEL))
    for name in ("indices.csv", "catch_at_age.csv"):
        last = pd.read_csv(tmp_path / name, index_col="year").iloc[-1]
        blank(tmp_path / name, last.name, fill=last * np.linspace(3, 2, len(last)))
    after, base_after = planned_peel(study(tmp_path, method=method, runs=ONE_PEEL))
    assert (base_before.problem.priors.log_mean != base_after.problem.priors.log_mean).any()
    for first, second in zip(_what_is_fitted(before), _what_is_fitted(after), strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("study", [sam, vpa, saury])
def test_a_peel_with_nothing_to_hide_shares_the_retrospectives_fit(study):
    peel, base = planned_peel(study(runs=ONE_PEEL))
    assert peel.assessment is base.assessment


@pytest.mark.slow
def test_a_peel_too_short_to_tune_fails_alone():
    scenario = fitted(tuned_vpa(data={"first_year": 2016}, runs={"hindcast": 4}))
    statuses = [peel.status.label for peel in scenario.of("hindcast")]
    assert statuses[0] == "converged" and statuses[-1] == "tuning"
