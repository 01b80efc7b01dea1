"""Objectives that hold more than evidence are corrected, or their weights are refused."""

import math
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import asap, member_of, quick, saury
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from shoal.ensemble import InputError
from shoal.ensemble.appraisal.diagnostics.hindcast import ForecastTarget
from shoal.ensemble.engine.members import peel
from shoal.ensemble.pooling.weight_methods import Evidence, skill, weigh
from shoal.ensemble.pooling.weight_rules import check_weights
from shoal.kernels.problem import Problem
from shoal.scenarios.models.asap.normalising import _recruitment_log_mass
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.schema.study import Ensemble
from shoal.scenarios.study.grid import patched

SAMPLED = {"method": "nuts", "asap": {"reweighting": "none"}}


def sampled_asap(**patch):
    return asap(**patched(SAMPLED, patch))


def eggs(**keys):
    return {"indices": {"egg_survey": keys}}


def checked(study, method, first, second):
    grid = {"case": {"first": first, "second": second}}
    return check_weights(prepare(study(grid=grid, ensemble={"weights": method})))


def sampled_saury(**patch):
    return saury(method="nuts", **patch)


def status_in(year):
    prior = {"quantity": "depletion", "year": year, "median": 0.5, "log_sd": 0.2}
    return {"production": {"status_priors": [prior]}}


def cv_of(variance):
    return math.sqrt(math.expm1(variance))


def test_one_model_written_two_ways_has_one_corrected_objective(float64):
    """A weight of w is a variance divided by w, in the data and in every penalty."""

    def written(weight):
        penalty = {"cv": cv_of(0.04 * weight), "weight": weight}
        index = eggs(
            cv=cv_of(0.09 * weight),
            likelihood_weight=weight,
            q_steps=penalty,
            q={"guess": 3e-4, **penalty},
        )
        recruitment = {"cv": cv_of(0.5 * weight), "weight": weight}
        return member_of(sampled_asap(**index, asap={"recruitment": recruitment}))

    joint = quick(Problem.joint)
    for cut in (0, 3):
        members = [peel(written(weight), cut) for weight in (1.0, 4.0)]
        theta = members[0].assessment.starts(len(members[0].estimated))[0] + 0.01
        objectives = []
        for member in members:
            inputs = jax.tree.map(jax.numpy.asarray, (member.problem, theta))
            objectives.append(float(joint(*inputs, member.assessment.states)))
        assert abs(objectives[0] - objectives[1]) > 20
        corrected = objectives + np.array([member.log_mass for member in members])
        assert corrected[0] == pytest.approx(corrected[1], abs=1e-6)


def test_a_walk_that_cannot_move_costs_no_evidence():
    """Integrated over its steps, so tight a walk must leave the objective of a constant q."""
    variance = 1e-8
    constant = member_of(sampled_asap())
    walking = member_of(sampled_asap(**eggs(q_steps={"cv": cv_of(variance)})))
    steps = [free for free in walking.assessment.free if free.name.startswith("q_step")]
    integral, _ = integrate.quad(
        lambda step: steps[0].prior.density(step) * math.exp(-(step**2) / (2 * variance)),
        -1e-3,
        1e-3,
    )
    added_to_objective = math.log(variance) / 2 - len(steps) * math.log(integral)
    assert len(steps) > 5
    assert added_to_objective + walking.log_mass == pytest.approx(constant.log_mass)


def test_the_mass_of_a_guess_is_its_mean_over_the_prior():
    member = member_of(sampled_asap(asap={"steepness": {"guess": 0.9, "cv": 0.3}}))
    steepness = np.linspace(0.20001, 1, 100_001)
    mean = np.exp(-(np.log(steepness / 0.9) ** 2) / (2 * math.log1p(0.09))).mean()
    mass = member.assessment.log_mass.by_parameter["steepness"]
    assert mass == pytest.approx(math.log(mean), abs=1e-4)


@given(st.lists(st.floats(0.2, 50), min_size=2, max_size=8))
def test_the_mass_of_deviations_that_add_up_to_zero(precisions):
    first, *later = precisions
    normal = stats.multivariate_normal(cov=np.linalg.inv(np.diag(later) + first))
    expected = -normal.logpdf(np.zeros(len(later))) - len(later) * math.log(30)
    assert _recruitment_log_mass(np.array(precisions))[-1] == pytest.approx(expected)


CONSTANTS = {"asap": {"likelihood_constants": True}}
FRANCIS = {"asap": {"reweighting": "francis"}}
FIRST_NUMBERS = {"asap": {"first_numbers": {"cv": 0.5}}}
SMALL_SAMPLES = {"fleets": {"fishery": {"sample_size": 40}}}
BOUNDED = {"production": {"soft_bounds": {}}}


@pytest.mark.parametrize(
    ("study", "method", "first", "second", "message"),
    [
        (sampled_asap, "bayes", {}, eggs(likelihood_weight=2), "egg_survey.likelihood_weight"),
        (sampled_asap, "stacking", {}, CONSTANTS, "differ in `asap.likelihood_constants`"),
        (sampled_asap, "bayes", {}, FIRST_NUMBERS, "differ in `asap.first_numbers`"),
        (sampled_asap, "bayes", {}, {"asap": {"highest_f": 0.5}}, "asap.highest_f"),
        (sampled_asap, "bayes", {}, SMALL_SAMPLES, "differ in `fleets.fishery.sample_size`"),
        (sampled_asap, "stacking", FRANCIS, FRANCIS, "Remove `reweighting`"),
        (sampled_saury, "stacking", {}, status_in(2014), "2014, a peeled year"),
        (sampled_saury, "stacking", status_in(2014), status_in(2014), "2014, a peeled year"),
        (sampled_saury, "stacking", {}, BOUNDED, "production.soft_bounds.depletion"),
    ],
)
def test_what_cannot_be_corrected_is_refused_by_its_key(study, method, first, second, message):
    with pytest.raises(InputError, match=message):
        checked(study, method, first, second)


@pytest.mark.parametrize(
    ("study", "method", "first", "second"),
    [
        (sampled_asap, "bayes", {}, eggs(q_steps={"cv": 0.1})),
        (sampled_asap, "bayes", eggs(cv=0.3), eggs(cv=0.3, likelihood_weight=2)),
        (sampled_asap, "stacking", {}, FIRST_NUMBERS),
        (sampled_saury, "stacking", {}, status_in(1990)),
    ],
)
def test_what_can_be_compared_is_accepted(study, method, first, second):
    assert checked(study, method, first, second) == []


def test_a_shared_term_that_tilts_the_weights_has_a_notice():
    (notice,) = checked(sampled_asap, "bayes", CONSTANTS, CONSTANTS)
    assert "asap.likelihood_constants" in notice


def test_bayes_weights_use_the_corrected_objective():
    def evidence(objective, log_mass):
        fit = SimpleNamespace(objective=objective, member=SimpleNamespace(log_mass=log_mass))
        return Evidence(fit, {}, {}, {})

    scenarios = {"a": evidence(100, 0), "b": evidence(121, -21)}
    assert weigh(Ensemble(weights="bayes"), {"": "ab"}, scenarios) == {"a": 0.5, "b": 0.5}


TARGET = ForecastTarget("survey", None, 2020, 1, 0.0)


def test_a_groups_forecast_has_the_shares_of_the_years_before():
    """`a` forecasts 2020 exactly and so wins its group, but until then `b` was as good."""

    def evidence(aic, error):
        peels = {2019: SimpleNamespace(aic=50.0)}
        return Evidence(SimpleNamespace(aic=aic), {}, {TARGET: error}, peels)

    scenarios = {"a": evidence(50, 0.0), "b": evidence(150, 0.4), "c": evidence(50, 0.2)}
    settings = Ensemble(weights="hindcast", group_by="model", within="akaike")
    weights = weigh(settings, {"first": "ab", "second": "c"}, scenarios)
    assert weights == pytest.approx({"a": 0.5, "b": 0, "c": 0.5})


def test_a_lost_forecast_gets_no_weight():
    assert skill([{TARGET: np.inf}, {TARGET: 0.5}]).tolist() == [0, 4]
    assert skill([{TARGET: np.inf}]).tolist() == [0]
