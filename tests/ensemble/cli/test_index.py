"""`shoal index`, its folder and report, and the study that reads its indices."""

import re
import runpy
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, column, copied, example, run_study
from logbooks import logbook, recipe
from numpy.testing import assert_allclose

from shoal.ensemble import InputError, Study, make_indices
from shoal.ensemble.report.indices import figures
from shoal.scenarios.examples import example_path
from shoal.scenarios.indices import schema
from shoal.scenarios.indices.tables import COLUMNS
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.schema.fields import Table

EXAMPLE = example_path("logbook-sim").parent
COMMAND = """
import sys
from shoal.ensemble.cli import main
try:
    main()
finally:
    print("Loaded:", *(name for name in sys.modules if name == "jax" or ".indices." in name))
"""


def command(folder, *words):
    words = [sys.executable, "-c", COMMAND, *words]
    return subprocess.run(words, cwd=folder, capture_output=True, encoding="utf-8")


def test_from_the_logbook_to_a_study_without_jax(tmp_path):
    folder = copied("logbook-sim", tmp_path)
    done = command(folder, "index", "recipe.toml", "--out", ".", "--no-report")
    assert done.returncode == 0 and " jax" not in done.stdout, done.stderr
    made, shipped = (pd.read_csv(own / "indices.csv") for own in (folder, EXAMPLE))
    assert list(made) == ["year", "index", "value", "cv"]
    pd.testing.assert_frame_equal(made, shipped, rtol=2e-4)

    prepared = prepare(Study.from_file(folder / "study.toml"))
    for assessment, (name, own) in zip(
        prepared.assessments, made.groupby("index", sort=False), strict=True
    ):
        assert assessment.name == name and not any('"cv"' in text for text in assessment.notices)
        assert_allclose(np.ravel(assessment.model.known_variance)[:24], own["cv"] ** 2)


def test_a_cv_column_that_is_not_used_is_noticed_and_a_gap_in_it_refused(tmp_path):
    folder = copied("logbook-sim", tmp_path)
    (plain, *_) = prepare(example("logbook-sim", folder=folder, without=["indices"])).assessments
    assert plain.model.known_variance is None and 'cv = "cv"' in " ".join(plain.notices)
    table = pd.read_csv(folder / "indices.csv")
    table.loc[2, "cv"] = np.nan
    table.to_csv(folder / "indices.csv", index=False)
    with pytest.raises(InputError, match="no CV for 2003"):
        prepare(Study.from_file(folder / "study.toml"))


def test_only_its_own_files_are_replaced(tmp_path):
    keys, out = recipe(tmp_path, logbook()), tmp_path / "out"
    make_indices(recipe(tmp_path, logbook(), {"fleet": "area"}), out, report=False)
    assert (out / "by_fleet.csv").exists()
    (out / "notes.txt").write_text("mine")
    make_indices(keys, out, report=False)
    assert not (out / "by_fleet.csv").exists() and (out / "notes.txt").exists()
    (tmp_path / "indices.csv").write_text("mine")
    with pytest.raises(InputError, match=r"indices\.csv: .*will not replace"):
        make_indices(keys, tmp_path)
    assert (tmp_path / "indices.csv").read_text() == "mine"


def test_the_report_shows_the_tables_and_names_stay_text(tmp_path):
    rows = logbook().replace({"A": "=<b>1", "B": r"$\nonsense$"})
    keys = recipe(tmp_path, rows, {"fleet": "area"}, {"name": "<i>Mine"}, terms=["year", "area"])
    made = make_indices(keys, tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    shown = re.findall(r'id="figure-([a-z]+)', page)
    assert shown == ["standardised", "fleets", "steps", "effects", "residuals"]
    assert "<b>1" not in page and "<i>Mine" not in page and f"{made.models['aic'][0]:,.1f}" in page
    assert ",'=<b>1," in (tmp_path / "out/effects.csv").read_text()
    index, nominal = figures.standardised(made).axes[0].lines
    assert_allclose(index.get_ydata(), made.indices["value"])
    sums = rows.groupby("year")[["catch", "hours"]].sum()
    logs = np.log(sums["catch"] / sums["hours"])
    assert_allclose(nominal.get_ydata(), np.exp(logs - logs.mean()))


def test_the_manual_has_every_key_and_file_and_its_recipes_are_valid():
    page = (ROOT / "docs/indices.md").read_text(encoding="utf-8")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    tables = [t for t in vars(schema).values() if isinstance(t, type) and issubclass(t, Table)]
    assert {key for table in tables for key in table.model_fields} | set(COLUMNS) <= words
    first, *others = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", page, re.DOTALL))
    for keys in (keys for keys in [first, *others] if "data" not in keys):
        schema.RecipeTable.model_validate(first | keys)


@pytest.mark.slow
def test_the_example_is_what_its_script_writes(tmp_path):
    folder = copied("logbook-sim", tmp_path)
    runpy.run_path(str(ROOT / "scripts/simulate_logbook.py"))["write_example"](folder)
    for path in EXAMPLE.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(folder / path.name), pd.read_csv(path), rtol=2e-4)


@pytest.mark.slow
def test_the_example_finds_the_true_stock():
    results, truth = run_study(example("logbook-sim")), pd.read_csv(EXAMPLE / "truth.csv")
    assert results.converged
    for name in ("tonnage_glm", "vessel_glm", "tonnage_gam"):
        own = {"scenario": name, "run": "base", "quantity": "biomass"}
        biomass, lower, upper = (
            column(results.series, side, **own)[:24] for side in ("estimate", "lower", "upper")
        )
        # A relative index gives the trend; the stock's size is far less sure.
        assert np.std(np.log(biomass / truth["biomass"])) < 0.1
        assert truth["biomass"].between(lower, upper).all()


@pytest.mark.slow
def test_a_report_needs_no_jax_and_a_study_nothing_of_the_recipes(tmp_path):
    folder = copied("logbook-sim", tmp_path)
    done = command(folder, "index", "recipe.toml", "--out", "made")
    assert (folder / "made/report.html").exists() and " jax" not in done.stdout
    done = command(folder, "run", "study.toml", "--out", "results", "--no-report")
    assert done.returncode == 0 and done.stdout.splitlines()[-1] == "Loaded: jax"
