"""Figures as files: the report's PNGs, SVG and PDF, their labels, and which of them are drawn."""

import io
import re
import shutil
import subprocess
import sys
from collections import deque
from threading import Event
from xml.etree import ElementTree

import manual
import matplotlib
import numpy as np
import pytest
from artists import altered
from helpers import ROOT
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from PIL import Image

from shoal.ensemble import InputError, load
from shoal.ensemble.cli.report import redraw
from shoal.ensemble.report import rendering
from shoal.ensemble.report.figures import assistants, canvas, catalogue, pictures, png, sheet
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
    monkeypatch.setattr(assistants, "_spare_cores", lambda: 0)
    alone = pictures.pictures(results)
    assert list(alone) == SOME[:-1]
    monkeypatch.setattr(assistants, "_spare_cores", lambda: 1)
    return results, alone


def test_the_reports_picture_is_the_figure_that_python_gives(drawn_alone):
    """But for its 256 colours, and for texts that begin on whole pixels."""
    results, alone = drawn_alone
    for name, picture in alone.items():
        figure = results.figure(name)
        plain = FigureCanvasAgg(figure)
        with matplotlib.rc_context({"text.hinting": "no_hinting"}):
            plain.draw()
        usual = np.asarray(plain.buffer_rgba())[..., :3].astype(int)
        shown = np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).astype(int)
        differs = np.abs(usual - shown).max(2) >= 64
        for text in figure.findobj(Text):
            if text.get_visible() and text.get_text():
                left, bottom, right, top = text.get_window_extent().padded(3).extents.astype(int)
                box = np.s_[max(len(usual) - top, 0) : len(usual) - bottom, max(left, 0) : right]
                ink = [(255 - pixels[box]).sum() for pixels in (usual, shown)]
                assert ink[1] == pytest.approx(ink[0], rel=0.1), (name, text)
                differs[box] = False
        assert not differs.any(), name


def same_on_one_sheet(results, names):
    view = catalogue.usual_view(results)
    lettering = png.Lettering()

    def picture(name):
        figure = FIGURES[name].draw(view)
        return figure and png.png(figure, lettering)

    with catalogue.style():
        new = {name: picture(name) for name in names}
        with sheet.one_sheet():
            assert [name for name in names if picture(name) != new[name]] == []
    return [name for name in names if new[name]]


def test_a_panel_keeps_nothing_of_its_last_picture(families):
    """The figures that do the most to a panel, each before a plain one."""
    changing = ["kobe", "catch_at_age", "residuals", "weights", "reference_levels", "stock_density"]
    names = [name for first in changing for name in (first, "status")]
    assert same_on_one_sheet(families[0], names) == names


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, -1])
def test_every_picture_is_that_of_a_new_figure(families, step):
    assert len(same_on_one_sheet(families[0], list(FIGURES)[::step])) >= 46


def test_a_figure_from_python_outlasts_the_next():
    results = load(ROOT / "tests/formats/2")
    first = results.figure("status")
    assert results.figure("depletion") is not first and len(first.axes) == 2


@pytest.mark.parametrize(
    ("name", "short"),
    [("abcdefgh", "abcdefgh"), ("abcdefghi", "abc…fghi"), ("太平洋系群まさば", "太…さば")],
)
def test_a_name_is_shortened_by_its_width(name, short):
    assert canvas.shorten(name, 8) == short


def test_an_assistant_draws_the_same_pictures(drawn_alone):
    results, alone = drawn_alone
    waiting, done = deque(SOME), {}
    process = assistants._start()
    pictures._direct(process, pictures._briefing(results), Event(), waiting, done)
    assert done == alone | {"tuning": None}
    assert process.wait(60) == 0  # the end of its input ends it


@pytest.mark.parametrize(
    "code",
    ["raise SystemExit", "import pickle, sys; pickle.dump(1, sys.stdout.buffer)", "print(1)"],
)
def test_what_an_assistant_does_not_deliver_is_drawn_here(drawn_alone, monkeypatch, code):
    results, alone = drawn_alone
    monkeypatch.setattr(assistants, "_PROGRAM", code)
    with assistants.started_early():
        assert pictures.pictures(results) == alone


def test_early_assistants_serve_one_report_and_end_even_if_there_is_none(monkeypatch):
    monkeypatch.setattr(assistants, "_spare_cores", lambda: 1)
    monkeypatch.setattr(assistants, "_PROGRAM", "input()")
    with assistants.started_early():
        with assistants.assistants(5, worth_starting=False) as (first,):
            assert first.poll() is None
        assert first.poll() is not None
        with assistants.assistants(5, worth_starting=False) as later:
            assert later == []
    with assistants.started_early():
        (unused,) = assistants._waiting.get()
    assert unused.poll() is not None


def test_which_figures_pooled_families_have(families):
    drawn = {path.stem for path in (families[1] / "figures").iterdir()}
    absent = {"catch_by_fleet", "catchability", "tuning", "traces"}
    assert not drawn & absent and len(drawn) >= 46


def test_the_manual_lists_every_figure():
    text = manual.section("figures.md", "Figures")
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


def test_ticks_beyond_the_largest_unit_stay_short():
    results = load(ROOT / "tests/formats/2")
    results.manifest["units"]["biomass"] = "t"
    results.series[["estimate", "lower", "upper"]] *= 1e16
    ticks = results.figure("ensemble").axes[0].get_yticklabels()
    assert len(ticks) > 2 and max(len(tick.get_text()) for tick in ticks) <= 5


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
