"""A logbook as people save it gives the same values, or an error with the place."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from shoal.ensemble import InputError
from shoal.scenarios.tables import Source, read_indices
from shoal.scenarios.tables.limits import MAX_ROWS
from shoal.scenarios.tables.long_columns import read_long_columns
from shoal.scenarios.tables.long_values import level_key, read_levels, read_numbers, read_years


def read(path, **options):
    table = read_long_columns(Source(path, **options), ["year", "month", "catch"])
    codes, levels = read_levels(table, "month")
    catch = read_numbers(table, ["catch"], options.get("decimal"))["catch"]
    return read_years(table, "year").tolist(), [levels[code] for code in codes], catch


def saved(folder, text, encoding="utf-8"):
    (path := folder / "log.csv").write_bytes(text.replace(" / ", "\r\n").encode(encoding))
    return path


def check(years, months, catch):
    assert (years, months) == ([2001, 2001, 2002], ["8", "10", "8"])
    assert_array_equal(catch, [1234, 0.5, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        "year,month,catch / 2001,8,1234 / 2001,10,0.5 / 2002,8,",
        "Jahr;Month;CATCH / 2001;08;1.234 / 2001;10;0,5 / 2002;8;NA",
        'month,catch,year,note / 8,"1,234",2001,"a, b" / 10,.5,2001, / 8.0,-,2002,x',
        '"year" "month" "catch" / "1" 2001 8 1234 / "2" 2001 10 5e-1 / "3" 2002 8 NA',
        "Logbook,, / ,, / year,month,catch / (y),(m),(t) / 2001,8,1234 /  / # lost / 2001,10,0.5"
        " / year,month,catch / #2001,9,7 / 2002,8,NA / Total,,1234.5 / Source: a port",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_forms_of_a_logbook(tmp_path, text, encoding):
    check(*read(saved(tmp_path, text, encoding)))


def test_a_workbook(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (["year", "month", "catch"], [2001, 8, 1234], [2001, "10", 0.5], [2002, 8]):
        sheet.append(row)
    book.save(path := tmp_path / "log.xlsx")
    check(*read(path))
    sheet.merge_cells("A2:A3")
    book.save(path)
    with pytest.raises(InputError, match="cell A2: this cell is merged"):
        read(path)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("2001,8,1 / 2001,8,1,5", "line 3, column 4: a cell beyond"),
        ("2001,8,1 / 2001,8", "line 3: 2 cells"),
        ("2001,8,1 / 2001,8,<5", 'line 3, column 3: "<5" is not a finite number'),
        ("2001,8,1 / 2001,8," + "9" * 400, "not a finite number"),
        ("2001,8,1 / 01,8,1", "line 3, column 1.*not a year"),
        ("2001,8,1 / 2001,#REF!,1", "spreadsheet's error"),
        ('2001,8,0.5 / 2001,8,"0,5"', "Use one throughout"),
        ('2001,8,1 / 2001,"8,1 / 2001,8,1 / 2001,8,1', "line 3: a cell runs on"),
    ],
)
def test_faults(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read(saved(tmp_path, f"year,month,catch / {rows}"))


def test_an_ambiguous_mark_is_asked_for(tmp_path):
    path = saved(tmp_path, "year;month;catch / 2001;8;1.234 / 2001;8;2.500")
    with pytest.raises(InputError, match="could be"):
        read(path)
    assert read(path, decimal=",")[2].tolist() == [1234, 2500]
    assert read(path, decimal=".")[2].tolist() == [1.234, 2.5]


def test_levels_that_only_look_like_numbers_stay_apart():
    same = [("08", "8.0"), ("-12,50", "\u221212.50"), ("JPN", "jpn"), ("-0", "0"), ("100", "100.0")]
    assert all(level_key(a) == level_key(b) for a, b in same)
    assert len(set(map(level_key, ["30E0", "03E1", "30", "3", "300", "0.3", "-3"]))) == 7


def test_more_rows_than_other_tables_may_have(tmp_path):
    count = MAX_ROWS + 1
    path = saved(tmp_path, "year,month,catch / " + "2001,8,2 / " * count + "2002,9,x")
    with pytest.raises(InputError, match=f"line {count + 2}, column 3"):
        read(path)


def test_the_cv_column_of_an_index_file(tmp_path):
    text = "year,index,value,cv / 2002,a,2,0.2 / 2001,a,1,20% / 2001,b,3,0.3"
    found = read_indices(Source(saved(tmp_path, text)))
    assert found["b"].cvs == ((2001, 0.3),) and found["a"].values.tolist() == [[1], [2]]
    assert_array_equal(found["a"].cvs, [(2002, 0.2), (2001, np.nan)])
