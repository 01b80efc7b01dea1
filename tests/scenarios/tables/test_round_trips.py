"""Real and generated tables, saved in many ways, load to identical arrays."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl import Workbook

from shoal.scenarios.errors import InputError
from shoal.scenarios.tables import Source, read_age_table, read_catch, read_indices

quick = settings(derandomize=True, database=None, deadline=None, max_examples=60)

# Encoding, title, delimiter, decimal mark and thousands separator.
STYLES = [
    ("utf-8", "", ",", ".", ""),
    ("utf-8-sig", "Table 4, by year", ",", ".", ","),
    ("utf-16", "", "\t", ".", ""),
    ("cp932", "マサバの漁獲尾数", ",", ".", ""),
    ("gbk", "秋刀鱼渔获量", ", ", ".", ""),
    ("big5", "秋刀魚漁獲量", "\t", ".", ","),
    ("cp949", "꽁치 어획량", ",", ".", ""),
    ("cp1251", "Вылов сайры", ";", ",", "\xa0"),
    ("cp1252", "Fänge in Stück", ";", ",", "."),
    ("xlsx", "Table 4", "", "", ""),
]


def save(folder, rows, style):
    encoding, title, delimiter, decimal, thousands = style
    rows = [[title], [], *rows, [], ["Source: a report"]] if title else rows
    if encoding == "xlsx":
        book = Workbook()
        for row in rows:
            book.active.append([None if cell != cell else cell for cell in row])
        book.save(folder / "table.xlsx")
        return Source(folder / "table.xlsx", sheet="Sheet")

    def spell(cell):
        if not isinstance(cell, float):
            return cell
        marks = {ord(","): thousands, ord("."): decimal}
        return ("-" if title else "NA") if np.isnan(cell) else f"{cell:,}".translate(marks)

    text = io.StringIO()
    csv.writer(text, delimiter=delimiter[0]).writerows([map(spell, row) for row in rows])
    (folder / "table.csv").write_bytes(
        text.getvalue().replace(delimiter[0], delimiter).encode(encoding)
    )
    return Source(folder / "table.csv")


def arrange(layout, years, key, labels, values):
    """Rows for a table of values[year, label], where `key` is "age", "index" or "fleet"."""
    rows = list(zip(years, values.tolist(), strict=True))
    if layout == "wide":
        return [[" YEAR ", *labels], *([year, *row] for year, row in rows[::-1])]
    if layout == "transposed":
        body = ([label, *row] for label, row in zip(labels, values.T.tolist(), strict=True))
        return [["", *(f"X{year}" for year in years)], *body]
    long = [[y, label, v] for y, row in rows for label, v in zip(labels, row, strict=True)]
    if layout == "long":
        return [["Year", key, "Value"], *long[::-1]]
    if key == "age":
        body = (["caa", 1, age, year, value] for year, age, value in long)
    else:
        body = (["index", name, "NA", year, value] for year, name, value in long)
    return [["label", "fleet", "age", "year", "value"], *body]


LAYOUTS = ["wide", "transposed", "long", "frasam"]


def check_ages(folder, layout, style, years, ages, values):
    labels = [*ages[:-1], f"{ages[-1]}+"]
    table = read_age_table(save(folder, arrange(layout, years, "age", labels, values), style))
    assert (table.years, table.ages) == (tuple(years), tuple(ages))
    assert_array_equal(table.values, values)


def check_indices(folder, layout, style, years, names, values):
    indices = read_indices(save(folder, arrange(layout, years, "index", names, values), style))
    for name, column in zip(names, values.T, strict=True):
        observed = ~np.isnan(column)
        assert indices[name].years == tuple(np.array(years)[observed])
        assert_array_equal(indices[name].values[:, 0], column[observed])


def check_catch(folder, layout, style, years, names, values, expected):
    catch = read_catch(save(folder, arrange(layout, years, "fleet", names, values), style))
    assert catch.years == tuple(years)
    assert_allclose(catch.values[:, 0], expected, rtol=1e-14)


def load(path):
    """A clean CSV file as its first column, its other headings and its values."""
    header, *rows = csv.reader(path.read_text().splitlines())
    values = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
    return [int(row[0]) for row in rows], header[1:], values


@pytest.mark.parametrize("style", STYLES, ids=lambda style: style[0])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_real_tables_saved_again(shared, tmp_path, layout, style):
    data = shared / "data"
    ages, years, values = load(data / "chub_mackerel/catch_at_age.csv")
    check_ages(tmp_path, layout, style, list(map(int, years)), ages, values.T)
    cod = np.loadtxt(data / "north_sea_cod/cn.dat", skiprows=5)
    check_ages(tmp_path, layout, style, range(1963, 2015), range(1, 7), cod)
    for stock in ("saury", "chub_mackerel"):
        check_indices(tmp_path, layout, style, *load(data / stock / "indices.csv"))
    years, names, values = load(data / "saury/catch_by_member_t.csv")
    check_catch(tmp_path, layout, style, years, names, values, values[:, -1])
    fleets = values[:, :-1]
    check_catch(tmp_path, layout, style, years, names[:-1], fleets, np.nansum(fleets, axis=1))


@pytest.mark.parametrize("style", STYLES, ids=lambda style: style[0])
def test_real_biology_and_surveys_saved_again(shared, tmp_path, style):
    data = shared / "data"
    for name, layout in (("weight", "wide"), ("maturity", "frasam")):
        ages, years, values = load(data / f"chub_mackerel/{name}_at_age.csv")
        check_ages(tmp_path, layout, style, list(map(int, years)), ages, values.T)
    for name, layout in (("sw", "transposed"), ("nm", "long")):
        values = np.loadtxt(data / f"north_sea_cod/{name}.dat", skiprows=5)
        check_ages(tmp_path, layout, style, range(1963, 2016), range(1, 7), values)
    surveys = read_indices(Source(data / "north_sea_cod/survey.dat"))
    rows = [
        ["index", name, one.ages[age], one.years[year], float(value)]
        for name, one in surveys.items()
        for (year, age), value in np.ndenumerate(one.values)
    ]
    again = read_indices(save(tmp_path, [["label", "fleet", "age", "year", "value"], *rows], style))
    for name, one in surveys.items():
        assert (again[name].years, again[name].ages) == (one.years, one.ages)
        assert_array_equal(again[name].values, one.values)


def test_real_lowestoft_files_with_quirks(shared, tmp_path):
    def saved_again(name, change):
        path = shared / "data/north_sea_cod" / name
        rows = [change(line.split()) for line in path.read_text().splitlines()]
        (tmp_path / name).write_text("\t\t\n\n".join(map("\t".join, rows)), newline="\r\n")
        return Source(path), Source(tmp_path / name)

    def surplus(row):
        return [*row, "0"] if len(row) == 6 else row

    def effort(row):
        if len(row) > 4:
            return [repr(4 * float(cell)) for cell in row]
        return [cell.replace("IBTS_", "1st IBTS ") for cell in row]

    clean, quirky = map(read_age_table, saved_again("cn.dat", surplus))
    assert_array_equal(quirky.values, clean.values)
    clean, quirky = map(read_indices, saved_again("survey.dat", effort))
    assert list(quirky) == ["1st IBTS Q1_gam", "1st IBTS Q3_gam"]
    for one, other in zip(clean.values(), quirky.values(), strict=True):
        assert (other.years, other.timing) == (one.years, one.timing)
        assert_array_equal(other.values, one.values)


def test_real_tables_as_they_are(shared):
    data = shared / "data"
    for path in (data / "north_sea_cod").glob("??.dat"):
        assert_array_equal(read_age_table(Source(path)).values, np.loadtxt(path, skiprows=5))
    for path in (data / "chub_mackerel").glob("*_at_age.csv"):
        assert_array_equal(read_age_table(Source(path)).values, load(path)[2].T)
    first, third = read_indices(Source(data / "north_sea_cod/survey.dat")).values()
    assert (first.name, first.timing, first.values.shape) == ("IBTS_Q1_gam", 0.125, (33, 5))
    assert (third.years[0], third.timing, third.values[-1, -1]) == (1992, 0.625, 288.5161)
    catch = read_catch(Source(data / "saury/catch.csv"))
    assert (catch.years[-1], catch.values[-1, 0], catch.notices) == (2015, 35.4806, ())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("generated")


@st.composite
def tables(draw):
    years = sorted(draw(st.sets(st.integers(1900, 2100), min_size=2, max_size=6)))
    width = draw(st.integers(2, 5))
    cell = st.integers(0, 10**10).map(lambda number: number / 1000) | st.just(np.nan)
    size = len(years) * width
    values = np.reshape(draw(st.lists(cell, min_size=size, max_size=size)), (-1, width))
    values[0] = 0.25  # Settles the decimal mark, and leaves no column empty.
    return years, values


@quick
@given(tables(), st.sampled_from(LAYOUTS), st.sampled_from(STYLES))
def test_generated_tables(folder, table, layout, style):
    years, values = table
    width = values.shape[1]
    check_ages(folder, layout, style, years, range(1, width + 1), values)
    names = [f"Fleet {number}" for number in range(width)]
    check_indices(folder, layout, style, years, names, values)
    total = np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
    with_total = np.column_stack([values, total])
    check_catch(folder, layout, style, years, [*names, "Total"], with_total, total)


@quick
@given(tables(), st.sampled_from([" ", "\t", ","]), st.sampled_from(["\n", "\t\r\n\n"]))
def test_generated_lowestoft_files(folder, table, gap, end):
    (first, *_), values = table
    years, ages = [first, first + len(values) - 1], [1, values.shape[1]]
    rows = np.nan_to_num(values, nan=-1).tolist()

    def write(lines):
        text = "".join(gap.join(map(str, line)) + end for line in lines)
        (folder / "file.dat").write_bytes(text.encode())
        return Source(folder / "file.dat")

    result = read_age_table(write([["Title"], [1, 2], years, ages, [1], *rows]))
    assert_array_equal(result.values, values)
    header = [["Title"], [101], ["1st survey"], years, [1, 1, 0, 0.5], ages]
    survey = read_indices(write(header + [[2, *row] for row in rows]))["1st survey"]
    assert_array_equal(survey.values, values[~np.isnan(values).all(axis=1)] / 2)


SEEDS = [
    "Title\n1 2\n2000 2001\n1 2\n1\n1 2.5\n4 -1\n",
    "Title\n102\nA\n2000 2001\n1 1 0 1\n1 2\n1 4 6\n2 1 3\nB\n2001 2001\n1 1 0 0\n1 1\n10 5\n",
    "year,A,B,total\n2000,1,2,3\n2001,,2.5,2.5\n",
    ",2000,2001\n0,1,2\n1+,3,4\n",
    "label,fleet,age,year,value\ncaa,1,0,2000,1\ncaa,2,0,2000,2\nindex,1,NA,2000,5\n",
]
PIECES = ["", *'\n \t,;"-.#0159+x年\0', "NA", "2000", "1e308", "99999", "year", "age", "total"]
EDITS = st.lists(st.tuples(st.integers(0, 90), st.integers(0, 8), st.sampled_from(PIECES)))


@settings(quick, max_examples=400)
@given(st.sampled_from(SEEDS), EDITS)
def test_damaged_files_are_read_or_refused_cleanly(folder, text, edits):
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    (folder / "damaged").write_bytes(text.encode())
    source = Source(folder / "damaged")
    for read in (
        lambda: [read_age_table(source, additive=True)],
        lambda: [read_catch(source)],
        lambda: read_indices(source).values(),
    ):
        with contextlib.suppress(InputError):
            for table in read():
                assert table.values.shape == (len(table.years or [0]), len(table.ages or [0]))
                assert not np.isinf(table.values).any()
