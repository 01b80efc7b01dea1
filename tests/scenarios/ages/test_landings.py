"""The tables of landings and discards, and the keys of advice."""

import jax
import numpy as np
import pytest
from helpers import sam, saury
from small_stock import assessed, said, tables

from shoal.ensemble.hardware.programs import structure
from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import prepare

SHARE, LANDED, DISCARDED = "landed_fraction", "landings_weight_at_age", "discard_weight_at_age"


def split(without=()):
    """Tables that add up."""
    given = tables()
    whole = given["catch_weight_at_age"]
    share = 0 * whole + np.linspace(0.2, 0.9, 7)
    given |= {SHARE: share, DISCARDED: 0.8 * whole, LANDED: whole * (1 - 0.8 * (1 - share)) / share}
    return {key: table for key, table in given.items() if key not in without}


@pytest.mark.parametrize("model", ["sam", "vpa"])
def test_the_fitted_model_does_not_know_of_landings(tmp_path, model):
    plain, landed = (assessed(tmp_path, given, model) for given in (tables(), split()))
    assert plain.landings is None and structure(plain.model) == structure(landed.model)
    assert all(map(np.array_equal, *(jax.tree.leaves(one.model) for one in (plain, landed))))
    assert said(landed) == said(plain)


@pytest.mark.parametrize("without", [(), (LANDED,), (DISCARDED,)])
def test_either_weight_gives_the_landings_of_a_plus_group(tmp_path, without):
    given = split()
    landings = assessed(
        tmp_path, split(without), data={"ages": [1, 5]}, indices={"indices": {"ages": [1, 4]}}
    ).landings
    by_age = (given["catch_at_age"] * given[SHARE] * given[LANDED]).to_numpy()
    caught = given["catch_at_age"].to_numpy()[:, 4:].sum(1)
    assert caught * (landings.share * landings.weight)[0, -1] == pytest.approx(by_age[:, 4:].sum(1))


def test_gaps_and_weights_that_do_not_add_up_are_noticed(tmp_path):
    given = split()
    given[SHARE].iloc[3, 1], given[LANDED] = np.nan, 1000 * given[LANDED]
    assessment = assessed(tmp_path, given)
    assert assessment.landings.share[0, 1, 3] == pytest.approx(given[SHARE].iloc[2, 1])
    assert "there is no value" in said(assessment) and "of the catch in" in said(assessment)


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (sam, {"data": {LANDED: 1.0}}, "needs `landed_fraction`"),
        (sam, {"data": {SHARE: 80.0}}, "Shares are at most 1"),
        (sam, {"advice": {}}, "reference_points.b_lim"),
        (sam, {"reference_points": {"b_lim": 2.0, "b_trigger": 1.0}}, "below `b_lim`"),
        (sam, {"reference_points": {"b_pa": 2.0}}, "needs `b_lim`"),
        (sam, {"advice": {"f_msy": 0.2, "f_msy_upper": 0.1}}, "below `f_msy`"),
        (sam, {"advice": {"tac_changes": [0.2]}}, "changes of `tac`"),
        (sam, {"advice": {"tac": 1.0, "tac_changes": [15]}}, "tac_changes"),
        (sam, {"reference_points": {"b_lim": 1.0}, "advice": {"landings": [1.0]}}, "not split"),
        (sam, {"projection": {"selectivity_years": "latest"}}, "selectivity_years"),
        (saury, {"projection": {"recruitment": "resampled"}}, "no ages"),
    ],
)
def test_bad_keys_are_refused(model, keys, message):
    with pytest.raises(InputError, match=message):
        prepare(model(**keys))
