"""The manual's commands, studies and code run as they are printed."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main
from helpers import ROOT, column, run_study, sam, saury
from manual import blocks

from shoal.ensemble import Study, cli
from shoal.ensemble.pooling.weight_rules import check_weights
from shoal.scenarios import models
from shoal.scenarios.preparation.prepare import prepare

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="runs shell commands")
def test_from_a_fit_to_catch_advice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (first, second), (text,), (code,) = (
        blocks("advice.md", language, "Catch advice") for language in ("sh", "toml", "python")
    )
    subprocess.run(["sh", "-ec", first], check=True)
    Path("stock/advice.toml").write_text(text)
    subprocess.run(["sh", "-ec", second], check=True)
    exec(code, names := {})
    assert {"advice", "f_msy", "b_lim", "same_tac"} <= set(names["table"]["option"])
    assert "MSY advice rule" in Path("results/advice/report.html").read_text(encoding="utf-8")


@pytest.mark.xdist_group("sam")
@pytest.mark.skipif(sys.platform == "win32", reason="runs shell commands")
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for block in blocks("tutorial.md", "[a-z]+"):
        if block.startswith("shoal"):
            subprocess.run(["sh", "-ec", block], check=True)
        elif block.startswith("from"):
            exec(block, {})
        else:
            with Path("stock/mine.toml").open("a") as file:
                file.write(block)
    assert Path("results/mine/figures/kobe.png").exists() and Path("kobe.pdf").exists()
    for block in blocks("results.md", "python", "From Python"):
        exec(block, {})


def test_the_new_model(tmp_path, monkeypatch):
    (code,), (text,) = (blocks("new-model.md", language) for language in ("python", "toml"))
    (tmp_path / "delay_difference.py").write_text(code)
    monkeypatch.setattr(models, "__path__", [*models.__path__, str(tmp_path)])
    results = run_study(Study(tomllib.loads(text), saury().folder), tmp_path / "out")
    assert results.converged and set(results.fits["run"]) == {"base", "retrospective", "bootstrap"}
    assert len(results.mohn) == 1 and (tmp_path / "out/figures/retrospective.png").exists()
    survey = results.observations.query("index == 'survey'")
    assert survey["expected"].to_numpy() == pytest.approx(
        column(results.series, scenario="base", run="base", quantity="biomass")[-13:]
    )
    assert abs(survey["residual"].mean()) < 0.1


@pytest.mark.parametrize(
    ("page", "heading"),
    [
        ("weights.md", None),
        ("advice.md", "Reference points"),
        ("advice.md", "Projections"),
        ("diagnostics.md", None),
    ],
)
def test_pieces_of_studies_are_valid(page, heading):
    grid = {"mortality": {"low": {}, "usual": {}, "high": {"data": {"natural_mortality": 0.5}}}}
    found = blocks(page, "toml", heading)
    assert found
    for block in found:
        assert check_weights(prepare(sam(grid=grid, **tomllib.loads(block)))) == []


def test_the_pieces_that_estimate_biology_are_valid():
    pieces = blocks("sam.md", "toml", "Estimating M, weights and maturity")
    assert len(pieces) == 2
    for block in pieces:
        assert prepare(sam(**tomllib.loads(block))).assessments[0].model.process is not None


def test_commands_parse():
    commands = typer.main.get_command(cli.app).commands
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    own = [shlex.split(line, comments=True) for line in lines if line.startswith("shoal ")]
    assert len(own) > 8
    for _, name, *rest in own:
        commands[name].make_context(name, rest)


def anchors(page):
    """What GitHub makes of the page's headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text("utf-8")


def test_the_pages_that_the_source_names_exist():
    folders = ("kernels", "scenarios", "ensemble", "scripts", "containers")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*")]
    texts = [file.read_text("utf-8") for file in files if file.suffix in (".py", ".toml", ".sh")]
    named = set(re.findall(r"docs/([\w-]+\.md)", "".join(texts)))
    assert named and named <= {page.name for page in PAGES}
