"""Folding older ages by a key gives what folding them by hand does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from small_stock import BIOLOGY, assessed, observations, prepared, said, tables

from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import build_assessment
from shoal.scenarios.preparation.simulated import SimulatedLibrary

FOLD = {"data": {"ages": [1, 4]}, "indices": {"indices": {"ages": [1, 4]}}}


def by_hand(whole, oldest):
    folded = {key: table.loc[:, :oldest].copy() for key, table in whole.items()}
    older = {key: table.loc[:, oldest:] for key, table in whole.items()}
    for key in whole:
        caught = older["catch_at_age"]
        mean = (older[key] * caught).sum(axis=1) / caught.sum(axis=1)
        folded[key][oldest] = mean if key in BIOLOGY else older[key].sum(axis=1)
    return folded


def assert_alike(found, expected):
    assert found.channels == expected.channels and found.inputs.keys() == expected.inputs.keys()
    assert_allclose(observations(found), observations(expected))
    assert_allclose(found.catch, expected.catch)
    for name, (values, _) in expected.inputs.items():
        assert_allclose(found.inputs[name][0], values, err_msg=name)


@settings(max_examples=20)
@given(st.sampled_from(["sam", "vpa"]), st.integers(3, 6), st.integers(0, 999), st.booleans())
def test_a_key_folds_as_the_hand_does(tmp_path_factory, model, oldest, seed, flagged):
    folder, whole = tmp_path_factory.mktemp("stock"), tables(seed=seed)
    catch = whole["catch_at_age"]
    catch.loc[:, oldest + 1 :] *= np.random.default_rng(seed).random((12, 7 - oldest)) > 0.3
    survey = {"indices": {"ages": [1, oldest], "plus_group": flagged}}
    found = assessed(folder, whole, model, data={"ages": [1, oldest]}, indices=survey)
    assert_alike(found, assessed(folder, by_hand(whole, oldest), model))
    assert_allclose(found.catch, (catch * whole["catch_weight_at_age"]).sum(axis=1))
    assert all(f"{key}: the plus group {oldest}+ has the mean" in said(found) for key in BIOLOGY)


def test_a_list_may_have_the_ages_of_the_catch_or_of_the_model(tmp_path):
    whole = tables()
    whole["weight_at_age"].loc[:] = listed = [1.0, 2, 3, 4, 5, 6, 7]
    found = assessed(tmp_path, whole | {"weight_at_age": listed}, **FOLD)
    assert_alike(found, assessed(tmp_path, by_hand(whole, 4)))
    short = assessed(tmp_path, whole | {"weight_at_age": listed[:4]}, **FOLD)
    assert (short.inputs["weight"][0][-1] == 4).all()
    assert "weight_at_age: the value at age 4 is used for the plus group 4+" in said(short)
    with pytest.raises(InputError, match=r"5 values.* or for each of ages 1-7"):
        assessed(tmp_path, whole | {"weight_at_age": listed[:5]}, **FOLD)


def test_a_table_that_ends_inside_the_plus_group_gives_its_last_age_to_the_rest(tmp_path):
    whole = tables()
    weight = whole["weight_at_age"]
    weight[6] = weight[7] = weight[5]
    found = assessed(tmp_path, whole | {"weight_at_age": weight.loc[:, :5]}, **FOLD)
    assert_alike(found, assessed(tmp_path, by_hand(whole, 4)))


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_year_without_old_fish_takes_the_shares_of_its_neighbours(tmp_path, fill):
    whole = tables()
    whole["catch_at_age"].loc[:, 4:] = [40.0, 30, 20, 10]
    expected = by_hand(whole, 4)["weight_at_age"][4]
    whole["catch_at_age"].loc[2005, 4:] = fill
    assert_allclose(assessed(tmp_path, whole, **FOLD).inputs["weight"][0][-1], expected)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_weight_missing_among_the_older_ages_is_not_averaged_as_zero(tmp_path, fill):
    whole = tables()
    whole["weight_at_age"][6] = whole["catch_weight_at_age"][6] = 2.0
    expected = assessed(tmp_path, by_hand(whole, 4))
    whole["weight_at_age"].loc[2005, 6] = whole["catch_weight_at_age"].loc[2005, 6] = fill
    assert_alike(found := assessed(tmp_path, whole, **FOLD), expected)
    assert "at age 6 in 2005" in said(found)


@pytest.mark.parametrize("fill", [np.nan, -1, -99])
@pytest.mark.parametrize(("key", "row"), [("catch_at_age", 3), ("indices", 7)])
def test_a_blank_among_the_older_ages_leaves_their_sum_missing(tmp_path, fill, key, row):
    whole = tables()
    whole[key].loc[2005, 5] = fill
    found = assessed(tmp_path, whole, **FOLD)
    assert np.argwhere(np.isnan(observations(found))).tolist() == [[row, 4]]
    assert "in 2005, blanks at ages 4-7 leave 4+ missing" in said(found)
    if key == "catch_at_age":
        with pytest.raises(InputError, match="no catch at age 4 in 2005"):
            assessed(tmp_path, whole, "vpa", **FOLD)


def test_blanks_above_a_younger_plus_group_or_at_a_rare_age_hold_no_fish(tmp_path):
    whole = tables()
    catch = whole["catch_at_age"]
    catch[7] = 1.0
    catch.loc[:2004, 6:] = catch.loc[2009, 7] = np.nan
    found = assessed(tmp_path, whole, "vpa", **FOLD)
    assert_allclose(found.inputs["catch"][0][-1], catch.loc[:, 4:].sum(axis=1))
    assert "2004, 2009, blanks at ages 4-7 count as no fish" in said(found)


def test_without_a_plus_group_older_ages_are_cut_and_named(tmp_path):
    whole = tables()
    found = assessed(tmp_path, whole, sam={"plus_group": False}, **FOLD)
    cut = {key: table.loc[:, :4] for key, table in whole.items()}
    assert_alike(found, assessed(tmp_path, cut, sam={"plus_group": False}))
    assert "age 5-7 is outside" in said(found) and "ages over 4 are not used" in said(found)


@pytest.mark.parametrize("flagged", [False, True])
def test_a_survey_that_ends_below_the_plus_group(tmp_path, flagged):
    whole = tables()
    found = assessed(tmp_path, whole, indices={"indices": {"ages": [1, 4], "plus_group": flagged}})
    last = 7 if flagged else 4
    assert found.channels[-1].ages == (4, last)
    assert_allclose(observations(found)[-1], whole["indices"].loc[:, 4:last].sum(axis=1))


def test_a_survey_age_headed_as_a_plus_group_is_one(tmp_path):
    whole = tables()
    whole["indices"] = whole["indices"].loc[:, :3].set_axis(["age1", "age2", "age3+"], axis=1)
    assert assessed(tmp_path, whole).channels[-1].ages == (3, 7)
    alone = assessed(tmp_path, whole, indices={"indices": {"plus_group": False}})
    assert alone.channels[-1].ages == (3, 3) and "age 3 alone" in said(alone)


def test_ages_that_the_catch_lacks_are_cut_as_stockassessment_does_with_a_warning(tmp_path):
    (tmp_path / "sw.dat").write_bytes(b"Weight\n1 4\n2001 2012\n1 6\n2\n1 2 3 4 5 6\n")
    found = assessed(tmp_path, tables(4) | {"weight_at_age": "sw.dat"})
    assert found.inputs["weight"][0][:, 0].tolist() == [1, 2, 3, 4]
    assert "that of age 4 stands for all older fish" in said(found)


def test_a_simulated_catch_keeps_the_folded_biology_and_the_true_zeros(tmp_path):
    whole = tables()
    whole["catch_at_age"].loc[2003, 1] = 0
    real = prepared(tmp_path, whole, **FOLD)
    (source,), (target,) = real.assessments, prepared(tmp_path, whole, "vpa", **FOLD).assessments
    library = SimulatedLibrary(real.library, source, observations(source))
    assert_alike(build_assessment(target.scenario, library, 0), target)


def test_a_negative_catch_weighs_in_the_means_as_a_blank_does(tmp_path):
    whole, found = tables(), []
    for fill in (np.nan, -999):
        whole["catch_at_age"].loc[2010, 7] = fill
        found.append(assessed(tmp_path, whole, **FOLD))
    assert_alike(*found)


def test_older_ages_that_the_catch_stops_giving_keep_their_weight_in_the_group(tmp_path):
    whole = tables()
    whole["catch_at_age"].loc[:, 4:] = [40.0, 30, 20, 10]
    expected = by_hand(whole, 4)["weight_at_age"][4]
    whole["catch_at_age"].loc[2010:, 5:] = whole["indices"].loc[2010:, 5:] = np.nan
    found = assessed(tmp_path, whole, **FOLD)
    assert_allclose(found.inputs["weight"][0][-1], expected)
    assert np.isnan(observations(found)[-1, -3:]).all()
    whole["weight_at_age"].loc[2010:, 5:] = np.nan
    younger = assessed(tmp_path, whole, **FOLD).inputs["weight"][0][-1, -3:]
    assert_allclose(younger, whole["weight_at_age"].loc[2010:, 4])


def test_a_table_padded_with_zeros_does_not_lower_the_plus_group(tmp_path):
    whole = tables()
    whole["maturity_at_age"].loc[:, 5:] = whole["natural_mortality"].loc[:, 5:] = 0
    found = assessed(tmp_path, whole, **FOLD)
    assert_allclose(found.inputs["maturity"][0][-1], whole["maturity_at_age"][4])
    assert_allclose(found.inputs["natural_mortality"][0][-1], whole["natural_mortality"][4])
    assert said(found).count("is taken as not measured") == 2
    whole["weight_at_age"].loc[:, 5:] = 0
    with pytest.raises(InputError, match=r"only zeros or blanks at age 5, 6, 7"):
        assessed(tmp_path, whole, **FOLD)


@pytest.mark.parametrize("key", ["weight_at_age", "natural_mortality"])
def test_a_value_far_above_its_age_is_named(tmp_path, key):
    whole = tables()
    assert "usual one" not in said(assessed(tmp_path, whole))
    whole[key].loc[2005, 2] = 9.99
    assert f"{key}: the value at age 2 in 2005 is over 8 times" in said(assessed(tmp_path, whole))
