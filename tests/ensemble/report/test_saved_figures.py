"""Figures as files: the report's PNGs, SVG and PDF, their labels, and which of them are drawn."""

import io
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from artists import altered
from helpers import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from shoal.ensemble import InputError, load
from shoal.ensemble.cli.report import redraw
from shoal.ensemble.report import figures, quick, rendering
from shoal.ensemble.report.figures import FIGURES

pytestmark = pytest.mark.xdist_group("sam")
QUICK = ["kobe_recent", "status", "hindcast", "selectivity", "variance"]


def only(monkeypatch, *names):
    assert rendering.draw  # it is imported, and has every figure, before they are hidden
    monkeypatch.setattr(figures, "FIGURES", {name: FIGURES[name] for name in names})


@pytest.mark.parametrize(
    "names", [QUICK, pytest.param([n for n in FIGURES if n not in QUICK], marks=pytest.mark.slow)]
)
def test_the_reports_picture_is_the_figure_that_python_gives(families, monkeypatch, names):
    """Each panel has the same pixels inside its frame, and every text about it is the same."""
    results, stamped, stamp = families[0], [], quick.stamp
    monkeypatch.setattr(quick, "stamp", lambda *a, **k: stamped.append(a[1]) or stamp(*a, **k))
    for name in names:
        only(monkeypatch, name)
        stamped.clear()
        if not (picture := figures.pictures(results).get(name)):
            assert name not in QUICK
            continue
        canvas = FigureCanvasAgg(figure := results.figure(name))
        canvas.draw()
        usual = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(int)
        fast = np.asarray(Image.open(io.BytesIO(picture)).convert("RGB"))[::-1]
        texts = [text for legend in figure.legends for text in legend.texts]
        for axis in figure.axes:
            left, bottom, right, top = axis.bbox.padded(-3).extents.astype(int)
            differences = np.abs(usual - fast[: len(usual)])[bottom:top, left:right].max(2)
            assert (differences > 64).mean() < 0.001, name
            for side in (axis.xaxis, axis.yaxis):
                low, high = np.sort(side.get_view_interval())
                slack, ticks = 1e-6 * (high - low), side.get_major_ticks()
                texts += [t.label1 for t in ticks if low - slack <= t.get_loc() <= high + slack]
            texts += [axis.xaxis.label, axis.yaxis.label]
        words = [text.get_text() for text in texts]
        words += [axis.get_title(place) for axis in figure.axes for place in ("left", "center")]
        assert sorted(filter(None, stamped)) == sorted(filter(None, words)), name


def test_which_figures_pooled_families_have(families):
    drawn = {path.stem for path in (families[1] / "figures").iterdir()}
    absent = {"catch_by_fleet", "catchability", "tuning", "traces"}
    assert not drawn & absent and len(drawn) >= 46


def test_the_manual_lists_every_figure():
    text = (ROOT / "docs/figures.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(\w+)` \|", text, re.M)) == sorted(FIGURES)


def test_a_folder_of_format_1_is_drawn_without_what_it_lacks(tmp_path):
    redraw(folder := shutil.copytree(ROOT / "tests/formats/1", tmp_path / "old"))
    drawn = {path.stem for path in (folder / "figures").iterdir()}
    assert {"kobe", "indices", "retrospective_levels", "projected_stock"} < drawn
    assert not drawn & {"index_abundance", "state_predictions", "hindcast_stock"}
    assert load(folder).manifest["format_version"] == 1


def test_the_command_saves_svg_pdf_and_the_workbook(tmp_path, monkeypatch):
    only(monkeypatch, "depletion")
    folder = shutil.copytree(ROOT / "tests/formats/2", tmp_path / "out")
    redraw(folder, svg=True, pdf=True, xlsx=True)
    assert ElementTree.parse(folder / "figures/depletion.svg").getroot().tag.endswith("svg")
    assert (folder / "figures/depletion.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "tables.xlsx").read_bytes().startswith(b"PK")
    load(folder).save(folder)  # new results leave no old figure behind
    assert [path.name for path in (folder / "figures").iterdir()] == ["depletion.png"]
    assert not (folder / "tables.xlsx").exists()


def test_python_saves_figures(tmp_path, monkeypatch):
    only(monkeypatch, "depletion", "tuning")
    results = load(ROOT / "tests/formats/2")
    results.save_figures(tmp_path / "paper/figures", "pdf")
    (path,) = (tmp_path / "paper/figures").iterdir()
    assert path.name == "depletion.pdf" and path.read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="svg, pdf, png"):
        results.save_figures(tmp_path, "docx")
    with pytest.raises(InputError, match="cannot be written"):
        results.save_figures(path)


@pytest.mark.parametrize(
    ("unit", "label", "text"),
    [
        ("10,000 t", "Biomass (million t)", "2"),
        ("t", "Biomass (t)", "200"),
        ("units of the data", "Biomass", "200"),
    ],
)
def test_ticks_are_in_the_unit_of_their_label(unit, label, text):
    results = load(ROOT / "tests/formats/2")
    results.manifest["units"]["biomass"] = unit
    axis = results.figure("ensemble").axes[0]
    assert axis.get_ylabel().replace("\n", " ") == label
    assert axis.yaxis.get_major_formatter()(200) == text


def test_a_name_is_never_mathematics(families, monkeypatch):
    results, name = families[0], r"$\nothing{$"
    renamed = altered(results, weights=results.weights.replace({"scenario": {"vpa": name}}))
    figure = renamed.figure("weights")
    figure.savefig(io.BytesIO(), format="svg")
    assert name in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    only(monkeypatch, "weights")
    assert figures.pictures(renamed)


def test_drawing_needs_neither_jax_nor_scipy():
    code = "import sys, shoal.ensemble.report.figures\n"
    code += "sys.exit(bool({'jax', 'scipy'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_every_figure_is_drawn_or_left_out_without_intervals(families):
    """As for a VPA that has too few refits: its draws are all the estimate."""
    results, blank = families[0], dict.fromkeys(["lower", "upper"], np.nan)
    tables = {
        name: getattr(results, name).assign(**blank)
        for name in ("series", "states", "reference_points", "projections")
    }
    status = results.status.assign(**{c: np.nan for c in results.status if c.startswith("p_")})
    draws = results.draws.isel(chain=[0] * 8, draw=[0] * 50)
    drawn = figures.pictures(altered(results, **tables, status=status, draws=draws))
    assert {"kobe", "scenario_panels", "group_panels", "reference_levels"} < drawn.keys()
    assert not {"stock_density", "reference_point_densities"} & drawn.keys()
