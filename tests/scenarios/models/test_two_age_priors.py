"""Which priors the two-age model has, and what it says of them."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import copied, edit_table, member_of, two_age
from scipy import stats

from shoal.ensemble.appraisal.diagnostics.checks import _scale
from shoal.ensemble.engine.fit import Estimates, Joint
from shoal.ensemble.pooling.weight_rules import check_weights
from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import prepare


def test_all_but_q_have_a_prior_and_the_studys_own_settings_stand():
    table = {"steepness": {"prior": "beta", "mean": 0.7, "sd": 0.1}, "f_rho": 0.5}
    one = member_of(two_age(two_age=table)).assessment
    priors = {free.name: free.prior for free in one.free}
    assert all((prior is None) == name.startswith("q.") for name, prior in priors.items())
    assert priors["steepness"].distribution.mean() == pytest.approx(0.7) and "f_rho" not in priors
    assert one.penalised and not one.notices


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"first_f": 0.2, "first_f_log_sd": 0.5}, -stats.norm.logpdf(-1, np.log(0.2), 0.5)),
        ({"priors": "none"}, 0.0),
    ],
)
def test_the_prior_on_the_first_f(float64, table, expected):
    model = member_of(two_age(two_age=table)).problem.model
    (term,) = (term for term in model.terms() if term.name == "first_f")
    assert term.touches.tolist() == [[model.cells[3, 0]]]
    assert term.density({}, np.full((1, 1), -1.0)).sum() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ensemble", "plain"),
    [
        ({"weights": "akaike"}, 2),
        ({"weights": "equal"}, 0),
        ({"group_by": "model", "within": "aicc"}, 2),
        ({"group_by": "case", "within": {"a": "aic", "b": "equal"}}, 1),
    ],
)
def test_akaike_weights_get_the_plain_fit_with_a_notice(ensemble, plain):
    prepared = prepare(two_age(grid={"case": {"a": {}, "b": {}}}, ensemble=ensemble))
    check_weights(prepared)
    assert sum(not one.penalised for one in prepared.assessments) == plain
    assert any("has no priors" in notice for notice in prepared.notices) == bool(plain)


def test_priors_that_were_asked_for_are_never_dropped():
    akaike = {"weights": "akaike"}
    with pytest.raises(InputError, match="has no AIC"):
        check_weights(prepare(two_age(two_age={"priors": "weak"}, ensemble=akaike)))
    with pytest.raises(InputError, match=r"two_age\.first_f: .* has no such prior"):
        two_age(two_age={"first_f": 0.2}, ensemble=akaike)


def test_a_fishery_that_starts_small_is_asked_for_its_first_f(tmp_path):
    def developing(table):
        table.iloc[0] /= 100

    edit_table(copied("saury-two-age", tmp_path) / "catch_at_age.csv", developing)
    assert "Set two_age.first_f" in member_of(two_age(tmp_path)).assessment.notices[0]
    assert not member_of(two_age(tmp_path, two_age={"first_f": 0.01})).assessment.notices


@pytest.mark.parametrize(
    ("f", "se", "verdict"),
    [(0.6, 0.3, "pass"), (0.6, 0.6, "warn"), (0.6, 0.9, "fail"), (0.04, 0.3, "warn")],
)
def test_the_check_of_scale(f, se, verdict):
    prior, states = member_of(two_age()).assessment.scale_prior, np.full((5, 1), np.log(f))
    estimates = Estimates({}, {}, details={"states_se": np.full((5, 1), se)})
    for posterior in (None, Joint(None, np.array([states - se, states + se]))):
        row = _scale(
            SimpleNamespace(states=states, estimates=estimates, posterior=posterior), prior
        )
        assert (row["verdict"], row["value"]) == (verdict, pytest.approx(se**2))
        assert ("two_age.first_f" in row["detail"]) == (verdict != "pass")


def test_the_model_gives_its_own_caveat():
    assert "covered 80% to 88%" in member_of(two_age()).assessment.scale_prior.caveat
