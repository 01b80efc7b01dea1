"""Lowestoft tables and survey files, with their common quirks."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from shoal.scenarios.errors import InputError
from shoal.scenarios.tables import Source, read_age_table, read_catch, read_indices

HEADER = "Title\n1 2\n2000 2001\n1 3\n"
TABLE = HEADER + "1\n1 2.5 0\n4 -1 6\n"
SURVEYS = (
    "Surveys\n666\n2nd quarter survey\t\t\n2000 2002\n1 1 0.25 0.5\n1 2\n2 4 6\n1 -1 3 9\n0 1 1\n\n"
    "7\n2001 2001\n1 1 0 0\n-1 -1\n10 5\n"
)


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "input.csv").write_bytes(text.encode())
        return Source(tmp_path / "input.csv")

    return write


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace("\n", "\t\t\r\n\r\n"),
        TABLE.replace(" ", ",").replace("\n", ",,\n"),
        TABLE.replace(" ", ";").replace(".", ","),
        TABLE.replace(" ", "\t").replace(".", ","),
        TABLE.replace("Title", ""),
        TABLE.replace("Title", "Catch, year, age"),
        TABLE.replace("Title", "Year by age").replace(" ", "\t"),
        TABLE.replace("Title", "Age year").replace(" ", ","),
        TABLE.replace("Title", "1963 2014 revised"),
        TABLE.replace("2001", "2001  # years") + "End of file\n\x1a",
        HEADER + "1\n1 2.5 0 9 9\n4 -1 6 9 9\n",
        HEADER + "1\n2000 1 2.5 0\n2001 4 NA 6\n",
    ],
)
def test_year_by_age(file, text):
    table = read_age_table(file(text))
    assert (table.years, table.ages) == ((2000, 2001), (1, 2, 3))
    assert_array_equal(table.values, [[1, 2.5, 0], [4, np.nan, 6]])


@pytest.mark.parametrize(
    ("body", "years", "ages", "values"),
    [
        ("2\n.1 .2 .3", None, (1, 2, 3), [[0.1, 0.2, 0.3]]),
        ("3\n0.2", None, None, [[0.2]]),
        ("5\n7\n8", (2000, 2001), None, [[7], [8]]),
        ("5\n7 8", (2000, 2001), None, [[7], [8]]),
    ],
)
def test_other_layouts(file, body, years, ages, values):
    table = read_age_table(file(HEADER + body))
    assert (table.years, table.ages, table.values.tolist()) == (years, ages, values)


def test_total_catch(file):
    assert_array_equal(read_catch(file(HEADER + "5\n0\n-1")).values, [[0], [np.nan]])


def test_surveys(file):
    by_age, biomass = read_indices(file(SURVEYS)).values()
    assert (by_age.name, by_age.years, by_age.ages) == ("2nd quarter survey", (2000, 2001), (1, 2))
    assert by_age.timing == 0.375
    assert_array_equal(by_age.values, [[2, 3], [np.nan, 3]])
    assert "were not read" in by_age.notices[0]
    assert "no positive effort in 2002" in by_age.notices[1]
    assert (biomass.name, biomass.ages, biomass.values.tolist()) == ("7", None, [[0.5]])


def test_a_table_under_a_year_heading_is_no_lowestoft_file(file):
    catch = read_catch(file("catch,year\n50,1990\n1234,1991\n500,1992\n"))
    assert catch.values.tolist() == [[50], [1234], [500]]


def survey_with(file, row, after_year=None):
    rows = "".join(row(year) + "\n" for year in (2000, 2001, 2002))
    source = file(f"Year\n101\ntrawl\n2000 2002\n1 1 0 0\n1 2\n{rows}")
    return read_indices(replace(source, after_year=after_year))["trawl"]


@pytest.mark.parametrize("row", ["{} 4 6", "{} 1 4 6", "{} 2 8 12", "{}.0 1.0 4 6 9"])
def test_a_survey_is_not_divided_by_its_years(file, row):
    assert survey_with(file, row.format).values.tolist() == [[4, 6]] * 3


def test_a_constant_effort_may_equal_a_year(file):
    assert survey_with(file, lambda _: "2000 8000 12000").values.tolist() == [[4, 6]] * 3


def test_the_range_of_ages_settles_a_varying_effort(file):
    survey = survey_with(file, lambda year: f"{year} {year - 1999} 6 3")
    assert survey.values.tolist() == [[6, 3], [3, 1.5], [2, 1]]
    assert 'set after_year = "first_age"' in survey.notices[0]


def test_the_values_settle_the_decimal_mark_of_the_effort(file):
    assert survey_with(file, "{} 1,250 2,5 5".format).values.tolist() == [[2, 4]] * 3


@pytest.mark.parametrize("older", ["", "9"])
def test_a_key_says_what_follows_the_year(file, older):
    def row(year):
        return f"{year} {year - 1999} 6 3 {older}"

    assert survey_with(file, row, "effort").values.tolist() == [[6, 3], [3, 1.5], [2, 1]]
    assert survey_with(file, row, "first_age").values.tolist() == [[1, 6], [2, 6], [3, 6]]


def test_a_survey_whose_effort_cannot_be_told_is_refused(file):
    for values in ("6 3 9", "6 NA"):
        with pytest.raises(InputError, match=r'line 7: .*or the first age.*after_year = "effort"'):
            survey_with(file, lambda year, values=values: f"{year} {year - 1990} {values}")
    with pytest.raises(InputError, match="line 8, column 1: this row has its year"):
        survey_with(file, lambda year: f"{year if year == 2001 else 1} 4 6")


def test_a_wrong_count_of_fleets_is_reported(file):
    assert "2 fleets found" in read_indices(file(SURVEYS.replace("666", "103")))["7"].notices[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "ends before the layout code"),
        (HEADER + "4\n1", "line 5: layout code 4"),
        (HEADER + "1\n1 2 3", "1 rows of values, but the header calls for 2"),
        (TABLE + "7 8 9", "line 8: 3 rows of values"),
        (TABLE.replace("4 -1", "4"), "line 7: 2 values, where 3"),
        (HEADER + "1\n1\t2\t3\t9\n4\t\t6\t9", "line 7: 3 values, where 4"),
        (HEADER + "1\n1\t2 000\t3\n4\t5\t6", "line 6: a number seems to have a space"),
        (TABLE.replace("2.5", "x"), 'line 6, column 2: "x" is not'),
        (TABLE.replace("2000 2001", "2001 2000"), "line 3: the years run"),
        (TABLE.replace("1 3", "1 99999"), "line 4: the ages run"),
        (SURVEYS, "survey file"),
        (HEADER + "1\n2000 1 2\n2001 4 5", "line 6: 3 values, where 4"),
        (
            HEADER.replace("2001", "2002") + "1\n2001 1 2 3\n2002 1 2 3\n2003 1 2 3",
            "this one is 2000",
        ),
    ],
)
def test_faults_in_a_table(file, text, message):
    with pytest.raises(InputError, match=message):
        read_age_table(file(text))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2002", "2001", "line 9: more rows than"),
        ("2002", "2003", "line 11: 1 values"),
        ("2001 2001", "2001 2002", "1 rows of numbers for 2 years"),
        ("0.25 0.5", "3 6", "line 5, column 3: .*fractions of the year"),
        ("\n7\n", "\n2nd Quarter survey\n", "second fleet named"),
    ],
)
def test_faults_in_a_survey_file(file, old, new, message):
    with pytest.raises(InputError, match=message):
        read_indices(file(SURVEYS.replace(old, new)))
