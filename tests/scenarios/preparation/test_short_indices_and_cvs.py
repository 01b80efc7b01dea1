"""What an index needs before it can be fitted: enough years, and CVs that can be meant."""

import numpy as np
import pytest
from small_stock import assessed, prepared, said, tables

from shoal.ensemble.engine.members import base_member, peel
from shoal.scenarios.errors import InputError

PRIOR = {"prior": "lognormal", "median": 0.5, "cv": 0.3}
MODELS = ["sam", "vpa", "two_age", "production"]


def with_indices(model, **series):
    whole = tables(2 if model == "two_age" else 4)
    indices = whole["indices"][[1]].set_axis(["long"], axis=1)
    for name, values in series.items():
        indices[name] = values
    if model == "production":
        return {"catch": whole["catch_at_age"][[1]].set_axis(["catch"], axis=1), "indices": indices}
    if model == "two_age":
        del whole["maturity_at_age"], whole["natural_mortality"]
        whole["spawning_weight_at_age"] = whole["weight_at_age"]
    return whole | {"indices": indices}


def short_study(folder, model, years, short, long=None):
    values = np.where(np.isin(np.arange(2001, 2013), years), 50.0, np.nan)
    indices = {"long": long or {}, "short": short}
    keys = {"indices": {name: own | {"measures": "biomass"} for name, own in indices.items()}}
    keys |= {"two_age": {"natural_mortality": 1, "priors": "none"}} if model == "two_age" else {}
    return assessed(folder, with_indices(model, short=values), model, **keys)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({"q": 1, "sd": 0.2}, None),
        ({"q": PRIOR, "sd": PRIOR}, None),
        ({"q_group": "both", "sd_group": "both"}, {"q_group": "both", "sd_group": "both"}),
    ],
    ids=["fixed", "priors", "shared"],
)
def test_an_index_with_nothing_of_its_own_to_estimate_needs_one_value(tmp_path, model, short, long):
    one = short_study(tmp_path, model, [2010, 2012], short, long)
    members = [peel(base_member(one, 32), cut) for cut in range(4)]
    assert [member.seen[one.index_rows["short"]].sum() for member in members] == [2, 1, 1, 0]
    assert [len(member.notices) for member in members] == [0, 0, 0, 1]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("short", "lacking"),
    [
        ({"q": 1}, "sd.short"),
        ({"sd": 0.2, "q_group": "alone"}, "q.alone"),
        ({"q": 1, "sd": 0.2, "power": "estimate"}, "power.short"),
    ],
)
def test_any_other_needs_three(tmp_path, model, short, lacking):
    with pytest.raises(InputError, match=f"indices.short: .* needs 3 to estimate `{lacking}`"):
        short_study(tmp_path, model, [2010, 2012], short)
    one = short_study(tmp_path, model, [2005, 2010, 2012], short)
    assert not peel(base_member(one, 32), 1).seen[one.index_rows["short"]].any()


def cv_study(folder, cvs, **index):
    given = with_indices("production", cvs=cvs)
    return assessed(folder, given, "production", indices={"long": {"cv": "cvs"} | index})


@pytest.mark.parametrize(
    ("cvs", "index", "message"),
    [
        (0.2, {"cv": "Long"}, "holds the values of the index"),
        (15.0, {}, "Percentages"),
        (0.2, {"cv": 20}, "Percentages"),
        ([0.2] * 11 + [-99], {}, "no CV for 2012"),
        ([0.2] * 11 + [0], {"sd": 0}, "2012 needs a CV above 0"),
        (0.2, {"cv": 0, "sd": 0}, "0 is not possible"),
    ],
)
def test_cvs_that_cannot_be_meant(tmp_path, cvs, index, message):
    with pytest.raises(InputError, match=f"indices.long.(cv|sd): .*{message}"):
        cv_study(tmp_path, cvs, **index)


@pytest.mark.parametrize(("last", "notice"), [(0, "is 0 in 2012"), (25, "far above 1 in 2012")])
def test_a_doubtful_cv_is_named(tmp_path, last, notice):
    assert notice in said(cv_study(tmp_path, [0.2] * 11 + [last]))


def test_an_sd_in_percent_is_named(tmp_path):
    assert "not a percentage" in said(
        prepared(tmp_path, tables(4), indices={"indices": {"sd": 20}})
    )


@pytest.mark.parametrize("key", ["sd", "variance"])
def test_the_known_cv_may_be_the_whole_variance(tmp_path, key):
    given = with_indices("production", cvs=0.2)
    given["indices"].loc[2005] = np.nan
    one = assessed(tmp_path, given, "production", indices={"long": {"cv": "cvs", key: 0}})
    assert one.entries["index_sd"] == [0]
    assert one.model.known_variance == pytest.approx(np.full((1, 12), 0.04))
