"""What must not pass in silence."""

import numpy as np
import pandas as pd
import pytest
from logbooks import logbook, made, recipe, said
from numpy.testing import assert_allclose

from shoal.ensemble import InputError, make_indices

TOWS = """year,depth,hours,catch
2001,10,1,2
2001,49,1,4
2001,50,2,0
2001,60,2,12
2001,100,1,1000
2002,10,1,2
2002,20,1,4
2003,10,1,2
2003,20,1,4
2003,60,1,5
2004,10,1,0
2004,20,1,0
2004,60,1,0
2004,70,1,0
"""


def survey(folder, strata="in,10,0,50\nout,100,50,100", **tables):
    (folder / "strata.csv").write_text(f"stratum,km2,from,to\n{strata}\n")
    keys = {"file": str(folder / "strata.csv"), "area": "km2", "bounds": {"depth": ["from", "to"]}}
    tables |= {"strata": keys, "models": {"m": {"family": "swept_area", "efficiency": 0.5}}}
    return made(folder, TOWS, {"factors": []}, tables)


@pytest.mark.parametrize("tables", [{}, {"bootstrap": {"replicates": 2000}}])
def test_a_stratum_with_no_tow_or_one(tmp_path, tables):
    result = survey(tmp_path, **tables)
    assert result.indices[["year", "value"]].values.tolist() == [[2001, 660], [2003, 1060]]
    variance = 20**2 * 2 / 2 + 200**2 * 18 / 2
    assert_allclose(result.indices["cv"], [variance**0.5 / 660, np.nan], 0.05 if tables else 1e-12)
    assert result.estimates["reason"].tolist() == [
        "",
        "no total: no tow in the stratum out",
        "no CV: one tow in the stratum out",
        "no index: no row has a catch",
    ]
    assert "in 2002, no total" in said(result)
    assert result.dropped.values.tolist() == [[6, "in no stratum"]]


@pytest.mark.parametrize(
    ("strata", "words"),
    [
        ("in,10,0,51\nout,100,50,100", 'line 3: this stratum overlaps "in"'),
        ("in,10,0,50\nIn,100,50,100", "line 3: this stratum has two rows"),
        ("in,10,0,50\nout,,50,100", "line 3: `km2` must be above 0"),
        ("in,10,0,50\nout,,,", "line 3: `km2` must be above 0"),
        ("in,10,0,50\nout,100,50,100\nTotal,110,,", "line 4: this row is the sum"),
        ("in,10,50,0", "line 2: `from` must be below `to`"),
    ],
)
def test_faulty_strata(tmp_path, strata, words):
    with pytest.raises(InputError, match=words):
        survey(tmp_path, strata)


def test_zero_catches_under_a_lognormal_model(tmp_path):
    rows = logbook()
    count = f"{(rows['catch'] == 0).sum()} of 480 rows"
    with pytest.raises(InputError, match=f"{count}.*delta_lognormal"):
        made(tmp_path, rows, family="lognormal")
    assert count in said(made(tmp_path, rows, {"zero_catches": "drop"}, family="lognormal"))


def test_unusable_rows_are_named_and_left_out_of_every_candidate(tmp_path):
    clean = logbook()
    rows = clean.astype(object)
    faults = [("hours", 0), ("hours", -1), ("hours", None), ("sst", None), ("area", "NA")]
    faults += [("catch", None), ("catch", -9), ("year", None), ("sst", -1)]
    for i, (column, value) in enumerate(faults):
        rows.loc[i, column] = value
    models = {"plain": ["year"], "full": ["year", "area", "log_sst"]}
    models = {name: {"family": "delta_lognormal", "terms": terms} for name, terms in models.items()}
    keys = {"logged": {"log_sst": "sst"}}, {"models": models}
    result = made(tmp_path, rows, *keys)
    assert result.dropped["line"].tolist() == list(range(2, 11))
    assert "missing `hours` were left out of every model: lines 2, 3, 4." in said(result)
    pd.testing.assert_frame_equal(result.models, made(tmp_path, clean[9:], *keys).models)


def test_a_placeholder_a_subtotal_and_an_extrapolation_are_doubted(tmp_path):
    rows = logbook()
    assert "extrapolation" in said(made(tmp_path, rows, terms=["year", "sst"], at={"sst": 55}))
    assert '"Total" was read as a level' in said(made(tmp_path, rows.replace("C", "Total")))
    rows.loc[3, "sst"] = -999
    assert "`sst` is -999" in said(made(tmp_path, rows, terms=["year", "sst"]))


@pytest.mark.parametrize("family", ["lognormal", "delta_lognormal"])
def test_a_year_without_a_catch(tmp_path, family):
    rows, keys = logbook(), {"zero_catches": "drop"}
    rows.loc[rows["year"] == 2002, "catch"] = 0
    result = made(tmp_path, rows, keys, family=family)
    assert result.indices["year"].tolist() == [2001, 2003, 2004]
    assert "in 2002, no index: no row has a catch" in said(result)
    without = made(tmp_path, rows[rows["year"] != 2002], keys, family=family)
    assert_allclose(result.indices[["value", "cv"]], without.indices[["value", "cv"]], 1e-7)


def test_a_year_and_a_level_whose_rows_are_all_left_out(tmp_path):
    rows = logbook()
    rows.loc[(rows["year"] == 2004) | (rows["area"] == "B"), "hours"] = np.nan
    result = made(tmp_path, rows)
    assert result.indices["year"].tolist() == [2001, 2002, 2003]
    assert result.estimates["reason"].tolist() == ["", "", "", "no index: every row was left out"]
    assert "in 2004, no index: every row was left out" in said(result)
    assert "`area` B has no row that can be used" in said(result)


@pytest.mark.parametrize(
    "heading", ["vessel", "Vessel name", "VesselID", "trip_no", "ID_BOAT", "船名", "licence"]
)
def test_rows_are_doubted_to_be_independent_under_any_heading(tmp_path, heading):
    rows = logbook(rows=60).rename(columns={"sst": "vessel_length", "vessel": heading})
    notices = said(made(tmp_path, rows[list(rows)[::-1]], {"factors": ["area"]}))
    assert ("one vessel or trip" if heading == "licence" else f'groups = "{heading}"') in notices


def test_observed_cells_without_a_catch_are_named(tmp_path):
    rows, keys = logbook(), {"terms": ["year", "area", "vessel"]}
    rows.loc[(rows["area"] == "B") & (rows["vessel"] == "V3"), "catch"] = 0
    result = made(tmp_path, rows, grid={"observed": ["area", "vessel"]}, **keys)
    assert "m: (area B, vessel V3) had no catch, so the grid lacks it." in result.notices
    assert result.methods["grid"].item() == "23 combinations of area, vessel"
    rows.loc[rows["vessel"] == "V3", "catch"] = 0
    result = made(tmp_path, rows, grid={"observed": ["vessel"]}, **keys)
    assert "`vessel` V3 had no catch" in said(result)


def test_a_fleet_has_notices_of_its_own(tmp_path):
    rows = logbook(rows=900)
    rows.loc[
        rows.eval("area == 'A' and vessel == 'V3' or area == 'B' and year == 2002"), "catch"
    ] = 0
    rows.loc[rows["area"] == "C", "catch"] += 1
    notices = said(made(tmp_path, rows, {"fleet": "area"}, terms=["year", "area", "vessel"]))
    assert "m, area A alone: `vessel` V3 had no catch" in notices
    assert "m, area A alone: all rows, or none, have a catch in vessel V3 (none of" in notices
    assert "m, area B alone: in 2002, no index: no row has a catch" in notices
    assert "m, area C alone: every row has a catch" in notices


def test_a_failed_fit_has_a_status_and_the_others_go_on(tmp_path):
    rows = logbook(zeros=False)
    rows.loc[rows["sst"] < 12, "catch"] = 0
    keys = recipe(tmp_path, rows, terms=["year", "sst"])
    keys["models"]["other"] = {"family": "delta_lognormal", "terms": ["year"]}
    result = make_indices(keys | {"choice": {"by": "aic"}})
    assert result.failed == ["m"] and set(result.indices["index"]) == {"other", "chosen"}
    assert "infinite" in result.models["status"][1] and np.isnan(result.models["aic"][1])


def test_an_empty_cell_is_named(tmp_path):
    rows = logbook().query("year != 2003 or area != 'B'")
    with pytest.raises(InputError, match=r"models.m: .*\(year 2003, area B\)"):
        made(tmp_path, rows, terms=["year", "area", "year:area"])
    assert not made(tmp_path, rows, terms=["year", "area", "year:area"], at={"area": "A"}).failed


def test_fleets_that_do_not_overlap(tmp_path):
    rows = logbook().query("(year < 2003) == (area == 'A')")
    with pytest.raises(InputError, match=r"the cell \(year 2001, area B\).*Fleets must overlap"):
        made(tmp_path, rows, {"fleet": "area"})


def test_vessels_within_fleets(tmp_path):
    rows = logbook().assign(area=lambda t: np.where(t["vessel"] < "V3", "A", "B"))
    with pytest.raises(InputError, match="observed"):
        made(tmp_path, rows, terms=["year", "area", "vessel"])
    grid = {"observed": ["area", "vessel"]}
    nested = made(tmp_path, rows, terms=["year", "area", "vessel"], grid=grid)
    alone = made(tmp_path, rows, terms=["year", "vessel"])
    assert_allclose(nested.indices[["value", "cv"]], alone.indices[["value", "cv"]])
    assert_allclose(nested.models[["aic", "cv_mse"]], alone.models[["aic", "cv_mse"]])


def test_a_bootstrap_of_vessels_fails_where_a_year_has_only_one(tmp_path):
    rows = logbook(zeros=False).query("year != 2002 or vessel == 'V1'")
    tables = {"bootstrap": {"groups": "vessel", "replicates": 50}}
    result = made(tmp_path, rows, tables=tables, family="lognormal")
    assert result.failed == ["m"] and "a year had no catch" in said(result)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"terms": ["year", "__import__('os').getcwd()"]}, r"terms\[2\].*a column's name"),
        ({"terms": ["year", "sqrt(sst)"]}, "a column's name"),
        ({"terms": ["year", "log(sst)"]}, 'logged = { "log_sst" = "sst" }'),
        ({"terms": ["year", "s(sst, k=5)"]}, 'knots = { "sst" = 5 }'),
        ({"terms": ["year + area"]}, "its own quotes"),
        ({"terms": ["year", "sts"]}, "line 1: no column is headed `sts`. Did you mean `sst`"),
        ({"terms": ["area"]}, 'needs the term "year"'),
        ({"terms": ["year", "Area"]}, "Spell it one way"),
        ({"terms": ["year", "area^2"]}, "is a factor"),
        ({"terms": ["year", "catch"]}, "not a covariate"),
        ({"terms": ["year", "year:area", "area:year"]}, "twice"),
        ({"term": []}, "Did you mean `terms`"),
        ({"scale": "link"}, "response scale"),
        ({"at": {"sst": 3}}, "not a covariate"),
        ({"at": {"area": "Z"}}, 'no level "Z"'),
        ({"knots": {"sst": 5}}, "no term `s"),
        ({"efficiency": 0.5}, "only a biomass"),
        ({"grid": {"area": "km2"}}, "needs the grid's `file`"),
        ({"rows": {"factors": []}}, "line 2, column 2.*list it in `rows.factors`"),
        ({"rows": {"factors": ["area", "vesel"]}}, "Did you mean `vessel`"),
        ({"tables": {"models": {"=1+1": {"family": "swept_area"}}}}, "with a letter"),
        ({"tables": {"models": {"m": {"family": "swept_area"}}}}, r"\[strata\]"),
    ],
)
def test_faulty_recipes(tmp_path, model, words):
    with pytest.raises(InputError, match=words):
        made(tmp_path, logbook(rows=60), **model)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("area,km2\nA,1\nZ,1", 'line 3: no row of the data has the `area` "Z"'),
        ("area,km2\nA,1\nB,-1", "line 3: `km2`"),
        ("area,km2\nA,1\nB,", "line 3: `km2`"),
        ("area,km2\nA,1\n,1", "line 3: this cell has no usable `area`"),
        ("year,area,km2\n2001,A,1", "the same in every year"),
    ],
)
def test_faulty_grids(tmp_path, text, words):
    (tmp_path / "grid.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        made(tmp_path, logbook(rows=60), grid={"file": str(tmp_path / "grid.csv"), "area": "km2"})
