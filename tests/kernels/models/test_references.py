"""The validation studies against frasam, stockassessment, frasyr and JAGS."""

import json

import numpy as np
import pytest
from helpers import changed, column, run_study, value

from shoal.ensemble import Study
from shoal.ensemble.hardware import programs


def study(shared, name, **patch):
    return changed(Study.from_file(shared / f"studies/{name}.toml"), **patch)


def references(shared, name, results):
    """Each stored answer that the results have, with the keys of its rows."""
    for key, known in json.loads((shared / f"reference/{name}.json").read_text()).items():
        scenario, _, cut = key.partition("_peel")
        keys = {
            "scenario": scenario,
            "run": "retrospective" if cut else "base",
            "replicate": int(cut or 0),
        }
        if scenario in set(results.fits["scenario"]) and keys["run"] in set(results.fits["run"]):
            yield known, keys


def check_mackerel_sam(shared, results):
    checked = list(references(shared, "mackerel_sam", results))
    for known, keys in checked:
        assert value(results.fits, "objective", **keys) == pytest.approx(known["nll"], abs=0.001), (
            keys
        )
        assert value(results.fits, "n_parameters", **keys) == known["n_parameters"]
        pairs = {"ssb": "ssb_t", "biomass": "biomass_t", "recruitment": "recruits_million"}
        if "ssb_bias_corrected_t" in known:
            pairs["ssb_bias_corrected"] = "ssb_bias_corrected_t"
        for quantity, key in pairs.items():
            assert column(results.series, quantity=quantity, **keys) == pytest.approx(
                known[key], rel=0.005
            ), keys
        assert column(results.series, "se", quantity="ssb", **keys) == pytest.approx(
            known["ssb_se_t"], rel=0.02
        ), keys
    return len(checked)


def fitting_programs():
    return {key for key in programs._programs if key[0].__name__ in ("advance", "summarise")}


def test_mackerel_sam_and_its_diagnostics_share_one_program(shared):
    before = fitting_programs()
    results = run_study(study(shared, "mackerel_sam"))
    assert check_mackerel_sam(shared, results) == 7
    assert list(results.weights["weight"]) == pytest.approx([0.353, 0.647], abs=0.0006)
    stored = json.loads((shared / "reference/mackerel_sam.json").read_text())
    ratios = [
        stored[f"base_peel{k}"]["ssb_t"][-1] / stored["base"]["ssb_t"][-1 - k] for k in range(1, 6)
    ]
    assert value(results.mohn, "rho", scenario="base", quantity="ssb") == pytest.approx(
        np.mean(ratios) - 1, abs=0.002
    )
    assert len(fitting_programs() - before) <= 2

    before = fitting_programs()
    runs = {"hindcast": 5, "jitter": 20, "leave_one_out": True, "self_test": 50}
    more = run_study(study(shared, "mackerel_sam", runs=runs))
    counts = {
        "base": 2,
        "retrospective": 10,
        "hindcast": 10,
        "jitter": 40,
        "leave_one_out": 8,
        "self_test": 100,
    }
    assert more.fits["run"].value_counts().to_dict() == counts
    assert (more.fits["status"] == "converged").mean() > 0.9 and len(more.hindcast) == 2 * 4 * 5
    assert fitting_programs() == before


def test_the_mackerel_grid_converges(shared):
    fits = run_study(study(shared, "mackerel_grid")).fits
    assert len(fits) == 528 and (fits["status"] == "converged").mean() >= 0.99


@pytest.mark.slow
def test_mackerel_sam_variants(shared):
    assert check_mackerel_sam(shared, run_study(study(shared, "mackerel_sam_variants"))) == 13


def test_north_sea_cod(shared):
    results = run_study(study(shared, "north_sea_cod", projection={"years": 2}))
    ((known, keys),) = references(shared, "north_sea_cod_sam", results)
    assert value(results.fits, "objective") == pytest.approx(145.5167, abs=0.0001)
    assert value(results.fits, "n_parameters") == known["n_parameters"]
    for quantity, key in (("ssb", "ssb"), ("fbar", "fbar"), ("recruitment", "recruits")):
        estimate, se = (
            column(results.series, name, quantity=quantity, **keys) for name in ("estimate", "se")
        )
        assert estimate == pytest.approx(known[key], rel=0.005)
        if key != "recruits":
            assert se / estimate == pytest.approx(known[f"log_{key}_se"], rel=0.02)
    assert list(column(results.risk, "year", scenario="base")) == [2015, 2016]


def test_mackerel_vpa(shared):
    results = run_study(study(shared, "mackerel_vpa"))
    checked = list(references(shared, "mackerel_vpa", results))
    for known, keys in checked:
        assert value(results.fits, "objective", **keys) == pytest.approx(
            known["objective"], abs=0.001
        ), keys
        assert column(results.series, quantity="ssb", **keys) == pytest.approx(
            known["ssb_t"], rel=0.005
        ), keys
    assert len(checked) == 9 and results.fits["aic"].isna().all()
    assert set(results.status["basis"]) == {"proxy F40%SPR"}
    assert "b_msy" not in set(results.reference_points["quantity"])


def check_saury(shared, results):
    for known, keys in references(shared, "saury_production", results):
        draws = results.draws.sel(scenario=keys["scenario"])
        middle, ends = (0.12, 0.2) if keys["scenario"] == "q_free" else (0.05, 0.08)
        for key, stored in known.items():
            if key == "q.survey" and keys["scenario"] == "q_fixed_1":
                continue
            name, _, year = key.replace("h_over_hmsy", "f_over_fmsy").rpartition("_")
            drawn = draws[name].sel(year=int(year)) if year.isdigit() else draws[key]
            low, median, high = np.quantile(drawn, [0.1, 0.5, 0.9])
            assert median == pytest.approx(stored["median"], rel=middle), (keys, key)
            assert [low, high] == pytest.approx([stored["q10"], stored["q90"]], rel=ends), (
                keys,
                key,
            )


JAGS_RISK = {
    False: [[0.01, 0.01], [0.03, 0.06], [0.07, 0.23]],
    True: [[0.11, 0.04], [0.17, 0.14], [0.26, 0.31]],
}


@pytest.mark.xdist_group("saury")
def test_saury_with_a_fixed_q_and_its_risks(shared, tmp_path):
    for process_error, known in JAGS_RISK.items():
        projection = {"years": 4, "catch_fractions": [0.8, 1.0, 1.2], "recent_years": 5}
        level = {"survey_q": {"q_fixed_1": {"indices": {"survey": {"q": 1}}}}}
        keys = {
            "without": ["grid"],
            "grid": level,
            "projection": projection | {"process_error": process_error},
        }
        results = run_study(study(shared, "saury_production", **keys), tmp_path)
        found = [
            column(results.risk, p, scenario="q_fixed_1", year=2019)
            for p in ("p_overfished", "p_overfishing")
        ]
        assert np.transpose(found) == pytest.approx(np.array(known), abs=0.03)
    check_saury(shared, results)


@pytest.mark.slow
def test_saury_and_its_retrospectives(shared, tmp_path):
    results = run_study(study(shared, "saury_production", runs={"retrospective": 8}))
    assert list(results.fits["status"]) == ["converged"] * 27
    check_saury(shared, results)
    assert list(column(results.mohn, "n_peels", quantity="biomass")) == [8] * 3
    assert results.weights["weight_se"].max() < 0.02
    assert any("q_free: the prior of q.survey is nearly flat" in n for n in results.notices)
    assert set(results.weightings["weighting"]) == {"bayes", "equal", "stacking"}
    results.save(tmp_path, report=False)
    assert (tmp_path / "draws.nc").stat().st_size < 15e6


@pytest.mark.slow
def test_bayesian_sam_agrees_with_the_laplace_fit(shared):
    grid = {"method": {"laplace": {}, "nuts": {"method": "nuts", "nuts": {"effective_size": 400}}}}
    results = run_study(
        study(shared, "mackerel_sam", without=["grid", "runs", "ensemble"], grid=grid)
    )
    assert results.converged
    estimate, se = (
        column(results.series, name, scenario="laplace", quantity="ssb")
        for name in ("estimate", "se")
    )
    assert (
        np.abs((column(results.series, scenario="nuts", quantity="ssb") - estimate) / se).max() < 1
    )
