"""`shoal index`, its folder and report, and the study that reads its indices."""

import re
import runpy
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import small_stock
from helpers import ROOT, column, copied, example, run_study
from logbooks import logbook, recipe
from numpy.testing import assert_allclose
from scipy.optimize import minimize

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


def test_a_cv_column_that_is_not_used_is_noticed_and_a_gap_in_it_takes_the_largest(tmp_path):
    folder = copied("logbook-sim", tmp_path)
    (plain, *_) = prepare(example("logbook-sim", folder=folder, without=["indices"])).assessments
    assert plain.model.known_variance is None and 'cv = "cv"' in " ".join(plain.notices)
    table = pd.read_csv(folder / "indices.csv")
    table.loc[2, "cv"] = np.nan
    table.to_csv(folder / "indices.csv", index=False)
    gap, whole, _ = prepare(Study.from_file(folder / "study.toml")).assessments
    cvs = table["cv"][:24]
    assert_allclose(np.ravel(gap.model.known_variance)[:24], cvs.fillna(cvs.max()) ** 2)
    assert f"no CV for 2003, so the index's largest, {cvs.max():.3g}," in " ".join(gap.notices)
    assert "no CV" not in " ".join(whole.notices)
    table.assign(cv=np.nan).to_csv(folder / "indices.csv", index=False)
    with pytest.raises(InputError, match="no number for this index"):
        prepare(Study.from_file(folder / "study.toml"))


@pytest.mark.parametrize("model", ["sam", "vpa", "two_age", "asap"])
def test_other_models_read_each_candidate_and_say_that_they_leave_the_cvs(tmp_path, model):
    given = small_stock.tables(2 if model == "two_age" else 4) | {"indices": "indices.csv"}
    names, keys = ["tonnage_glm", "vessel_glm"], {}
    if model == "two_age":
        del given["maturity_at_age"], given["natural_mortality"]
        given["spawning_weight_at_age"] = given["weight_at_age"]
        keys["two_age"] = {"natural_mortality": 1, "priors": "none"}
    table = pd.read_csv(EXAMPLE / "indices.csv").query("year <= 2012")
    table.loc[2, "cv"] = np.nan
    table.to_csv(tmp_path / "indices.csv", index=False)
    levels = {name: {"indices": {name: {"measures": "biomass"}}} for name in names}
    study = small_stock.prepared(tmp_path, given, model, indices={}, grid={"cpue": levels}, **keys)
    for name, one in zip(names, study.assessments, strict=True):
        values = small_stock.observations(one)[one.index_rows[name]]
        assert_allclose(np.ravel(values)[:12], table.loc[table["index"] == name, "value"])
        assert 'the column "cv" is read only' in small_stock.said(one)


@pytest.mark.parametrize(
    ("model", "key", "variance_of"),
    [
        ("sam", "precision", lambda model, row: model.spread.scale[row] ** 2),
        ("sam", "known_variance", lambda model, row: model.spread.known[row] ** 2),
        ("asap", "cv", lambda model, row: model.sampling.variance[row]),
    ],
)
def test_sam_and_asap_take_the_cvs(tmp_path, model, key, variance_of):
    given = small_stock.tables(4) | {"indices": "indices.csv"}
    table = pd.read_csv(EXAMPLE / "indices.csv").query("year <= 2012 and index == 'vessel_glm'")

    def built(table, value="cv"):
        table.to_csv(tmp_path / "indices.csv", index=False)
        indices = {"vessel_glm": {"measures": "biomass", key: value}}
        return small_stock.prepared(tmp_path, given, model, indices=indices).assessments[0]

    one = built(gap := table.assign(cv=table["cv"].mask(table["year"] == 2003)))
    found = variance_of(one.model, one.index_rows["vessel_glm"][0])[:12]
    assert_allclose(found, np.log1p(gap["cv"].fillna(gap["cv"].max()) ** 2))
    assert "no CV for 2003" in (said := small_stock.said(one)) and "is read only" not in said
    for wrong, words in (
        (table.drop(columns="cv"), "no column `cv`"),
        (table.assign(cv=0), "is 0"),
    ):
        with pytest.raises(InputError, match=f"{key}.*{words}"):
            built(wrong)
    if model == "sam":
        with pytest.raises(InputError, match="holds the indices themselves"):
            built(table, "indices.csv")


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
    assert "<li>log.csv: the CVs" in page and str(tmp_path) not in page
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


def size_by_a_kalman_filter(index):
    """The mean log biomass under the example's model and priors, linearised year by year."""
    catches, logs = pd.read_csv(EXAMPLE / "catch.csv")["catch"], np.log(index["value"].to_numpy())
    medians = np.log([150_000, 0.4, 0.8, 0.07, 0.1])
    variances = np.log1p(np.square([1, 0.5, 0.2, 0.5, 0.5]))

    def misfit(x):
        capacity, growth, depletion, process_sd, sd, q = np.exp(x)
        spread, total = 0, np.sum((x[:5] - medians) ** 2 / variances)
        for catch, seen, cv in zip(catches, logs, index["cv"], strict=True):
            error, variance = seen - np.log(q * depletion), spread + sd**2 + cv**2
            total += np.log(variance) + error**2 / variance
            now = depletion * np.exp(spread / variance * error)
            depletion = max(now + growth * now * (1 - now) - catch / capacity, 1e-3)
            slope = now * (1 + growth * (1 - 2 * now)) / depletion
            spread = slope**2 * spread * (1 - spread / variance) + process_sd**2
        return total

    start = np.append(medians, logs[0])
    best = minimize(misfit, start, bounds=[(x - 2, x + 2) for x in start]).x
    return logs.mean() - best[5] + best[0]


@pytest.mark.slow
def test_the_example_finds_the_true_stock():
    results, truth = run_study(example("logbook-sim")), pd.read_csv(EXAMPLE / "truth.csv")
    assert results.converged
    for name, index in pd.read_csv(EXAMPLE / "indices.csv").groupby("index"):
        own = {"scenario": name, "run": "base", "quantity": "biomass"}
        biomass, lower, upper = (
            column(results.series, side, **own)[:24] for side in ("estimate", "lower", "upper")
        )
        # These data and priors put the size 0.3 above the truth in logs, with an error of 0.2. So
        # the size is held to another method's estimate, and the trend and intervals to the truth.
        assert np.log(biomass).mean() == pytest.approx(size_by_a_kalman_filter(index), abs=0.02)
        assert np.std(np.log(biomass / truth["biomass"])) < 0.1
        assert truth["biomass"].between(lower, upper).all()


@pytest.mark.slow
def test_a_report_needs_no_jax_and_a_study_nothing_of_the_recipes(tmp_path):
    folder = copied("logbook-sim", tmp_path)
    done = command(folder, "index", "recipe.toml", "--out", "made")
    assert (folder / "made/report.html").exists() and " jax" not in done.stdout
    done = command(folder, "run", "study.toml", "--out", "results", "--no-report")
    assert done.returncode == 0 and done.stdout.splitlines()[-1] == "Loaded: jax"
