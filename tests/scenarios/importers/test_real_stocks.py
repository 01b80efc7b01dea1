"""Assessments that are in use, against the stockassessment package's own fits."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import manual
import numpy as np
import pandas as pd
import pytest
from helpers import engine_for, member_of, sampling

from shoal.ensemble import Study
from shoal.ensemble.appraisal.imported import comparison
from shoal.ensemble.runs.plan import fit_bases
from shoal.scenarios.importers.sam import import_assessment
from shoal.scenarios.importers.sam.rscript import read_saved

STOCKS = [
    "cod-arctic-2022",
    "cod-northsea-biology",
    "cod-northsea-extrasd",
    "cod-northsea-us",
    "had-arctic",
    "her-norwegian-2025",
    "her-westbaltic-2026",
    "her-westbaltic-fleets",
    "mac-atlantic",
    "pok-northsea-2025",
    "tur-northsea-2018",
    "yel-newengland-limit",
    "saved-fits/mackerel.RData",
    "saved-fits/yellowtail.RData",
]


def study_and_answer(shared, tmp_path, stock):
    path = shared / "cases/sam" / stock
    if path.is_file() and not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    import_assessment(path, out := tmp_path / "study.toml")
    if path.is_dir():
        return Study.from_file(out), json.loads((path / "expected.json").read_bytes())
    fit = read_saved(path, None, [], None)["fit"]
    is_ssb = np.array(fit["sdrep"]["value"].names) == "logssb"
    ssb = np.exp(fit["sdrep"]["value"].numbers[is_ssb])
    return Study.from_file(out), {
        "objective": fit["opt"]["objective"].numbers[0],
        "n_parameters": len(fit["opt"]["par"]),
        "years": fit["data"]["years"].numbers.tolist(),
        "ssb": ssb,
        "ssb_se": ssb * fit["sdrep"]["sd"].numbers[is_ssb],
    }


@pytest.mark.parametrize("stock", STOCKS)
def test_a_stock_has_the_years_and_parameters_of_the_package(shared, tmp_path, stock):
    study, expected = study_and_answer(shared, tmp_path, stock)
    member = member_of(study)
    assert list(member.assessment.years) == expected["years"]
    assert member.estimated.sum() == expected["n_parameters"]


@pytest.mark.slow
@pytest.mark.parametrize("stock", sampling(STOCKS, "cod-northsea-extrasd"))
def test_a_stock_has_the_fit_of_the_package(shared, tmp_path, float64, stock):
    study, expected = study_and_answer(shared, tmp_path, stock)
    engine = engine_for(study)
    fit = fit_bases(engine)[0].base
    assert fit.converged, (fit.status, fit.message, fit.objective)
    ssb, se = fit.estimates.series["ssb"][:2]
    errors = [np.abs(ssb / expected["ssb"] - 1).max(), np.abs(se / expected["ssb_se"] - 1).max()]
    print(
        f"| {stock} | {fit.n_parameters} | {expected['objective']:.4f} | {fit.objective:.4f} "
        f"| {errors[0]:.3%} | {errors[1]:.2%} | {fit.at_limit}"
    )
    assert fit.objective == pytest.approx(expected["objective"], abs=0.01)
    assert errors[0] < 0.005
    assert errors[1] < 0.03
    if stock.startswith("saved-fits/"):  # a folder has no answer to import
        assert "agrees with stockassessment" in comparison(engine.prepared.imported, [fit])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="runs shell commands")
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_manual_goes_from_a_saved_fit_to_an_ensemble(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    shutil.copy(shared / "cases/sam/saved-fits/yellowtail.RData", "fit.rds")
    page = manual.section("coming-from.md", "From a SAM fit to an ensemble")
    said = ""
    for language, block in re.findall(r"^```(sh|toml)\n(.*?)^```", page, re.M | re.S):
        if language == "sh":
            said += subprocess.check_output(["sh", "-ec", block], text=True)
        else:
            with Path("stock.toml").open("a", encoding="utf-8") as file:
                file.write(block)
    print(said)
    assert "`base` agrees with stockassessment 0.5.4" in said
    assert "`usual/imported` agrees with stockassessment 0.5.4" in said
    weights = pd.read_csv("results/ensemble/weights.csv")
    assert list(weights["status"]) == ["converged"] * 9
    assert weights["weight"].sum() == pytest.approx(1)
