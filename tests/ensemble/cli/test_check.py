"""`shoal check`: the tables as read, likely slips, limits, and study files as people save them."""

import re
import time
import tracemalloc

import numpy as np
import pytest
from typer.testing import CliRunner

from shoal.ensemble import Study
from shoal.ensemble.cli import app, main
from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import prepare

STUDY = """name = "Stock [b]"
model = "sam"

[data]
catch_at_age = "data/catch.csv"
weight_at_age = [0.1, 0.5, 2]
maturity_at_age = [0, 0.5, 1]
natural_mortality = "data/nm.csv"
indices = "data/indices.csv"

[indices]
eggs = { measures = "ssb" }
"""
YEARS = np.arange(2001, 2011)
CATCH = np.array([100, 50, 10]) + np.arange(10.0)[:, None]
TOTAL = CATCH @ [0.1, 0.5, 2]


@pytest.fixture
def study(tmp_path):
    (tmp_path / "data").mkdir()
    (path := tmp_path / "study.toml").write_text(STUDY)
    write(path, "catch", "1,2,3+", CATCH)
    write(path, "nm", "value", np.full(10, 0.2))
    write(path, "indices", "eggs", [np.nan, 2, 3, np.nan, 5, 6, 7, 8, 9, np.nan])
    return path


def write(study, name, header, values, years=YEARS):
    table = np.column_stack([years, values])
    path = study.parent / f"data/{name}.csv"
    np.savetxt(path, table, "%.10g", ",", header=f"year,{header}", comments="")


def edit(study, old, new):
    text = study.read_text()
    assert old in text
    study.write_text(text.replace(old, new, 1))


def check(*arguments):
    """What is printed, with single spaces."""
    result = CliRunner().invoke(app, ["check", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return re.sub(" +", " ", result.output)


def notices(study):
    return prepare(Study.from_file(study)).notices


def test_tables_are_shown_as_read(study):
    shown = check(study)
    assert shown.startswith("Stock [b]\n")
    assert (
        "catch: 2001-2010, ages 1-3, 30 values from 10 to 109\n"
        " year age 1 age 2 age 3\n 2001 100 50 10\n 2002 101 51 11\n 2003 102 52 12\n ...\n"
        " 2008 107 57 17\n 2009 108 58 18\n 2010 109 59 19\n"
    ) in shown
    assert (
        "index eggs: 2002-2009, ages 1-3, 7 values from 2 to 9, 1 missing\n"
        " year 2002 2003 2004 ... 2007 2008 2009\n value 2 3 - ... 7 8 9\n"
    ) in shown
    assert " all 0.1 0.5 2\n" in shown
    assert "Notice" not in shown


def test_a_grid_shows_what_differs_and_counts_its_fits(study):
    grid = "[grid.m]\nlow = {}\nhigh = { data.natural_mortality = 0.4 }\n"
    study.write_text(f"{STUDY}{grid}[runs]\nretrospective = 2\nbootstrap = 10\n")
    _, high = check(study).split("As read for high, where it differs:")
    assert re.findall(r"^(\w[\w ]*): \d{4}", high, re.M) == ["natural_mortality"]
    assert " all 0.4 0.4 0.4\n" in high
    assert " high sam 2001-2010 7 13" in high
    assert "Scenarios: 2. Fits: 26." in high


def test_total_catch_is_shown_with_its_zeros(study):
    write(study, "total", "catch", [0, np.nan, *TOTAL[2:]])
    study.write_text(
        'model = "production"\n[data]\ncatch = "data/total.csv"\nindices = "data/indices.csv"\n'
        "[indices.eggs]\n"
    )
    assert " value 0 - 60.2 ... 73.2 75.8 78.4\n" in check(study)


def test_bad_input_ends_in_one_message_and_status_2(study, monkeypatch, capsys):
    edit(study, "weight_at_age", "wieght_at_age")
    monkeypatch.setattr("sys.argv", ["shoal", "check", str(study)])
    with pytest.raises(SystemExit) as ended:
        main()
    assert ended.value.code == 2
    message = f"Error: {study}: data.wieght_at_age: unknown key. Did you mean `weight_at_age`?\n"
    assert capsys.readouterr() == ("", message)


def test_maturity_above_one(study):
    edit(study, "[0, 0.5, 1]", "[0, 50, 100]")
    assert "Notice: maturity_at_age: maturity is above 1 at age 2 in 2001" in check(study)


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_thousandfold_jump(study, factor):
    write(study, "catch", "1,2,3+", CATCH * np.where(YEARS >= 2006, factor, 1)[:, None])
    (notice,) = notices(study)
    assert "catch.csv: a jump of about a thousandfold" in notice
    assert f"age 1, from 104 in 2005 to {105 * factor:g} in 2006" in notice


def test_a_jump_is_seen_across_a_gap_but_a_strong_year_is_no_slip(study):
    write(study, "indices", "eggs", [1, 100, 1, np.nan, 1000, *[np.nan] * 5])
    (notice,) = notices(study)
    assert "from 1 in 2003 to 1000 in 2005. Check" in notice


@pytest.mark.parametrize(
    ("weights", "expected"),
    [("[2, 0.9, 2]", []), ("[100, 500, 2000]", ["1,000"]), ("[0.1, 0.5, 0.002]", ["0.001"])],
)
def test_catch_weight_far_from_stock_weight(study, weights, expected):
    edit(study, "[data]", f"[data]\ncatch_weight_at_age = {weights}")
    assert [re.search(r"at worst (\S+) times", one)[1] for one in notices(study)] == expected


@pytest.mark.parametrize(
    ("total", "expected"),
    [
        (TOTAL * 1.1, ""),
        (TOTAL / 1000, r"catch: numbers x weight is about 1,000 times the total catch\.[^\n]*"),
        (TOTAL * np.where(YEARS == 2004, 2, 1), r".* weight in 2004 \(125.6 against 62.8 in .*"),
        (TOTAL * (YEARS != 2010), r".* weight in 2010 \(0 against 78.4 in .*"),
    ],
    ids=["near", "other units", "doubled", "zero"],
)
def test_total_catch_far_from_numbers_times_weight(study, total, expected):
    write(study, "total", "catch", total)
    edit(study, "[data]", '[data]\ncatch = "data/total.csv"')
    assert re.fullmatch(expected, "\n".join(notices(study)))


@pytest.mark.parametrize("name", ["mackerel_sam", "north_sea_cod"])
def test_real_data_have_no_slips(shared, name):
    found = notices(shared / f"studies/{name}.toml")
    assert [one for one in found if re.search("jump|above 1|far from", one)] == []


def many_scenarios(study):
    study.write_text(STUDY + "".join(f"[grid.a{i}]\nx = {{}}\ny = {{}}\n" for i in range(40)))


def many_fits(study):
    study.write_text(f"{STUDY}[runs]\nbootstrap = {10**12}\n")


def large_file(study):
    with (study.parent / "data/catch.csv").open("ab") as file:
        file.truncate(50_000_000)


def declaring(header):
    return lambda study: (study.parent / "data/catch.csv").write_text(f"Catch\n1 2\n{header}\n3\n1")


def of_size(n_years, n_ages):
    def change(study):
        ages = ",".join(map(str, range(n_ages)))
        write(study, "catch", ages, np.ones((n_years, n_ages)), np.arange(2011 - n_years, 2011))
        study.write_text(re.sub(r'= (\[.*\]|"data/nm.csv")', "= 0.5", STUDY))

    return change


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        (many_scenarios, "5,000"),
        (many_fits, "100,000"),
        (large_file, "10 MB"),
        (declaring("1500 2500\n1 3"), "500 years"),
        (declaring("2001 2010\n1 999999999"), "0 to 200"),
        (of_size(101, 100), "10,000"),
        (of_size(40, 200), "5,000,000"),
    ],
    ids=["scenarios", "fits", "file", "years", "ages", "ages x years", "states"],
)
def test_past_a_limit_the_refusal_is_quick_and_small(study, change, limit):
    notices(study)  # imports are no part of the measure
    change(study)
    began = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"limit of {limit}"):
            notices(study)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 25e6
    assert time.process_time() - began < 10


@pytest.mark.parametrize(
    ("encoding", "newline", "path"),
    [
        ("utf-8-sig", "\r\n", '"data/nm.csv"'),
        ("utf-16", "\r\n", '"data/nm.csv"'),
        ("utf-8", "\n", r'"data\nm.csv"'),
        ("utf-8", "\n", r'".\data\nm.csv"'),
        ("utf-8", "\n", r'"data\\nm.csv"'),
        ("utf-8", "\n", r"'data\nm.csv'"),
        ("utf-8-sig", "\r\n", r"""{ file = "data\nm.csv" }  # Ann's "M" """),
    ],
)
def test_study_files_saved_on_windows(study, encoding, newline, path):
    expected = check(study)
    study.write_text(STUDY.replace('"data/nm.csv"', path), encoding=encoding, newline=newline)
    assert check(study) == expected


def test_no_break_and_full_width_spaces_count_only_in_strings(study):
    text = STUDY.replace(" = ", "\xa0=\u3000").replace("Stock [b]", "マサバ\u3000太平洋")
    study.write_text(text, encoding="utf-8")
    assert check(study).startswith("マサバ\u3000太平洋\n")


def test_escapes_that_are_meant_are_kept(study):
    (study.parent / "data/nm.csv").rename(study.parent / "data/é.csv")
    edit(study, "nm.csv", r"\u00e9.csv")
    edit(study, "Stock [b]", r"A \"stock\"\tB")
    assert prepare(Study.from_file(study)).study.name == 'A "stock"\tB'


@pytest.mark.parametrize(
    ("text", "message"),
    [('model = "sam"\nname = “Cod”\n', "line 2"), ("a = " + "[" * 5000, "nested too deeply")],
    ids=["curly quotes", "nesting"],
)
def test_broken_toml(study, text, message):
    study.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"study.toml: not valid TOML: .*{message}"):
        Study.from_file(study)
