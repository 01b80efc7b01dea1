"""`shoal compare`, on a folder of format 1 and changed copies of it."""

import shutil

import pandas as pd
import pytest
from browser import browsed, sections
from helpers import ROOT, column, value

from shoal.ensemble import InputError, load
from shoal.ensemble.cli.compare import compare
from shoal.ensemble.report.comparison import differences
from shoal.ensemble.report.comparison import figures as comparison_figures
from shoal.ensemble.report.comparison.runs import Comparison
from shoal.ensemble.results.columns import where

OLD, NEW = (ROOT / "tests/formats" / number for number in "12")
VALUES = ["estimate", "lower", "upper"]


def update():
    """As next year's run might be: in other units, 10% higher, with revised data and settings."""
    results = load(OLD)
    results.manifest["units"]["biomass"] = "thousand t"
    results.series.loc[results.series["quantity"] == "biomass", VALUES] *= 11
    results.series.loc[results.series["quantity"] == "catch", VALUES] *= 10
    results.reference_points.loc[results.reference_points["quantity"] == "msy", VALUES] *= 9
    seen = results.observations
    seen.loc[(seen["index"] == "Japan") & seen["year"].isin([2010, 2011]), "observed"] *= [1.1, 2]
    seen.loc[(seen["index"] == "Russia") & (seen["year"] == 2006), "year"] = 2016
    results.manifest["input_hashes"]["indices.csv"] = "f" * 64
    results.manifest["scenarios"]["base"]["settings"]["production"]["shape"] = 1.0
    return results


def test_a_comparison_has_the_runs_numbers_in_the_first_ones_units():
    old = load(OLD)
    compared = Comparison({"old": old, "new": update()})
    known = column(old.series, scenario="ensemble", quantity="biomass")
    assert column(compared.series, run="new", quantity="biomass") == pytest.approx(1.1 * known)
    assert column(compared.series, "change", run="new", quantity="biomass") == pytest.approx(0.1)
    assert value(compared.reference_points, "change", run="new", quantity="msy") == pytest.approx(
        -0.1
    )
    red = column(old.status, "p_red", scenario="ensemble", n_years=1)
    assert list(column(compared.status, "p_red", run="old")) == list(red)
    text = " ".join(compared.sentences())
    assert "10.0% above that of old" in text and "converted from thousand t to 10,000 t" in text

    figure = comparison_figures.by_year(
        compared.series, {"biomass": compared.unit("biomass")}, "msy"
    )
    (axis,) = figure.axes
    assert axis.get_ylabel() == "Biomass (thousand t)"
    assert axis.lines[1].get_ydata() == pytest.approx(11 * known)
    track = comparison_figures.kobe(compared.series, "msy").axes[0].lines[0].get_xydata()
    status = where(old.status, scenario="ensemble", n_years=1)[["b_over_bmsy", "f_over_fmsy"]]
    assert track == pytest.approx(status.to_numpy())


def test_only_what_differs_is_listed():
    old, new = load(OLD), update()
    settings = differences.settings(runs := {"old": old, "new": new}).set_index("Key")
    assert list(settings.index) == ["units.biomass", "production.shape"]
    assert list(settings.loc["production.shape"])[1:] == ["gamma (shape 2, rate 2)", "1"]
    assert list(differences.files(runs)["File"]) == ["indices.csv"]
    data = differences.data(runs).set_index("Series")
    before = value(old.observations, "observed", index="Japan", year=2011)
    revision = f"{before:g} to {2 * before:g} (2011)"
    assert list(data.loc["Japan"]) == ["new", "", "", "2010-2011", revision]
    assert list(data.loc["Russia"]) == ["new", "2016", "2006", "", ""]
    assert "survey" not in data.index


def test_scenarios_that_swap_their_settings_differ():
    runs = {"old": load(OLD), "new": load(OLD)}
    for results, seeds in zip(runs.values(), ([1, 2], [2, 1]), strict=True):
        settings = results.manifest["scenarios"]["base"]["settings"]
        results.manifest["scenarios"] = {
            f"{x}/{y}": {"levels": {"x": x, "y": y}, "settings": settings | {"seed": seed}}
            for x in "mn"
            for y, seed in zip("ab", seeds, strict=True)
        }
    (row,) = differences.settings(runs).itertuples(index=False, name=None)
    assert row == ("Seed", "seed", "1 in a; 2 in b", "2 in a; 1 in b")


def test_units_that_cannot_be_converted_are_never_compared():
    new = update()
    new.manifest["units"]["biomass"] = "boxes"
    compared = Comparison({"old": load(OLD), "new": new})
    assert where(compared.series, run="new", quantity=["biomass", "catch"]).empty
    assert len(where(compared.series, run="new", quantity="b_over_bmsy"))
    assert "boxes cannot be turned into 10,000 t" in " ".join(compared.sentences())


def test_the_command_compares_both_formats_and_replaces_its_own_folder(tmp_path, capsys):
    name = "=a&lt;b"
    copy, out = shutil.copytree(OLD, tmp_path / name), tmp_path / "out"
    (out / "figures").mkdir(parents=True)
    (out / ".shoal-comparison").touch()
    (out / "series.csv").write_text("earlier")
    compare([copy, NEW], out)
    assert "Input files that differ: 0" in capsys.readouterr().out
    assert set(pd.read_csv(out / "series.csv", dtype=str)["run"]) == {f"'{name}", "2"}
    assert "runs.peel" not in set(pd.read_csv(out / "settings.csv")["Key"])  # a later default
    assert pd.read_csv(out / "data.csv").empty
    with browsed(out / "report.html") as (page, events):
        text = sections(page)
        assert list(text) == ["summary", "series", "status", "reference-points", "settings", "data"]
        assert name in text["status"] and len(events) == 1
        assert page.evaluate("[...document.images].map(i => i.naturalWidth)") == [1000, 1000]


def test_the_command_refuses_and_harms_nothing(tmp_path):
    copy, out = shutil.copytree(OLD, tmp_path / "copy"), tmp_path / "out"
    before = {path: path.read_bytes() for path in copy.iterdir()}
    for folders, place, message in [
        ([OLD], out, "two result folders or more"),
        ([copy, copy / "../copy"], out, "given twice"),
        ([OLD, tmp_path / "absent"], out, "absent: no manifest.json"),
        ([OLD, copy], copy, "holds a run's results"),
        ([OLD, copy], tmp_path, "no comparison's, such as copy"),
        ([OLD, copy], copy / "fits.csv", "cannot be written here"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(folders, place)
    assert before == {path: path.read_bytes() for path in copy.iterdir()} and not out.exists()
