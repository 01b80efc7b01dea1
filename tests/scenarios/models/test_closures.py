"""Years with a catch of 0 at every age."""

import numpy as np
import pandas as pd
import pytest
from helpers import blank, changed, column, copied, member_of, run_study, sam, two_age, value

from shoal.ensemble import Study
from shoal.ensemble.engine.members import peel
from shoal.scenarios.errors import InputError

YEARS = np.array(member_of(sam()).years)


def closed(folder, years, **patch):
    blank(copied("mackerel-sim", folder) / "catch_at_age.csv", list(years), fill=0)
    return member_of(sam(folder, **patch))


def shut(member):
    return YEARS[~member.problem.model.closures.open[0]].tolist()


@pytest.mark.parametrize("years", [YEARS[:3], YEARS[20:22], YEARS[-4:]])
def test_zeros_close_the_fishery_and_blanks_do_not(tmp_path, years):
    member = closed(tmp_path, years)
    assert shut(member) == years.tolist() and not member.assessment.catch_has_blanks.any()
    assert (member.assessment.catch[np.isin(YEARS, years)] == 0).all()
    missing = member_of(sam(tmp_path, sam={"zero_catch": "missing"}))
    assert missing.problem.model.closures is None and (missing.seen == member.seen).all()
    assert np.isnan(missing.assessment.catch[np.isin(YEARS, years)]).all()
    blank(tmp_path / "catch_at_age.csv", list(years), "3")
    assert member_of(sam(tmp_path)).problem.model.closures is None


def test_a_peel_does_not_know_of_a_later_closure_or_reopening(tmp_path):
    member = closed(tmp_path, YEARS[-4:-2])
    assert shut(peel(member, 4)) == []
    assert shut(peel(member, 2)) == YEARS[-4:].tolist()


def test_a_break_in_a_closure_moves_to_the_reopening(tmp_path):
    member = closed(tmp_path, YEARS[20:23], sam={"f_break_years": YEARS[[20, 23]].tolist()})
    assert np.flatnonzero(member.problem.model.f_break).tolist() == [23]
    assert any("F can break only" in notice for notice in member.assessment.notices)


def test_the_two_age_model_refuses_a_closure(tmp_path):
    year = member_of(two_age()).years[10]
    blank(copied("saury-two-age", tmp_path) / "catch_at_age.csv", [year], fill=0)
    with pytest.raises(InputError, match=f"{year} is 0 at both ages"):
        member_of(two_age(tmp_path))


@pytest.mark.slow
def test_a_fishery_that_is_closed_to_the_end(shared, tmp_path):
    folder = shared / "cases/faults/sam-closed-fishery"
    study = changed(
        Study.from_file(folder / "study.toml"), runs={"retrospective": 6, "hindcast": 6}
    )
    results, truth = run_study(study, tmp_path), pd.read_csv(folder / "truth.csv")
    assert set(results.fits["status"]) == {"converged"}
    base = {"run": "base", "scenario": "base"}
    fbar, catch, ssb = (
        column(results.series, quantity=q, **base) for q in ("fbar", "catch", "ssb")
    )
    assert not fbar[-5:].any() and not catch[-5:].any() and fbar[:-5].all()
    assert ssb[-1] == pytest.approx(truth["ssb"].iloc[-1], rel=0.15)
    assert value(results.status, "p_overfishing", year=2019, n_years=1, scenario="base") == 0
    proxies = column(results.reference_points, quantity="f_proxy", scenario="base")
    assert len(proxies) == 31 and proxies == pytest.approx(proxies[0], rel=0.3)  # and each year's
    ahead = column(results.projections, quantity="catch", option="catch 3000", scenario="base")
    assert ahead == pytest.approx(3000, rel=1e-3)
    assert np.isfinite(results.hindcast["mase"]).all()
