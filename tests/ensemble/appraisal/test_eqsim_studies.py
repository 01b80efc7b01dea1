"""EqSim in whole studies: its keys, its tables, and the ensemble's points."""

import json
import tomllib

import jax
import manual
import numpy as np
import pandas as pd
import pytest
from helpers import changed, column, example, member_of, run_study, sam, value, vpa

from shoal.ensemble import InputError, Study, load
from shoal.ensemble.appraisal.advice.eqsim import eqsim_of
from shoal.ensemble.appraisal.advice.eqsim.history import history_of
from shoal.ensemble.engine.fit import Fit, Joint
from shoal.ensemble.results.columns import where
from shoal.ensemble.runs.scenario_fits import ScenarioFits
from shoal.kernels.laplace.status import Status
from shoal.scenarios.preparation.prepare import prepare

POINTS = ["f_msy_eqsim", "f_msy_lower", "f_msy_upper", "f_p05", "f_lim"]
B_LIM = 900_000


def with_eqsim(study, **keys):
    points = {"b_lim": B_LIM, "b_trigger": 1.4 * B_LIM, "eqsim": keys}
    return changed(study, reference_points=points, ensemble={"draws": 400})


def point(results, name, scenario="base"):
    return value(results.reference_points, scenario=scenario, quantity=name)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"curves": ["hockey"]}, "curves.*segmented"),
        ({"curves": []}, "curves"),
        ({"f_cv": 21.2}, "f_cv"),
        ({"f_phi": 1}, "f_phi"),
        ({"fcv": 0.2}, "Did you mean `f_cv`"),
        ({"years": 50}, "kept_years.*fewer than the 50"),
        ({"replicates": 20_000, "f_steps": 200}, "replicates.*50 million"),
        ({"curves": ["ricker"], "break_point": 5}, "break_point.*segmented"),
        (
            {"break_point": 5, "given_curve": {"kind": "ricker", "a": 1, "b": 1, "sd": 0}},
            "Keep one",
        ),
        ({"recruitment_years": [1900, 2000]}, "recruitment_years.*choose years within"),
        ({"recruitment_years": [2000, 2004], "without_years": [2001]}, "4 years of recruits"),
        ({"without_years": [1900]}, "without_years.*1900"),
    ],
)
def test_a_wrong_key_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        prepare(with_eqsim(sam(), **keys))


def test_the_manuals_pieces_are_valid():
    blocks = manual.blocks("advice.md", "toml", "EqSim")
    assert blocks
    for block in blocks:
        (one,) = prepare(sam(**tomllib.loads(block))).assessments
        assert one.scenario.settings.reference_points.eqsim


@pytest.mark.slow
def test_cod(shared, tmp_path):
    """Shoal's own fit, bootstrap and grid, against the package on stockassessment's fit."""
    results = run_study(Study.from_file(shared / "studies/cod_advice.toml"))
    results.save(tmp_path / "out", report=False)
    results, folder = load(tmp_path / "out"), shared / "cases/advice/cod_eqsim_fitted"
    expected = json.loads((folder / "expected.json").read_text())["runs"]["advice_error"]
    for name in POINTS[:3]:
        wanted = expected[name.removesuffix("_eqsim")]
        assert point(results, name) == pytest.approx(wanted["value"], abs=wanted["atol"])
    assert min(point(results, "f_p05"), point(results, "f_lim")) > 0.9
    pairs, wanted = (
        where(results.eqsim_recruits, kind="pair"),
        pd.read_csv(folder / "stock_recruit.csv"),
    )
    assert pairs["year"].tolist() == (wanted["spawning_year"] + 1).tolist()
    assert pairs[["ssb", "recruitment"]].to_numpy() == pytest.approx(
        wanted.to_numpy()[:, 1:], rel=2e-3
    )
    assert [point(results, n, "ensemble") for n in POINTS] == [point(results, n) for n in POINTS]


@pytest.mark.slow
def test_cods_equilibria_from_shoals_own_fit(shared):
    curve = {"kind": "segmented", "a": 3.66, "b": 160000, "sd": 0}
    keys = {"given_curve": curve, "biology": "mean", "selectivity": "mean", "f_cv": 0}
    keys |= {"highest_f": 0.6, "f_steps": 20, "replicates": 100}
    study = Study.from_file(shared / "studies/cod_advice.toml")
    points = study.to_dict()["reference_points"] | {"eqsim": keys}
    results = run_study(changed(study, ("advice", "reference_points"), reference_points=points))
    rows = pd.read_csv(shared / "cases/advice/cod_eqsim_given/equilibria.csv")
    rows = rows.query("b_trigger == 0 and f < 0.61")
    for name in ("ssb", "catch", "landings"):
        found = column(results.eqsim_runs, name, scenario="base", step="advice_error")
        assert found == pytest.approx(rows[name], rel=1e-3), name


@pytest.mark.slow
def test_scenarios_and_their_ensemble():
    grid = {"m": {"usual": {}, "low": {"data": {"natural_mortality": 0.25}}}}
    weights = {"weights": {"usual": 0.7, "low": 0.3}}
    study = with_eqsim(sam(grid=grid), highest_f=2.5, without_years=[2000])
    results = run_study(changed(study, ensemble=weights))

    def run(scenario, name, step="advice_rule"):
        return column(results.eqsim_runs, name, scenario=scenario, step=step)

    mixed = 0.7 * run("usual", "p_below_b_lim") + 0.3 * run("low", "p_below_b_lim")
    assert run("ensemble", "p_below_b_lim") == pytest.approx(mixed, abs=0.025)
    assert mixed.max() > 0.5
    for name in ("usual", "low", "ensemble"):
        risk = np.interp(point(results, "f_p05", name), run(name, "f"), run(name, "p_below_b_lim"))
        assert risk == pytest.approx(0.05)
    own = where(results.eqsim_recruits, scenario="usual")
    assert column(own, "year", kind="left_out").tolist() == [2000]
    assert column(results.eqsim_curves, "weight", scenario="usual").sum() == pytest.approx(1)


@pytest.mark.slow
def test_the_assessments_uncertainty_is_that_of_its_draws():
    """With no other error, unfished SSB per recruit is known, and the yield is each draw's own."""
    curve = {"kind": "segmented", "a": 1e9, "b": 1e-3, "sd": 0}
    keys = {"given_curve": curve, "f_cv": 0, "selectivity": "mean", "biology": "mean"}
    keys |= {"highest_f": 1.0, "f_lim_curve": "same"}
    grid = {
        "error": {
            "none": {},
            "own": {"reference_points": {"eqsim": {"assessment_uncertainty": True}}},
        }
    }
    results = run_study(with_eqsim(sam(grid=grid), **keys))
    none, own = (where(results.eqsim_runs, scenario=n, step="no_error") for n in ("none", "own"))
    assert none["ssb_q05"].to_numpy() == pytest.approx(none["ssb_q95"], rel=1e-6)
    assert (own["ssb_q05"] < none["ssb"].to_numpy())[1:].all()
    assert (own["ssb_q95"] > none["ssb"].to_numpy())[1:].all()
    assert own["ssb"].to_numpy() == pytest.approx(none["ssb"], rel=0.03)
    spr0 = where(results.reference_points, scenario="none", quantity="spr0")
    assert none["ssb"].iloc[0] == pytest.approx(1e6 * spr0[spr0["year"].isna()]["estimate"].item())


@pytest.mark.slow
def test_a_vpa_without_draws_says_that_it_has_no_uncertainty_to_carry():
    results = run_study(with_eqsim(vpa(), assessment_uncertainty=True, replicates=128))
    assert 0 < point(results, "f_msy_lower") <= point(results, "f_msy_eqsim")
    assert any("from its estimate alone" in notice for notice in results.notices)


@pytest.mark.slow
def test_no_advice_is_given_if_eqsim_finds_no_fmsy():
    study = with_eqsim(vpa(advice={}), replicates=128, highest_f=0.02)
    results = run_study(study)
    assert where(results.reference_points, quantity="f_msy_eqsim").empty and results.advice.empty
    assert any("since EqSim gave it no Fmsy" in notice for notice in results.notices)
    assert len(run_study(changed(study, advice={"f_msy": 0.3})).advice)


@pytest.mark.slow
def test_the_long_run_has_the_recruits_lag_even_if_the_model_has_no_curve(float64):
    study = example("mackerel-sim", ("grid", "runs", "ensemble", "sam"), sam={"recruit_age": 2})
    member = member_of(with_eqsim(study))
    theta = member.assessment.starts(len(member.estimated))[0]
    joint = Joint(theta[None], member.assessment.states[None])
    history = history_of(Fit(member, Status.CONVERGED), joint, jax.devices("cpu")[0], [])
    assert member.problem.model.recruits_from == "last_year"
    assert history.layout.recruit_age == 2


def test_a_weighted_fbar_has_no_points():
    keys = {"model": "asap", "asap": {"fbar_weighting": "numbers"}}
    study = example("mackerel-sim-comparison", ("grid", "runs", "sam", "vpa"), **keys)
    one = ScenarioFits(Fit(member_of(with_eqsim(study)), Status.CONVERGED))
    member = one.base.member
    theta = member.assessment.starts(len(member.estimated))[0]
    joint = Joint(theta[None], member.assessment.states[None])
    assert eqsim_of(one, joint, B_LIM, None, jax.devices("cpu")[0]) is None
    assert "Remove `asap.fbar_weighting`" in one.notices[-1]


@pytest.mark.slow
def test_a_model_without_ages_has_no_points_and_nor_has_its_ensemble():
    study = example("mackerel-sim-families", ("runs", "ensemble"))
    results = run_study(with_eqsim(study, replicates=128))
    assert 0 < results.eqsim_runs["scenario"].nunique() < len(results.weights)
    assert where(results.reference_points, scenario="ensemble", quantity=POINTS).empty
    text = " ".join(results.notices)
    assert "`production` has no such points" in text and "ensemble has no EqSim points" in text
