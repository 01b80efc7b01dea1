"""Figures as files: the report's PNGs, SVG and PDF, their labels, and which of them are drawn."""

import io
import re
import shutil
import subprocess
import sys
from collections import deque
from threading import Event
from xml.etree import ElementTree

import numpy as np
import pytest
from artists import altered
from helpers import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from shoal.ensemble import InputError, load
from shoal.ensemble.cli.report import redraw
from shoal.ensemble.report import rendering
from shoal.ensemble.report.figures import catalogue, pictures
from shoal.ensemble.report.figures.catalogue import FIGURES

pytestmark = pytest.mark.xdist_group("sam")
SOME = ["kobe", "status", "depletion", "tuning"]


def only(monkeypatch, *names):
    assert rendering.draw  # it is imported, and has every figure, before they are hidden
    for module in (catalogue, pictures):
        monkeypatch.setattr(module, "FIGURES", {name: FIGURES[name] for name in names})


@pytest.fixture
def drawn_alone(monkeypatch):
    """Results and their pictures. From here on they are drawn with one assistant."""
    only(monkeypatch, *SOME)
    results = load(ROOT / "tests/formats/2")
    alone = pictures.pictures(results)
    assert list(alone) == SOME[:-1]
    monkeypatch.setattr(pictures, "_n_assistants", lambda *_: 1)
    return results, alone


def test_the_reports_picture_is_the_figure_that_python_gives(drawn_alone):
    results, alone = drawn_alone
    for name, picture in alone.items():
        canvas = FigureCanvasAgg(results.figure(name))
        canvas.draw()
        usual = np.asarray(canvas.buffer_rgba())[..., :3].astype(int)
        shown = np.asarray(Image.open(io.BytesIO(picture)).convert("RGB"))
        assert np.abs(usual - shown).max() < 64, name  # it has 256 colours


def test_an_assistant_draws_the_same_pictures(drawn_alone):
    results, alone = drawn_alone
    waiting, done = deque(SOME), {}
    pictures._direct(
        process := pictures._start(), pictures._briefing(results), Event(), waiting, done
    )
    assert done == alone | {"tuning": None}
    assert process.wait(60) == 0  # the end of its input ends it


@pytest.mark.parametrize(
    "code",
    ["raise SystemExit", "import pickle, sys; pickle.dump(1, sys.stdout.buffer)", "print(1)"],
)
def test_what_an_assistant_does_not_deliver_is_drawn_here(drawn_alone, monkeypatch, code):
    results, alone = drawn_alone
    monkeypatch.setattr(pictures, "_ASSISTANT", code)
    assert pictures.pictures(results) == alone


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
    assert pictures.pictures(renamed)


def test_drawing_needs_neither_jax_nor_scipy():
    code = "import sys, shoal.ensemble.report.rendering\n"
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
    drawn = pictures.pictures(altered(results, **tables, status=status, draws=draws))
    assert {"kobe", "scenario_panels", "group_panels", "reference_levels"} < drawn.keys()
    assert not {"stock_density", "reference_point_densities"} & drawn.keys()
