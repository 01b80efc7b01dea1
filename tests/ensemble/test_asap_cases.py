"""Six assessments, imported and fitted from their own guesses, against ASAP's output."""

import json

import numpy as np
import pytest
from helpers import engine_for, sampling

from shoal.ensemble import Study
from shoal.ensemble.appraisal.advice.reference_points import (
    MSY,
    Basis,
    find_points,
    status_distributions,
)
from shoal.ensemble.appraisal.undetermined import undetermined_notice
from shoal.ensemble.runs.mohn import mohn_rho
from shoal.ensemble.runs.plan import fit_bases
from shoal.ensemble.runs.refits import peels
from shoal.ensemble.uncertainty.joint_draws import with_point
from shoal.scenarios.importers.asap import import_dat_file

pytestmark = pytest.mark.slow

CASES = ("simple", "gom-cod", "tautog", "atlantic-herring", "american-plaice", "pollock")
WITH_ERRORS = ("tautog", "atlantic-herring", "american-plaice")
WITH_PEELS = ("atlantic-herring", "american-plaice")
SERIES = {
    "ssb": "ssb",
    "f_report": "fbar",
    "recruits": "recruitment",
    "jan1_biomass": "biomass",
    "exploitable_biomass": "exploitable_biomass",
}
POINTS = {"Fmax": "f_max", "F01": "f01", "F30": "f_spr_30", "F40": "f_spr_40"}
POINTS |= {"Fmsy": "f_msy", "SSBmsy": "b_msy", "MSY": "msy"}
RATIOS = {"SSB_over_SSBmsy": "b_over_bmsy", "F_over_Fmsy": "f_over_fmsy"}


@pytest.mark.parametrize("name", sampling(CASES, "simple"))
def test_a_case_gives_asaps_results(shared, tmp_path, name):
    folder = shared / "cases" / "asap" / name
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    import_dat_file(folder / "input.dat", tmp_path / "study.toml")
    engine = engine_for(Study.from_file(tmp_path / "study.toml"))
    fit, device = fit_bases(engine)[0].base, engine.local.device
    assert fit.converged, fit.message
    assert fit.objective == pytest.approx(expected["objective"], abs=0.02)
    # The first two cohorts of the plaice's plus group are not determined.
    first = 1996 - expected["years"][0] if name == "american-plaice" else 0
    for theirs, ours in SERIES.items():
        estimate, se = fit.estimates.series[ours][:2]
        np.testing.assert_allclose(estimate, expected[theirs], rtol=1e-3, err_msg=ours)
        if name in WITH_ERRORS:
            errors = expected["standard_errors"][theirs]
            np.testing.assert_allclose(se[first:], errors[first:], rtol=0.02, err_msg=ours)
    if name == "american-plaice":
        assert {"first_numbers.10", "first_numbers.11"} <= fit.undetermined.keys()
        assert "CHANGE ssb in 1980-" in undetermined_notice(fit, device)

    found = find_points(fit, with_point(fit, None), device)
    status = status_distributions(fit, found, Basis(MSY))
    for theirs, value in expected["reference_points"].items():
        ours = (
            found.points[POINTS[theirs]][0]
            if theirs in POINTS
            else status["series", RATIOS[theirs]].point[-1]
        )
        assert ours == pytest.approx(value, rel=1e-3), theirs

    assert bool(expected.get("mohn_rho")) == (name in WITH_PEELS)
    cut = engine.fit(peels(fit, "retrospective", len(expected.get("peels", ()))))
    for theirs, rho in expected.get("mohn_rho", {}).items():
        assert mohn_rho(fit, cut, SERIES[theirs]) == (pytest.approx(rho, abs=1e-3), len(cut))
