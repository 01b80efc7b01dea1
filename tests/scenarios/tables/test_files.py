"""Encodings, workbooks and files that are not tables at all."""

import datetime
import re
import zipfile

import pytest
from openpyxl import Workbook, load_workbook

from shoal.scenarios.errors import InputError
from shoal.scenarios.tables import Source, read_age_table, read_catch, read_indices, read_text


@pytest.mark.parametrize(
    ("encoding", "year", "name", "total"),
    [
        ("utf-8-sig", "year", "日本", "total"),
        ("utf-16", "year", "日本", "total"),
        ("utf-16-le", "year", "Japan", "total"),
        ("utf-16-be", "year", "Japan", "total"),
        ("utf-32", "year", "日本", "total"),
        ("cp932", "年", "棒受網", "合計"),
        ("cp932", "year", "さんま棒受網の資源量指数", "total"),
        ("gbk", "年份", "中国大陆", "合计"),
        ("big5", "年度", "臺灣", "總計"),
        ("cp949", "연도", "한국", "합계"),
        ("cp1251", "Год", "Россия", "Итого"),
        ("cp1251", "year", "Россия", "total"),
        ("cp1252", "Année", "Færøerne", "total"),
        ("cp1252", "year", "Côte d'Ivoire", "total"),
    ],
)
def test_encodings_are_detected(tmp_path, encoding, year, name, total):
    path = tmp_path / "catch.csv"
    path.write_bytes(f"{year},{name},B,{total}\r\n2000,1,2,3\r\n".encode(encoding))
    assert read_catch(Source(path)).values.tolist() == [[3]]
    series = read_indices(Source(path))[name]
    assert series.values.tolist() == [[1]]
    assert bool(series.notices) != encoding.startswith("utf")


def test_a_named_encoding_is_used(tmp_path):
    path = tmp_path / "index.csv"
    path.write_bytes("year,Gdańsk\n2000,1\n".encode("cp1250"))
    assert read_indices(Source(path, encoding="cp1250"))["Gdańsk"].notices == ()
    with pytest.raises(InputError, match="line 1: not valid utf-8"):
        read_indices(Source(path, encoding="utf-8"))
    with pytest.raises(InputError, match='"klingon" is unknown'):
        read_indices(Source(path, encoding="klingon"))


def test_a_stray_byte_in_utf8_is_refused(tmp_path):
    path = tmp_path / "index.csv"
    path.write_bytes("name,year,value\nFærøé,2000,1\n".encode() + b"F\xe6r,2001,1\n")
    with pytest.raises(InputError, match="line 3: not valid utf-8"):
        read_indices(Source(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_read_text(tmp_path, encoding, end):
    path = tmp_path / "study.toml"
    path.write_bytes(f'name = "マサバ"{end}seed = 1{end}'.encode(encoding))
    assert read_text(path) == 'name = "マサバ"\nseed = 1\n'


def test_read_text_does_not_guess_a_code_page(tmp_path):
    path = tmp_path / "study.toml"
    path.write_bytes('seed = 1\nname = "マサバ"'.encode("cp932"))
    with pytest.raises(InputError, match=r"line 2: .*Save the file as UTF-8"):
        read_text(path)


@pytest.mark.parametrize("read", [read_text, lambda path: read_catch(Source(path))])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "is a folder"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(b"\xef\xbb\xbf \r\n"), "is empty"),
        (lambda path: path.write_bytes(bytes(range(256))), "binary data"),
        (lambda path: path.write_bytes(b"1" * 10_000_001), "limit of 10 MB"),
    ],
)
def test_files_that_hold_no_text(tmp_path, read, make, message):
    make(tmp_path / "input")
    with pytest.raises(InputError, match=f"input.*{message}"):
        read(tmp_path / "input")


@pytest.mark.parametrize(("cell", "count"), [("1\n", 200_001), ("1,", 2_001), ("1 ", 4_000_000)])
def test_oversized_tables(tmp_path, cell, count):
    (tmp_path / "big.csv").write_text("year,catch\n" + cell * count)
    with pytest.raises(InputError, match="past the limit of 200,000 rows, 2,000 columns"):
        read_catch(Source(tmp_path / "big.csv"))


def workbook(tmp_path, **sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_the_only_sheet_with_numbers_is_read(tmp_path):
    rows = [["Catch"], [], [None, "Year", "Catch"], [None, 2000, 1.234], [None, "2001", "2,5"]]
    catch = read_catch(Source(workbook(tmp_path, about=[["Read me"]], catch=rows)))
    assert (catch.years, catch.values.tolist()) == ((2000, 2001), [[1.234], [2.5]])


def test_a_sheet_is_chosen_by_name(tmp_path):
    path = workbook(
        tmp_path, old=[["year", "catch"], [2000, 1]], New=[["year", "catch"], [2000, 2]]
    )
    assert read_catch(Source(path, sheet="new")).values.tolist() == [[2]]
    with pytest.raises(InputError, match='"old", "New" all hold numbers'):
        read_catch(Source(path))
    with pytest.raises(InputError, match='no sheet is named "next"'):
        read_catch(Source(path, sheet="next"))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("=1+1", "no stored result"),
        ("#DIV/0!", "not a finite number"),
        (True, "not a finite number"),
        (datetime.date(2000, 1, 5), "not a finite number"),
    ],
)
def test_cells_that_are_not_numbers(tmp_path, value, message):
    path = workbook(tmp_path, catch=[["year", "catch"], [2000, 1], [2001, value]])
    with pytest.raises(InputError, match=f'sheet "catch", cell B3: .*{message}'):
        read_catch(Source(path))


def with_stored_results(path, results, calculated):
    """The workbook with a result after each formula, as Excel or XlsxWriter stores one."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    results = iter(results)
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            text = re.sub(r"</f><v ?(/>|></v>)", lambda _: f"</f><v>{next(results)}</v>", text)
            archive.writestr(name, text.replace(' fullCalcOnLoad="1"', "") if calculated else text)
    return Source(path)


def test_the_zero_of_a_formula_is_believed_only_once_it_was_calculated(tmp_path):
    def read(results, calculated):
        path = workbook(tmp_path, catch=[["year", "catch"], [2000, "=7+8"], [2001, "=1-1"]])
        return read_catch(with_stored_results(path, results, calculated))

    with pytest.raises(InputError, match="cell B2: a formula with no stored result"):
        read([0, 0], False)
    assert read([15, 2], False).values.tolist() == [[15], [2]]
    marked = read([15, 0], False)
    assert marked.values.tolist() == [[15], [0]]
    assert "cell B3: this formula gives 0" in marked.notices[0]
    saved = read([15, 0], True)
    assert (saved.values.tolist(), saved.notices) == ([[15], [0]], ())
    assert "every formula here gives 0" in read([0, 0], True).notices[0]


def with_markup(tmp_path, old, new):
    path = workbook(tmp_path, catch=[["year", "catch"], [2000, 1], [2001, 2]])
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    sheet = "xl/worksheets/sheet2.xml"
    assert old in members[sheet]
    members[sheet] = members[sheet].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


@pytest.mark.parametrize("sheet", [None, "catch"])
def test_a_row_past_the_last_of_a_sheet_is_refused(tmp_path, sheet):
    path = with_markup(tmp_path, '<row r="2"', '<row r="2000000000"')
    with pytest.raises(InputError, match='sheet "catch": it has a row past 1,048,576'):
        read_catch(Source(path, sheet))


def test_empty_cells_far_to_the_right_are_not_walked_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr("shoal.scenarios.tables.workbook._MOST_STEPS", 1_000_000)
    rows = '<row><c r="XFD9"/></row>' * 100
    with pytest.raises(InputError, match="spread over too many rows and columns"):
        read_catch(Source(with_markup(tmp_path, "</sheetData>", f"{rows}</sheetData>")))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('ref="A1:B3"', 'ref="A1:XFD2000000000"'),
        ("<sheetData>", '<cols><col min="1" max="2000000000"/></cols><sheetData>'),
        ("</sheetData>", '<row r="1048576"><c r="XFD1048576"/></row></sheetData>'),
        (
            "</sheetData>",
            '</sheetData><mergeCells><mergeCell ref="D9:XFD1048576"/></mergeCells>',
        ),
    ],
    ids=["dimension", "column widths", "last cell", "merged"],
)
def test_vast_ranges_without_values_change_nothing(tmp_path, old, new):
    assert read_catch(Source(with_markup(tmp_path, old, new))).values.tolist() == [[1], [2]]


def test_a_row_of_uncalculated_formulas_is_no_note(tmp_path):
    path = workbook(tmp_path, catch=[["year", "catch"], [2000, 1], ["=A2+1", "=B2"]])
    with pytest.raises(InputError, match="cell A3: a formula with no stored result"):
        read_catch(Source(path))


@pytest.mark.parametrize("cells", ["C3:D3", "C3:C4", "A1:D1", "D4:E5"])
def test_a_value_merged_over_ages_or_years_is_refused(tmp_path, cells):
    rows = [["Maturity"], ["year", 1, 2, 3], [2000, 0, 1, 1], [2001, 0, 1, 1]]
    book = load_workbook(path := workbook(tmp_path, maturity=rows))
    book["maturity"].merge_cells(cells)
    book.save(path)
    if cells.startswith("C3"):
        with pytest.raises(InputError, match=f"cell C3: .*merged as far as cell {cells[3:]}"):
            read_age_table(Source(path))
    else:
        assert read_age_table(Source(path)).values.tolist() == [[0, 1, 1]] * 2


def test_unreadable_workbooks(tmp_path):
    path = workbook(tmp_path, catch=[["year", "catch"], [2000, 1]])
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=r"not a readable \.xlsx"):
        read_catch(Source(path))
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with pytest.raises(InputError, match=r"old \.xls"):
        read_catch(Source(path))


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("shoal.scenarios.tables.workbook.MAX_UNPACKED_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(1_000_001))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_catch(Source(tmp_path / "big.xlsx"))
