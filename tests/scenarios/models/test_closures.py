"""Years with a catch of 0 at every age."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import (
    blank,
    changed,
    column,
    copied,
    member_of,
    quick,
    run_study,
    sam,
    starting_point,
    two_age,
    value,
)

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
    assert shut(partly := member_of(sam(tmp_path))) == years.tolist()
    assert not partly.assessment.catch_has_blanks.any()
    blank(tmp_path / "catch_at_age.csv", list(years), ["1", "2", "4", "5"])
    assert member_of(sam(tmp_path)).problem.model.closures is None


def test_a_peel_does_not_know_of_a_later_closure_or_reopening(tmp_path):
    member = closed(tmp_path, YEARS[-4:-2])
    assert shut(peel(member, 4)) == []
    assert shut(peel(member, 2)) == YEARS[-4:].tolist()


def test_a_break_in_a_closure_moves_to_the_reopening(tmp_path):
    member = closed(tmp_path, YEARS[20:23], sam={"f_break_years": YEARS[[20, 23]].tolist()})
    assert np.flatnonzero(member.problem.model.f_break).tolist() == [23]
    assert any("F can break only" in notice for notice in member.assessment.notices)


def test_ages_that_are_closed_alone_do_not_pass_as_missing(tmp_path):
    path = copied("mackerel-sim", tmp_path) / "catch_at_age.csv"
    blank(path, list(YEARS[-4:]), ["6"], fill=0)
    blank(path, [YEARS[5]], ["1", "2", "3"], fill=0)
    assert member_of(sam(tmp_path)).problem.model.closures is None
    blank(path, list(YEARS[-4:]), ["2", "3", "4", "5"], fill=0)
    with pytest.raises(InputError, match=f"0 at age 2, .* in {YEARS[-4]}.*cannot close some ages"):
        member_of(sam(tmp_path))
    assert not member_of(sam(tmp_path, sam={"zero_catch": "missing"})).seen[2, -1]


def test_nothing_dies_of_fishing_while_the_two_age_fishery_is_closed(tmp_path, float64):
    years = list(member_of(two_age()).years[10:12])
    blank(copied("saury-two-age", tmp_path) / "catch_at_age.csv", years, fill=0)
    assert (
        member_of(two_age(tmp_path, two_age={"zero_catch": "missing"})).problem.model.fished is None
    )

    @quick
    def unfished(problem, theta, states):
        p = problem.parameters(theta)
        x = problem.model.simulate(p, states, 0 * states)
        return x, problem.model.series(p, x), problem.model.terms()[1].density(p, x.ravel()[cells])

    point = starting_point(two_age(tmp_path))
    cells = point[0].model.terms()[1].touches
    x, series, survival = jax.device_get(unfished(*point))
    for name in ("catch", "fbar"):
        assert np.flatnonzero(series[name] == 0).tolist() == [10, 11]
    assert x[1, 11:13] - x[0, 10:12] == pytest.approx(-(2.04 + 1.57) / 2)
    assert survival == pytest.approx(np.log(0.001 * np.sqrt(2 * np.pi)))


@pytest.mark.slow
def test_a_closed_two_age_fishery_is_fitted_with_no_overfishing(tmp_path):
    years = list(member_of(two_age()).years[-4:-1])  # the last year has only a survey
    blank(copied("saury-two-age", tmp_path) / "catch_at_age.csv", years, fill=0)
    results = run_study(two_age(tmp_path, runs={"hindcast": 4}, projection={"f": [0.2]}))
    assert (results.fits["status"] == "converged").all()
    assert (column(results.series, scenario="base", run="base", quantity="fbar")[-4:] == 0).all()
    assert column(results.status, "p_overfishing", scenario="base", year=years[-1]).max() == 0
    assert (column(results.projections, scenario="base", quantity="catch") > 0).all()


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
