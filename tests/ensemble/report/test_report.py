"""The report in a browser, the figures, and result folders."""

import json
import re
import shutil

import pandas as pd
import pytest
import xarray as xr
from browser import browsed, sections
from helpers import ROOT, run_study, shoal, value
from matplotlib.figure import Figure

from shoal.ensemble import InputError, load
from shoal.ensemble.report.figures.catalogue import FIGURES
from shoal.ensemble.results.columns import COLUMNS

pytestmark = pytest.mark.xdist_group("sam")
SECTIONS = """summary explorer kobe projections trajectories reference-points scenarios data
parameters fits residuals selectivity stock-recruit retrospectives diagnostics priors traces
variance provenance"""
NAMES = ["<img src=x onerror=alert(1)>", "=1+1", '\'@サバ, "$x^$"', "NA", "0.40"]


def opened(path):
    """The text of each section, the width of each image, and every request that the page made."""
    with browsed(path) as (page, events):
        links = page.evaluate("[...document.querySelectorAll('nav a')].map(a => a.hash.slice(1))")
        found = sections(page)
        assert links == list(found)
        return found, page.evaluate("[...document.images].map(i => i.naturalWidth)"), events


def test_the_report_opens_offline_and_whole(families, tmp_path):
    results, folder = families
    alone = shutil.copy(folder / "report.html", tmp_path / "alone.html")
    sections, widths, events = opened(alone)
    assert list(sections) == SECTIONS.split() and all(
        len(text.splitlines()) > 1 for text in sections.values()
    )
    drawn = {path.stem for path in (folder / "figures").iterdir()}
    assert drawn <= FIGURES.keys() and len(drawn) >= 22
    assert widths == [1000] * len(drawn) and events == [alone.as_uri()]
    last = value(results.status, "b_over_bmsy", scenario="ensemble", year=2024, n_years=1)
    assert f"In 2024 the stock was {last:.2f} times" in sections["summary"]
    heads = re.findall(r"<th[^>]*>([^<]*)</th>", alone.read_text(encoding="utf-8"))
    assert {head for head in heads if "_" in head} <= set(results.weights["scenario"])


def test_the_plot_and_the_table_show_one_rho(families):
    results, _ = families
    rho = value(results.mohn, "rho", scenario="vpa", quantity="ssb")
    assert results.figure("retrospective", "vpa").axes[0].get_title() == f"vpa: rho {rho:.2f}"


def test_results_give_figures_and_display_in_a_notebook(families):
    results, _ = families
    assert isinstance(results.figure("kobe"), Figure)
    assert "<table>" in results._repr_html_()
    for arguments in (["kobe", "nobody"], ["tuning"], ["cobe"]):
        with pytest.raises(KeyError):
            results.figure(*arguments)


def test_a_folder_opens_as_it_was_written(families):
    results, folder = families
    loaded = load(folder)
    for name in COLUMNS:
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(results, name), rtol=1e-10, obj=name
        )
    xr.testing.assert_equal(loaded.draws, results.draws)
    with xr.open_dataset(folder / "draws.nc") as root:
        assert root["b_over_bmsy"].dims == ("chain", "draw", "year")
    assert loaded.manifest["format_version"] == 2 and len(loaded.manifest["input_hashes"]) == 5


def test_the_report_is_drawn_again_without_fitting(families, tmp_path):
    folder = shutil.copytree(
        families[1], tmp_path / "copy", ignore=shutil.ignore_patterns("chunks", "*.png", "*.html")
    )
    assert shoal("report", folder).returncode == 0
    assert (folder / "report.html").stat().st_size > 200_000 and (
        folder / "figures/kobe.png"
    ).exists()
    assert (folder / "series.csv").read_bytes() == (families[1] / "series.csv").read_bytes()


def test_names_stay_text(linear, tmp_path):
    study = linear(name="</title><script>1</script>", grid={"name": {name: {} for name in NAMES}})
    run_study(study, out := tmp_path / "out")
    sections, widths, events = opened(out / "report.html")
    assert all(name in sections["summary"] for name in NAMES) and all(widths) and len(events) == 1
    assert not {"selectivity", "stock-recruit", "projections", "retrospectives"} & set(sections)
    assert list(load(out).weights["scenario"]) == NAMES
    cells = pd.read_csv(out / "weights.csv", dtype=str, keep_default_na=False)["scenario"]
    assert list(cells) == [NAMES[0], "'=1+1", f"'{NAMES[2]}", "NA", "0.40"]
    assert (out / "weights.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_folder_of_format_1_still_opens():
    """The first release wrote it, from ten years of the example `saury`. Never write it again."""
    results = load(ROOT / "tests/formats/1")
    assert results.converged and results.draws["biomass"].shape[2:] == (2, 10)
    assert all(
        len(getattr(results, name.removesuffix(".csv"))) for name in results.manifest["files"][:-1]
    )
    assert isinstance(results.figure("kobe"), Figure)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("series.csv", "scenario\n", "series.csv: missing or damaged"),
        ("draws.nc", "", "draws.nc: missing or damaged"),
        ("manifest.json", "{", "no manifest.json"),
        (
            "manifest.json",
            json.dumps({"program": "shoal", "format_version": 99}),
            "a later version",
        ),
    ],
)
def test_a_folder_that_cannot_be_opened(tmp_path, name, content, message):
    (shutil.copytree(ROOT / "tests/formats/1", tmp_path / "old") / name).write_text(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "old")
