"""Evaluations as a user runs them: bad input, own rules, resuming, Ray and the examples."""

import contextlib
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from closed_loops import pool_study
from fake_ray import FakeRay, RayError
from helpers import ROOT, column, example, run_study, sam, value

from shoal.ensemble import InputError, Study, load, run
from shoal.ensemble.engine.cluster import Cluster
from shoal.ensemble.report.figures.evaluation import FIGURES
from shoal.ensemble.runner import run_study as run_with_progress
from shoal.scenarios import register_model, register_rule
from shoal.scenarios.preparation.prepare import prepare

RULE = {"kind": "ices", "f": 0.4, "trigger": 50}
FULL = {"estimator": "full", "rule": RULE}
RATE = {"estimator": "empirical", "rule": {"kind": "index_rate", "index": "survey", "ratio": 0.3}}
PLUGIN = """
def share(seen, ratio):
    return ratio * seen.indices["survey"][-1] * {}

RULES = {{"share": share}}
"""


@pytest.fixture(autouse=True)
def no_rules(monkeypatch):
    monkeypatch.setattr("shoal.scenarios.study.rules.registered", {})


@pytest.mark.parametrize(
    ("procedure", "table", "message"),
    [
        ({"estimator": "ful"}, {}, "procedures.one.estimator.kind: 'ful' is not valid"),
        ({"estimator": "shortcut"}, {}, "estimator.sd: a shortcut needs"),
        ({"estimator": {"kind": "full", "sd": 0.1}}, {}, "does not use it"),
        ({"estimator": {"kind": "full", "scenario": "bas"}}, {}, "Did you mean `base`"),
        ({"estimator": "empirical"}, {}, "needs an estimate of the stock"),
        ({"rule": RULE | {"gain": 1}}, {}, "rule.gain: the rule `ices` does not use it"),
        ({"rule": {"kind": "constant", "f": 1, "catch": 1}}, {}, "exactly one of"),
        ({"rule": {"kind": "custom", "name": "mine"}}, {}, "there is no rule `mine`"),
        (RATE, {"ended": ["survey"]}, "no index `survey` that goes on"),
        ({"tac_change": [20, 25]}, {}, "as shares"),
        ({"banking": 0.1}, {}, "banking: unknown key"),
        ({"data_lag": {"catch": 0}}, {}, "a lag of 1 or more"),
        ({"data_lag": {"surve": 1}}, {}, "Did you mean `survey`"),
        ({"data_lag": {"catch": 3}}, {}, "a catch that is not yet known"),
        ({"management_lag": 2}, {}, "may not be longer"),
        ({"tuning": {"grid": {"ff": [1]}}}, {}, "Did you mean `f`"),
        ({"tuning": {"grid": {"trigger": [-1]}}}, {}, "tuning.trigger: -1.0 is not valid"),
        ({"tuning": {"grid": {"f": [1]}, "period": "long"}}, {}, "no period `long`"),
        ({}, {"periods": {"long": [11, 20]}}, "within years 1 to 10"),
        ({}, {"first_tac": [1, 2]}, "a list needs 1"),
        ({}, {"robustness": {"poor": {"recruitment": 0.5}}}, "`base` has none"),
    ],
)
def test_bad_input_is_refused_before_any_fit(tmp_path, procedure, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        prepare(pool_study(tmp_path, procedures={"one": FULL | procedure}, evaluation=table))


def test_an_estimator_needs_data_that_every_truth_gives():
    procedures = {"one": FULL | {"estimator": {"kind": "full", "scenario": "vpa"}}}
    study = example("mackerel-sim-families", evaluation={"first_tac": 1}, procedures=procedures)
    with pytest.raises(InputError, match="which `production` does not have"):
        prepare(study)


def test_a_faulty_rule_is_refused_with_its_line(tmp_path):
    register_rule(lambda seen: seen.stock if seen.stock > 1 else 0, "branches")
    procedures = {"one": FULL | {"rule": {"kind": "custom", "name": "branches"}}}
    with pytest.raises(InputError, match=r"`branches`: could not be run.*test_studies\.py"):
        prepare(pool_study(tmp_path, procedures=procedures))


def test_the_pieces_of_the_manual_are_valid():
    text, settings = (ROOT / "docs/evaluation.md").read_text(encoding="utf-8"), {}
    (code,) = re.findall(r"^```python\n(.*?)^```", text, re.M | re.S)
    exec(code, scope := {})
    for name, function in scope["RULES"].items():
        register_rule(function, name)
    settings = tomllib.loads("".join(re.findall(r"^```toml\n(.*?)^```", text, re.M | re.S)))
    assert len(prepare(sam(**settings)).procedures) > 3


@pytest.mark.slow
def test_a_stopped_run_goes_on_and_a_new_procedure_reruns_no_other(tmp_path):
    keys, out = {"evaluation": {"replicates": 200}, "procedures": {"one": FULL}}, tmp_path / "out"
    totals, counted = [], []

    def stopping(total):
        def finished(_):
            counted.append(1)
            if len(counted) == 700:
                raise RuntimeError("stopped")

        totals.append(total)
        return contextlib.nullcontext(finished)

    with pytest.raises(RuntimeError, match="stopped"):
        run_with_progress(pool_study(tmp_path, **keys), out, device="cpu", progress=stopping)
    resumed = run(pool_study(tmp_path, **keys), out, device="cpu", report=False)
    assert totals == [2001] and 700 <= resumed.manifest["fits_reused"] < 2001
    whole = run_study(pool_study(tmp_path, **keys))
    pd.testing.assert_frame_equal(resumed.evaluation_paths, whole.evaluation_paths)
    assert set(whole.evaluation["procedure"]) == {"no_fishing", "perfect_knowledge", "one"}

    keys["procedures"] = {"slow": FULL | {"interval": 5}, "one": FULL}
    more = run(pool_study(tmp_path, **keys), out, device="cpu", report=False)
    assert (more.manifest["fits_reused"], more.manifest["fits_made"]) == (2001, 400)
    pd.testing.assert_frame_equal(load(out).evaluation_paths, more.evaluation_paths)


@pytest.mark.slow
def test_a_plugins_rule_and_a_robustness_set(plugins):
    own = RATE | {"rule": {"kind": "custom", "name": "share", "parameters": {"ratio": 0.3}}}
    keys = {"procedures": {"built_in": RATE, "own": own}}
    keys["evaluation"] = {"robustness": {"creep": {"catchability_creep": 0.05}}}
    for factor in (1, 0.5):  # an edited rule is run again
        (plugins / "mine.py").write_text(PLUGIN.format(factor))
        register_model(plugins / "mine.py")
        found = run(pool_study(plugins, **keys), plugins / "out", device="cpu", report=False)
        first, second = (
            column(found.evaluation_paths, "tac", procedure=name, year=2022)
            for name in keys["procedures"]
        )
        assert second == pytest.approx(factor * first)
    tac = {"procedure": "built_in", "quantity": "tac", "year": 2023}
    usual, crept = (
        value(found.evaluation_years, set=name, **tac) for name in ("reference", "creep")
    )
    assert crept == pytest.approx(1.05 * usual)


@pytest.mark.slow
def test_ray_gives_the_same_paths_though_a_worker_dies(tmp_path, monkeypatch):
    calls = []

    def before(actor, method):
        """It dies at its first call after the base fit."""
        if method == "fit" and evaluating and not calls:
            calls.append("died")
            raise RayError("died")

    evaluating, run_tasks = [], Cluster.run
    monkeypatch.setattr(Cluster, "run", lambda *given: (evaluating.append(1), run_tasks(*given)))
    ray = FakeRay({"CPU": 1}, before=before).install(monkeypatch)
    study = pool_study(tmp_path, evaluation={"replicates": 100}, procedures={"one": FULL})
    found = run(study, ray="local", device="cpu")
    pd.testing.assert_frame_equal(found.evaluation_paths, run_study(study).evaluation_paths)
    assert "died" in calls and len(ray.actors) == 2


@pytest.mark.slow
def test_the_mackerel_example(tmp_path):
    found = run_study(example("mackerel-sim-evaluation", evaluation={"replicates": 40}), tmp_path)
    assert value(found.evaluation, procedure="full", period="all", statistic="failed_fits") < 0.01
    catch = {"procedure": "full", "period": "long", "statistic": "catch", "scenario": "ensemble"}
    assert value(found.evaluation_sets, set="poor_recruitment", **catch) < value(
        found.evaluation_sets, set="reference", **catch
    )
    assert all((tmp_path / "figures" / f"{name}.png").exists() for name in FIGURES)
    for name, x, y, scale in (
        ("trade_off", "risk_3", "catch", 100),
        ("kobe", "b_over_bmsy_median", "f_over_fmsy_median", 1),
    ):
        lines = found.figure(f"evaluation_{name}").axes[1].lines
        dots = np.vstack([line.get_xydata() for line in lines if line.get_marker() == "o"])
        table = [column(found.evaluation, period="long", statistic=one) for one in (x, y)]
        assert dots == pytest.approx(np.column_stack([scale * table[0], table[1]]))


@pytest.mark.slow
def test_hyperstable_cpue_misleads_the_estimator_of_the_saury_example():
    found = run_study(Study.from_example("saury-evaluation")).evaluation_paths
    low = found[found["b_over_bmsy"] < 0.5]
    misled, aware = (
        np.nanmedian(column(low, "stock_error", procedure=x)) for x in ("misled", "aware")
    )
    assert misled > aware + 0.2
