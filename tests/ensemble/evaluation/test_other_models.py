"""The two-age model and the manual's plug-ins, each as the truth and as its own estimator."""

import numpy as np
import pytest
from closed_loops import assert_unseen_values_change_nothing, errors_of, fitted, inputs, looped
from helpers import example, two_age
from plugins import ADVICE, PENALISED, SEPARABLE, delay_study, written

from shoal.ensemble.evaluation.extending import extended
from shoal.kernels.laplace.status import Status
from shoal.scenarios import register_model
from shoal.scenarios.preparation.prepare import prepare


def keys(first_tac, **rule):
    return {
        "evaluation": {"years": 6, "first_tac": first_tac, "implementation_sd": 0.1},
        "procedures": {"one": {"estimator": "full", "rule": {"kind": "constant", **rule}}},
        "ensemble": {"draws": 200},
    }


def assert_it_follows_its_own_stock(study, lags):
    """Without errors of observation, it also gives the catch that was taken."""
    simulator = fitted(study)
    world, own, replicates = inputs(simulator)
    found, one = looped(simulator, world, own, replicates), simulator.stocks["base"].assessment
    errors, true = errors_of(found), np.log(found.decision.true_stock[:, :-1])
    assert (found.decision.status[:, :-1] == Status.CONVERGED).all()
    assert abs(np.median(errors)) < 0.2 and errors.std() < true.std()
    assert_unseen_values_change_nothing(simulator, "one", lags)

    exact = replicates._replace(observation=0 * replicates.observation)
    found, years = looped(simulator, world, own, exact), slice(one.n_caught, None)
    reported = found.collected.catch[:, years]
    if one.is_catch.any():
        at_age = np.exp(found.collected.values[:, one.is_catch, years])
        reported = getattr(one.model, "_biology", one.model).catch_weight[:, -1] @ at_age
    assert reported == pytest.approx(found.harvest.catch, rel=1e-6)
    return found, simulator.stocks["base"]


@pytest.mark.slow
def test_the_two_age_model():
    lags = {"catch": 1, "survey_0": 0, "cpue_a": 1}
    assert_it_follows_its_own_stock(two_age(**keys(200, f=0.2)), lags)


def test_one_doubtful_year_does_not_make_every_later_survey_doubtful():
    prepared = prepare(two_age())
    model = extended(base := prepared.assessments[0], prepared.library, 3).model
    assert model.sd_multiplier[0, base.years.index(2020)] == 5
    assert (model.sd_multiplier[0, base.n_caught :] == 1).all()
    cpue = model.sd_multiplier[2]  # its first simulated year has the real survey beside it
    assert (cpue[base.n_caught :] == cpue[base.n_caught - 1]).all()


@pytest.mark.slow
def test_a_plugin_without_ages(plugins):
    written(plugins / "delay_difference.py")
    register_model(written(plugins / "delay_advice.py", ADVICE))
    study = delay_study("delay_advice", **keys(30, f=0.1))
    found, stock = assert_it_follows_its_own_stock(study, {"catch": 1, "Japan": 1})
    one = stock.assessment
    survey = found.collected.values[:, one.index_rows["survey"][0], one.n_caught + 1 :]
    assert np.exp(survey) == pytest.approx(found.harvest.stock[:, 1:])  # its q is 1


@pytest.mark.slow
@pytest.mark.parametrize("code", [SEPARABLE, PENALISED], ids=["states", "fixed_effects"])
def test_a_plugin_with_ages(plugins, code):
    register_model(written(plugins / "separable.py", code))
    without = ("grid", "runs", "ensemble", "sam")
    study = example("mackerel-sim", without, model="separable", **keys(300000, f=0.3))
    assert_it_follows_its_own_stock(study, {"catch": 1, "egg_survey": 1})
