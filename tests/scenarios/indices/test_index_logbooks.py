"""A logbook as people keep it gives the index of its plain twin, and loses no line unlisted."""

import numpy as np
import pandas as pd
import pytest
from logbooks import logbook, made, said
from numpy.testing import assert_allclose

from shoal.ensemble import InputError, make_indices

ROWS = logbook(rows=120, zeros=False)
MODEL = {"family": "lognormal", "terms": ["year", "area", "vessel"]}
VESSEL_FIRST = ROWS[["vessel", "year", "area", "sst", "hours", "catch"]]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return made(tmp_path_factory.mktemp("plain"), ROWS, **MODEL).indices[["year", "value", "cv"]]


def check_same(result, plain, dropped=()):
    assert_allclose(result.indices[["year", "value", "cv"]], plain)
    assert result.dropped.values.tolist() == list(dropped)


def text_of(rows, **keys):
    return rows.to_csv(index=False, lineterminator="\n", **keys)


@pytest.mark.parametrize(
    "second",
    [
        text_of(ROWS[60:]),
        text_of(ROWS[60:][list(ROWS)[::-1]]),
        "\ufeff" + text_of(ROWS[60:].rename(columns=str.upper).iloc[:, [0, 1, 2, 3, 5, 4]]),
        text_of(ROWS[60:].drop(columns="sst")),
        text_of(VESSEL_FIRST[60:].assign(port="x")),
        "#" + text_of(VESSEL_FIRST[60:]),
    ],
    ids=["same", "reversed", "marked", "narrower", "wider", "commented"],
)
def test_joined_exports_are_each_read_by_their_own_header(tmp_path, plain, second):
    result = made(tmp_path, text_of(ROWS[:60]) + second, **MODEL)
    check_same(result, plain, [[62, "a further header"]])


@pytest.mark.parametrize(
    "second",
    [
        text_of(ROWS[60:].rename(columns={"catch": "catch_kg"})),
        text_of(ROWS[60:].set_axis(list("uvwxyz"), axis=1)),
        text_of(ROWS[60:], sep=";"),
        text_of(ROWS[60:], sep="\t"),
    ],
    ids=["renamed", "unknown", "semicolons", "tabs"],
)
def test_a_second_header_that_differs_is_refused(tmp_path, second):
    with pytest.raises(InputError, match="line 62: a second header"):
        made(tmp_path, text_of(ROWS[:60]) + second, **MODEL)


def test_joined_exports_in_different_units_are_refused(tmp_path):
    parts = [text_of(ROWS).replace("\n", f"\n,,,(C),(h),{unit}\n", 1) for unit in ("(t)", "(kg)")]
    with pytest.raises(InputError, match=r"line 124, column 6: `catch` is in .\(kg\)"):
        made(tmp_path, "".join(parts), **MODEL)


@pytest.mark.parametrize(
    "names",
    [
        ["None", "Nan", "ND", "-", "null", "Total", "Note", "Source: X"],
        ["1.1", "1.10", "1.100", "1.2", "1.20", "11", "1e1", "10"],
        ["#2 Sea Star", "#3", "# 4", "101", "102", "103", "104", "*Star"],
    ],
)
def test_a_level_is_text(tmp_path, plain, names):
    rows = VESSEL_FIRST.replace({f"V{i}": name for i, name in enumerate(names)})
    result = made(tmp_path, rows, **MODEL)
    check_same(result, plain)
    assert set(result.effects.query("term == 'vessel'")["level"]) == set(names)


def test_a_recipe_says_which_levels_are_missing(tmp_path, plain):
    rows = ROWS.replace({"A": "NA"})
    assert len(made(tmp_path, rows, **MODEL).dropped) == (ROWS["area"] == "A").sum()
    rows = pd.concat([rows, ROWS[:1].assign(area="-9")])
    assert "`area` -9 was read as a level" in said(made(tmp_path, rows, **MODEL))
    result = made(tmp_path, rows, {"missing_levels": ["-9"]}, **MODEL)
    check_same(result, plain, [[122, "no area"]])


def test_a_level_with_a_fraction_is_found_where_only_one_fits(tmp_path):
    expected = made(tmp_path, ROWS, at={"area": "B"}, **MODEL).estimates["absolute"]
    rows = ROWS.replace({"A": "1.1", "B": "1.10", "C": "1.20"})
    assert_allclose(
        made(tmp_path, rows, at={"area": "1.10"}, **MODEL).estimates["absolute"], expected
    )
    assert not made(tmp_path, rows, at={"area": 1.2}, **MODEL).failed
    with pytest.raises(InputError, match="in quotes"):
        made(tmp_path, rows, at={"area": 1.10}, **MODEL)


@pytest.mark.parametrize("first", ["year", "vessel", "sst", "set"])
def test_a_row_that_is_commented_out_is_listed(tmp_path, plain, first):
    rows = ROWS.assign(set=range(120))
    rows = rows[[first, *rows.columns.drop(first)]]
    extra = "#" + text_of(rows[:1].assign(set=500, catch=1e4), header=False) + "Source: a port\n"
    result = made(tmp_path, text_of(rows) + extra, **MODEL)
    check_same(result, plain, [[122, "a comment"], [123, "a note or a total"]])


def test_numbered_sets_remarks_and_side_notes(tmp_path, plain):
    rows = ROWS.assign(remark="")
    rows.insert(0, "set", [f"#{i}" for i in range(120)])
    rows.loc[3, "remark"] = "net torn\nmended on day 2, then fished 3, 4 times"
    check_same(made(tmp_path, rows, **MODEL), plain)
    lines = [line + ",,," for line in text_of(ROWS).splitlines()]
    lines[2] = lines[2][:-1] + "mean catch,12.5"
    result = made(tmp_path, "\n".join(lines), **MODEL)
    check_same(result, plain)
    assert "was not read: line 3, column 8" in said(result)


@pytest.mark.parametrize(
    ("form", "order"),
    [
        ("%Y-%m-%d", None),
        ("%Y-%m-%dT%H:%M:%SZ", None),
        ("%d/%m/%Y", None),
        ("%m/%d/%Y %H:%M", None),
        ("%d.%m.%Y", None),
        ("%Y%m%d", None),
        ("%b %d, %Y", None),
        ("%d%b%Y", None),
        ("%d/%m/%y", "dmy"),
        ("%y-%m-%d", "ymd"),
        ("%d-%b-%y", "dmy"),
    ],
)
def test_a_date_gives_the_year(tmp_path, plain, form, order):
    dates = pd.to_datetime({"year": ROWS["year"], "month": 11, "day": 1 + ROWS.index % 28})
    rows = ROWS.assign(year=dates.dt.strftime(form)).rename(columns={"year": "date"})
    check_same(made(tmp_path, rows, {"year": "date", "date_order": order}, **MODEL), plain)
    if order:
        with pytest.raises(InputError, match=r"line 2, column 1: .*rows\.date_order"):
            made(tmp_path, rows, {"year": "date"}, **MODEL)


@pytest.mark.parametrize("text", ["2001-13-13", "2001/02", "37230"])
def test_what_is_no_date_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="is not a year"):
        made(tmp_path, ROWS.assign(year=text), **MODEL)


@pytest.mark.parametrize("code", [-9, -99, -1, -99.9, 99, 999, None])
def test_a_code_for_missing_is_doubted_and_a_measurement_is_not(tmp_path, code):
    rows = ROWS.assign(depth=np.arange(120) + 20.0, longitude=np.arange(120) % 15 - 9)
    if code:
        rows.loc[:9, "depth"] = code
    notices = said(made(tmp_path, rows, family="lognormal", terms=["year", "depth", "longitude"]))
    assert "`longitude` is -" not in notices
    assert (f"`depth` is {code} in" in notices) if code else "write NA" not in notices


@pytest.mark.parametrize("tows", [2, 3])
def test_a_bootstrap_of_small_strata_has_the_designs_variance(tmp_path, tows):
    (tmp_path / "strata.csv").write_text("stratum,km2\n" + "".join(f"s{i},10\n" for i in range(24)))
    cells = np.arange(2 * 24 * tows) // tows
    rows = pd.DataFrame({"year": 2001 + cells // 24, "stratum": [f"s{i}" for i in cells % 24]})
    rows["hours"] = 1
    rows["catch"] = np.random.default_rng(0).lognormal(0, 0.5, len(rows))
    saturated = {"family": "lognormal", "terms": ["year", "year:stratum"], "scale": "link"}
    tables = {"strata": {"file": str(tmp_path / "strata.csv"), "area": "km2"}}
    tables["models"] = {"swept": {"family": "swept_area"}, "glm": saturated}
    formula = made(tmp_path, rows, {"factors": []}, tables)
    drawn = made(tmp_path, rows, {"factors": []}, tables | {"bootstrap": {"replicates": 400}})
    assert_allclose(drawn.indices["cv"], formula.indices["cv"], 0.1)


def test_a_regression_with_one_row_in_each_stratum_has_an_error(tmp_path):
    (tmp_path / "strata.csv").write_text("stratum,km2\n" + "".join(f"{i},10\n" for i in range(30)))
    rows = ROWS.assign(stratum=ROWS.index // 4)
    tables = {"strata": {"file": str(tmp_path / "strata.csv"), "area": "km2"}}
    keys = {"family": "lognormal", "terms": ["year"]}
    formula = made(tmp_path, rows, tables=tables, **keys)
    drawn = made(tmp_path, rows, tables=tables | {"bootstrap": {"replicates": 200}}, **keys)
    assert_allclose(drawn.indices["cv"], formula.indices["cv"], 0.3)
    assert "redrawn from the whole year" in said(drawn)


def test_the_saved_logbooks(shared):
    """The same 400 rows, saved in seven ways."""
    faults = shared / "cases/faults"
    results = [make_indices(path) for path in sorted(faults.glob("logbook-*/*/recipe.toml"))]
    assert len(results) >= 7
    for result in results:
        assert result.nominal["rows"].sum() == 400
        assert_allclose(result.indices[["value", "cv"]], results[0].indices[["value", "cv"]], 1e-6)
    joined = make_indices(faults / "joined-logbook/other_order.toml")
    assert_allclose(joined.indices["value"], [0.89, 0.99, 1.09, 1.04], atol=0.005)
