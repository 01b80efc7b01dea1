"""A zero, a blank, a negative number and an absent row differ only as docs/tables.md says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from small_stock import YEARS, assessed, observations, said, tables

from shoal.ensemble import Study
from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import prepare

INNER = st.sampled_from(YEARS[1:-1])
FILLED = {"weight_at_age": "weight", "maturity_at_age": "maturity"}
FILLED["natural_mortality"] = "natural_mortality"


def with_row(key, year, fill):
    whole = tables(4)
    if fill == "absent":
        return whole | {key: whole[key].drop(year)}
    whole[key].loc[year] = fill
    return whole


@settings(max_examples=10)
@given(st.sampled_from(["catch_at_age", "indices", "catch_weight_at_age"]), INNER)
def test_the_ways_to_write_a_missing_year_agree(tmp_path_factory, key, year):
    folder = tmp_path_factory.mktemp("stock")
    fills = {"catch_at_age": [-1, -99], "indices": [0, -9], "catch_weight_at_age": [0]}[key]
    blank = assessed(folder, with_row(key, year, np.nan))
    for fill in ("absent", *fills):
        found = assessed(folder, with_row(key, year, fill))
        assert_array_equal(observations(found), observations(blank))
        assert_array_equal(found.catch, blank.catch)
        assert_array_equal(found.catch_weight, blank.catch_weight)


def test_a_catch_of_zero_is_known_and_a_blank_is_not(tmp_path):
    whole = tables(4)
    whole["catch_at_age"].loc[2005, 2], whole["catch_at_age"].loc[2007, 2] = 0, np.nan
    assert np.flatnonzero(assessed(tmp_path, whole).catch_has_blanks).tolist() == [6]


@settings(max_examples=15)
@given(st.sampled_from(list(FILLED)), INNER, st.sampled_from([3, 4]), st.booleans())
def test_a_zero_in_biology_is_filled_or_kept_and_named(tmp_path_factory, key, year, age, is_vpa):
    folder, whole, model = tmp_path_factory.mktemp("stock"), tables(4), ("sam", "vpa")[is_vpa]
    expected = whole[key].copy()
    expected.loc[year, age] = expected.loc[[year - 1, year + 1], age].mean()
    whole[key].loc[year, age] = 0
    filled = assessed(folder, whole, model)
    assert_allclose(filled.inputs[FILLED[key]][0].T, expected)
    assert f"{key}: the 0 at age {age} in {year} is taken as not measured" in said(filled)
    kept = assessed(folder, whole, model, data={"zeros_in_biology": "kept"})
    assert_allclose(kept.inputs[FILLED[key]][0].T, whole[key])


def test_a_year_without_any_maturity_is_filled_but_a_later_first_maturity_is_not(tmp_path):
    whole = with_row("maturity_at_age", 2005, 0)
    whole["maturity_at_age"].loc[2008, :3] = 0
    maturity = assessed(tmp_path, whole).inputs["maturity"][0]
    assert (maturity[:, [4, 7]].T > 0).tolist() == [[0, 1, 1, 1], [0, 0, 0, 1]]


@pytest.mark.parametrize("key", [*FILLED, "catch_weight_at_age"])
@pytest.mark.parametrize("fill", [-1, -9, 99, 999, 999.9])
def test_other_placeholders_in_biology_are_refused(tmp_path, key, fill):
    whole = tables(6)
    whole[key].loc[2005, 6] = fill
    with pytest.raises(InputError, match=f"impossible {fill} for age 6 in 2005"):
        assessed(tmp_path, whole, data={"ages": [1, 4]})


def test_nines_in_an_observation_are_named_if_they_stand_out(tmp_path):
    whole = tables(4)
    whole["catch_at_age"].loc[2005, 4] = 999
    assert said(assessed(tmp_path, whole)) == ""
    whole["indices"].loc[2005, 2] = 999
    assert "the 999 at age 2 in 2005 is used as a measurement" in said(assessed(tmp_path, whole))


def test_the_youngest_immature_fish_may_weigh_nothing_in_the_stock(tmp_path):
    whole = tables(4) | {"weight_at_age": [0, 1.0, 1.0, 1.0]}
    found = assessed(tmp_path, whole)
    assert not found.inputs["weight"][0][0].any() and "0 at age 1 in 2001" in said(found)
    with pytest.raises(InputError, match="impossible 0 for age 4 in 2001"):
        assessed(tmp_path, whole | {"weight_at_age": [1.0, 1.0, 1.0, 0]})
    del whole["catch_weight_at_age"]
    with pytest.raises(InputError, match=r"impossible 0 for age 1 in 2001.*zeros_in_biology"):
        assessed(tmp_path, whole)


@pytest.mark.parametrize("key", ["maturity_at_age", "natural_mortality"])
def test_a_zero_in_every_year_is_used_and_named(tmp_path, key):
    found = assessed(tmp_path, tables(4) | {key: [0.1, 0.6, 1, 0]})
    assert f"{key}: the 0 at age 4 in 2001 and in 11 more cells is used" in said(found)


def test_the_two_age_model_fills_its_weights(tmp_path):
    whole = {key: table for key, table in tables(2).items() if "weight" in key or "catch" in key}
    whole["indices"] = tables(1)["indices"].set_axis(["survey"], axis=1)
    whole["spawning_weight_at_age"] = whole["weight_at_age"] * [0, 1]
    keys = {"indices": {"survey": {"measures": "biomass"}}, "two_age": {"natural_mortality": 1}}
    for key in ("weight_at_age", "spawning_weight_at_age", "catch_weight_at_age"):
        whole[key].loc[2005, 2] = 0
    model = assessed(tmp_path, whole, "two_age", **keys).model
    between = whole["weight_at_age"].loc[[2004, 2006], 2].mean()
    found = [table[1, 4] for table in (model.weight, model.spawning_weight, model.catch_weight)]
    assert found == pytest.approx([between] * 3) and not model.spawning_weight[0].any()


@pytest.mark.parametrize(
    ("stock", "survey", "zeros"),
    [
        ("mac-atlantic", "Swept-idx", (33, 0)),
        ("her-norwegian-2025", "IESNS", (0, 10)),
        ("yel-newengland-limit", "NEFSC_Fall", (1, 1)),
        ("cod-arctic-2022", "FLT16: NorBarLofAcSur", (0, 0)),
    ],
)
def test_real_tables_with_zeros_are_read(shared, stock, survey, zeros):
    files = {"catch_at_age": "cn", "weight_at_age": "sw", "catch_weight_at_age": "cw"}
    files |= {"maturity_at_age": "mo", "natural_mortality": "nm", "indices": "survey"}

    def n_zeros(rule):
        data = {key: f"{name}.dat" for key, name in files.items()} | {"zeros_in_biology": rule}
        keys = {"model": "sam", "data": data, "indices": {survey: {}}}
        (one,) = prepare(Study(keys, shared / "cases/sam" / stock)).assessments
        assert "maturity_at_age" not in said(one)
        return tuple((one.inputs[name][0] == 0).sum() for name in ("weight", "catch_weight"))

    assert n_zeros("kept") == zeros
    assert n_zeros("missing") == (33 * (stock == "mac-atlantic"), 0)


def test_a_vpa_names_a_token_catch(tmp_path):
    whole = tables()
    assert "of the usual" not in said(assessed(tmp_path, whole, "vpa"))
    whole["catch_at_age"].loc[2012] = [0, 0, 1, 0, 0, 0, 0]
    assert "in 2012 it is under 0.5% of the usual" in said(assessed(tmp_path, whole, "vpa"))
