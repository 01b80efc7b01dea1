"""Small tables in each layout, and the faults that are refused."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from shoal.scenarios.errors import InputError
from shoal.scenarios.tables import Source, read_age_table, read_catch, read_indices

NA = np.nan


@pytest.fixture
def table(tmp_path):
    """Write a table whose lines are separated by "/"."""

    def write(text, **options):
        path = tmp_path / "table.csv"
        path.write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return Source(path, **options)

    return write


@pytest.mark.parametrize(
    "text",
    [
        "year,0,1,2 / 2000,1.5,0,3 / 2002,4,,-6",
        ",X2000,X2002 / 0,1.5,4 / 1,0,NA / 2+,3,-6",
        " AGE , 2002 , 2000 / age 2+ , -6 , 3 / Age 0 , 4 , 1.5 / age 1 , - , 0",
        '"2000" "2002" / "0" 1.5 4 / "1" 0 NA / "2" 3 -6',
        "year,X0,X1,X2. / 2000,1.5,0,3 / 2002,4,NA,-6",
        "Year\\Age;0;1;2 / 2000;1,5;0;3 / 2002*;4;;-6 / * provisional",
        "Catch, in numbers /  / Year,Age,, / ,0,1,2 / 2000,1.5,0,3 / ,,, / 2002,4,,-6",
        "Year,2024 / year,0,1,2,Total / 2000,1.5,0,3,4.5 / 2002,4,,-6,-2 / Mean,2,0,1,1",
        "year,0,1,2,notes / 2000,1.5,0,3,ok / 2002,4,,-6, / Source: a report, 2017",
        "年,0歳,1歳,2歳以上 / 2000年,1.5,0,3 / 2002年,4,,-6",
        "Saison,0,1,2 / 2000,1.5,0,3 / 2002,4,,-6",
        "age,year,value,cv / 0,2000,1.5,9 / 2+,2002,-6,9 / 1,2000,0,9 / 2,2000,3,9 / 0,2002,4,9",
        ",year,age,w / 1,2000,0,1.5 / 2,2002,2,-6 / 3,2000,1,0 / 4,2000,2,3 / 5,2002,0,4",
    ],
)
def test_age_layouts(table, text):
    result = read_age_table(table(text))
    assert (result.years, result.ages) == ((2000, 2002), (0, 1, 2))
    assert_array_equal(result.values, np.array([[1.5, 0, 3], [4, NA, -6]]), strict=True)


@pytest.mark.parametrize(
    "text",
    [
        "age,M / 1,0.5 / 2,0.4 / 3,0.3",
        "1,2,3 / 0.5,0.4,0.3",
        "age,1,2,3 / M,0.5,0.4,0.3",
        "year,1,2,3 / all,0.5,0.4,0.3",
        "label,fleet,age,year,value / M,NA,1,NA,0.5 / M,NA,2,NA,0.4 / M,NA,3,NA,0.3",
    ],
)
def test_one_row_serves_every_year(table, text):
    result = read_age_table(table(text))
    assert (result.years, result.ages) == (None, (1, 2, 3))
    assert result.values.tolist() == [[0.5, 0.4, 0.3]]


@pytest.mark.parametrize("text", ["year,M / 2000,0.5 / 2001,0.4", ",2000,2001 / M,0.5,0.4"])
def test_one_column_serves_every_age(table, text):
    result = read_age_table(table(text))
    assert (result.years, result.ages) == ((2000, 2001), None)
    assert result.values.tolist() == [[0.5], [0.4]]


FRASAM = (
    "label,fleet,age,year,value / caa,1,0,2000,1 / caa,2,0,2000,2 / waa,,0,2000,7 / "
    "index,1,NA,2000,5 / index,2,0,2000,6 / index,2,1,2000,8"
)


def test_labels_select_rows(table):
    assert read_age_table(table(FRASAM), additive=True).values.tolist() == [[3]]
    assert read_age_table(table(FRASAM, label="WAA")).values.tolist() == [[7]]
    indices = read_indices(table(FRASAM))
    assert (indices["1"].ages, indices["1"].values.tolist()) == (None, [[5]])
    assert (indices["2"].ages, indices["2"].values.tolist()) == ((0, 1), [[6, 8]])
    with pytest.raises(InputError, match=r'several labels.*"caa", "waa", "index"'):
        read_age_table(table(FRASAM))
    with pytest.raises(InputError, match='no row has the label "maa"'):
        read_age_table(table(FRASAM, label="maa"))
    with pytest.raises(InputError, match="only catches can be added"):
        read_age_table(table(FRASAM, label="caa"))


def test_a_label_selects_a_column(table):
    text = "year,age,catch,weight / 2000,1,10,0.5"
    assert read_age_table(table(text, label="weight")).values.tolist() == [[0.5]]
    with pytest.raises(InputError, match="neither ages nor years"):
        read_age_table(table(text), additive=True)
    with pytest.raises(InputError, match='no column is headed "label" or "waa"'):
        read_age_table(table(text, label="waa"))


@pytest.mark.parametrize("total", ["", " / Total,2000,4,6"])
def test_catch_at_age_is_summed_over_fleets_once(table, total):
    source = table("fleet,year,1,2 / A,2000,1,2 / B,2000,3,4" + total)
    assert read_age_table(source, additive=True).values.tolist() == [[4, 6]]


@pytest.mark.parametrize(
    "text",
    [
        "year,North,2nd survey / 2000,1.5, / 2001,2,0 / 2002,NA,7",
        "index,2000,2001,2002 / North,1.5,2,- / 2nd survey,,0,7",
        "Year,Fleet,Value / 2002,2nd survey,7 / 2000,North,1.5 / 2001,north.,2 / 2001,2nd survey,0",
        "name,year,cpue / North,2000,1.5 / North,2001,2 / 2nd survey,2001,0 / 2nd survey,2002,7",
        "year\tNorth\t2nd survey / \tt\tt / 2000\t1,5\t / 2001\t2\t0 / 2002\t\t7",
    ],
)
def test_index_layouts(table, text):
    found = {
        name: (series.years, series.ages, series.values.tolist(), series.timing)
        for name, series in read_indices(table(text)).items()
    }
    assert found == {
        "North": ((2000, 2001), None, [[1.5], [2]], None),
        "2nd survey": ((2001, 2002), None, [[0], [7]], None),
    }


def test_wide_survey_by_age_takes_the_name_of_its_file(table):
    series = read_indices(table("year,age1,age2 / 2000,5,6"))["table"]
    assert (series.ages, series.values.tolist()) == ((1, 2), [[5, 6]])


def test_numbered_indices_are_not_ages(table):
    indices = read_indices(table("year,1,2 / 2000,5,6"))
    assert indices["2"].values.tolist() == [[6]]
    assert "read as indices" in indices["2"].notices[0]


@pytest.mark.parametrize(
    "text",
    [
        "year,catch / 2000,3 / 2001,0 / 2002,NA / 2003,7 / 2004,9",
        "catch (t),effort,year / 3,1,2000 / 0,1,2001 / ,1,2002 / 7,1,2003 / 9,1,2004",
        "year,A,B / 2000,1,2 / 2001,0, / 2002,, / 2003,3,4 / 2004,,9",
        "year,A,TOTAL,B / 2000,1,3,2 / 2001,0,0, / 2002,,, / 2003,3,,4 / 2004,,9,9",
        "year,A,B,catch / 2000,1,2,3 / 2001,0,,0 / 2002,,, / 2003,3,4,7 / 2004,,9,9",
        "year,A,B,Samtals / 2000,1,2,3 / 2001,0,,0 / 2002,,, / 2003,3,4,7 / 2004,,9,9",
        ",2000,2001,2002,2003,2004 / A,1,0,,3, / B,2,,,4,9 / 合計,3,0,,7,9",
        "year,fleet,catch / 2000,1,1 / 2000,2,2 / 2001,1,0 / 2002,1,NA / 2003,2,7 / 2004,1,9",
    ],
)
def test_catch_layouts(table, text):
    catch = read_catch(table(text))
    assert (catch.years, catch.ages) == ((2000, 2001, 2002, 2003, 2004), None)
    assert_array_equal(catch.values, [[3], [0], [NA], [7], [9]])


def test_a_total_that_differs_from_its_fleets_is_reported(table):
    catch = read_catch(table("year,A,B,total / 2000,1,2,5 / 2001,1,2,"))
    assert_array_equal(catch.values, [[5], [NA]])
    assert any("differs from the sum of the fleets in 2000" in text for text in catch.notices)


def test_a_lone_catch_that_looks_like_a_year_is_not_a_footnote(table):
    source = table("fleet,2000,2001 / A,1,2 / The new distant water fleet,,2014")
    assert read_catch(source).values.tolist() == [[1], [2016]]


def test_rows_of_a_two_column_table_are_not_a_lowestoft_header(table):
    source = table("catch,year / 20,1950 / 1800,1951 / 30,1952")
    assert read_catch(source).values.tolist() == [[20], [1800], [30]]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('year,catch / 2000,"1,234" / 2001,2.5', {}, [1234, 2.5]),
        ('year,catch / 2000,"1,234" / 2001,"1,234,567"', {}, [1234, 1234567]),
        ("year;catch / 2000;1,234 / 2001;0,500", {}, [1.234, 0.5]),
        ("year;catch / 2000;1.234 / 2001;1.234,5", {}, [1234, 1234.5]),
        ("year;catch / 2000;1 234 / 2001;1'234.5", {}, [1234, 1234.5]),
        ("year,catch / 2000,1.234 / 2001,1E3", {}, [1.234, 1000]),
        ("year, catch / 2000, 12 / 2001, \uff11\uff13", {}, [12, 13]),
        ("year;catch / 2000;1,234 / 2001;5", {"decimal": ","}, [1.234, 5]),
        ("year;catch / 2000;1,234 / 2001;5", {"decimal": "."}, [1234, 5]),
    ],
)
def test_number_formats(table, text, options, expected):
    assert read_catch(table(text, **options)).values[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('year,catch / 2000,"1,234"', r"line 2, column 2: .* 1234 or 1\.234. Set decimal"),
        ("year;catch / 2000;1.234", r"could be 1\.234 or 1234"),
        ("year;catch / 2000;1.5 / 2001;1,5", "line 3, column 2: .*decimal comma"),
        ("year,catch / 2000,1 / 2001,many", 'line 3, column 2: "many" is not a finite'),
        ("year,catch / 2000,inf", "not a finite number"),
        ("year,catch / 2000,1e999", "not a finite number"),
        ("year,catch / 2000,12²", "not a finite number"),
        ("year,catch / 2000,1 / 2000,2", "line 3.*second value.*year 2000.*line 2"),
        ("year,A,a / 2000,1,2", "line 1, column 3: .*repeats"),
        ("year,catch / 2000,1 / 2001,1,234", "line 3, column 3: .*beyond the last heading"),
        ("year,A,B / 2000,1,2 / 2001,1", "line 3: 2 cells where the header has 3"),
        ("year,A,,B / 2000,1,2,3", "column 3: .*no heading"),
        ("year,catch / 2000,1 / 2O01,2", '"2O01" is not a year'),
        ("year,catch / 2000,1 / #REF!,2", '"#REF!" is not a year'),
        ("year,catch / 2000,1 / *2001,2", "is not a year"),
        ("year,catch / 2000,1 / ,2", "line 3: this row has no year"),
        ("year,catch / 2000,1 / 2001,1 / 2002;2", "line 4: 1 cells"),
        ("year,catch / 2000,1 / year,effort / 2001,2", "line 3: a second header"),
        ('year,catch,note / 2000,1,"open / 2001,2,x', "line 2: .*never closed"),
        ("197O,1971,1972 / 20,25,30", '"197O" is not a year'),
        ("2000,1 / 2001,2", "no header row"),
        ("year,catch", "no rows of numbers"),
        ("year,catch / 2000,NA", "every value is missing"),
        ("year,1,2 / 2000,1,2", "by age"),
        ("year,A,effort / 2000,1,2", '"effort" does not look like'),
        ("year,catch,discards / 2000,5,2", "may or may not include"),
        ("year,A,A total,B / 2000,1,1,2", '"A total" looks like a sum'),
        ("year,A,B,C,D / 2000,1,2,3,9 / 2001,2,2,4,8 / 2002,3,2,5,2", '"C" looks like a sum'),
        ("year,A,Samtals / 2000,1,1 / 2001,2,2 / 2002,3,3", '"Samtals" looks like a sum'),
        ("year,A,B / 2000,1,-999", "negative catch"),
    ],
)
def test_faults_in_a_catch_table(table, text, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read_catch(table(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,4,5+,6+ / 2000,1,2, / 2001,1,2,3", r"plus group 5\+.*combine ages 5 and older"),
        ("year,age,value / 2000,5+,1 / 2001,5,1 / 2001,6+,1", r"line 2.*plus group 5\+"),
        ("fleet,year,age,value / A,2000,5+,1 / B,2000,6,1", r"plus group 5\+"),
        ("year,1,1,2 / 2000,1,2,3", "column 3: .*repeats"),
        (",2000,X2000,2001 / 1,1,2,3", "column 3: .*repeats"),
        (",2000,2001 / 1,1,2 / 1,3,4", "second value for year 2000, age 1"),
        (",2000,2001 / 1,1,2 / 1.5,3,4", '"1.5" is not an age'),
        ("age,about 2000,2001,2002 / 1,1,2,3", '"about 2000" is not a year'),
        ("year,one,2,3 / 2000,1,2,3", '"one" is not an age'),
        ("year,age,value / 2000,1,1 / 2000,,2", "line 3: this row has no age"),
        ("year,1,2 / " + " / ".join(f"{y},1,2" for y in range(1600, 2101)), "limit of 500 years"),
    ],
    ids=lambda value: value[:40],
)
def test_faults_in_an_age_table(table, text, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read_age_table(table(text), additive=True)


def test_an_oldest_age_that_starts_late_is_reported(table):
    result = read_age_table(table("year,4,5,6 / 2000,1,2, / 2001,1,2,3"), additive=True)
    assert "oldest age is missing in 2000" in result.notices[0]
