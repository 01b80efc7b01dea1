"""EqSim's points on stocks whose answers have closed forms."""

import numpy as np
import pytest
from eqsim_reference import cpu, curve, plain_stock
from scipy import optimize, stats

from shoal.ensemble.appraisal.advice.eqsim.points import f_at_risk, msy_range, points_of
from shoal.ensemble.appraisal.advice.eqsim.runs import Run, simulate
from shoal.ensemble.appraisal.advice.eqsim.sequence import sequence

F = np.linspace(0, 1, 41)


def equilibrium(f, a=1.0, m=0.2):
    """SSB and catch of a plain stock with Beverton-Holt recruits and b = 1."""
    ssb = max(a / (1 - np.exp(-f - m)) - 1, 0)
    return ssb, ssb * f / (f + m) * (1 - np.exp(-f - m))


def points(stocks, weights=(1.0,)):
    notices = []
    return points_of(sequence(stocks, weights, cpu()), "plain", notices), " ".join(notices)


@pytest.mark.parametrize(
    ("a", "m", "years"),
    [(0.6, 0.2, 200), pytest.param(0.12, 0.06, 1000, marks=pytest.mark.slow), (0.9, 0.8, 200)],
)
def test_without_error_the_points_are_those_of_the_equilibrium(a, m, years):
    """The grid is left to find stocks whose F differ tenfold."""
    b_lim = 0.2 * equilibrium(0, a, m)[0]
    stock = plain_stock(curve("beverton_holt", a, 1), b_lim, None, m, f_cv=0.0, years=years)
    found, notices = points([stock])
    assert "settled" not in notices
    crash = -np.log(1 - a) - m
    top = optimize.minimize_scalar(lambda f: -equilibrium(f, a, m)[1], bounds=(0, crash))
    lower, upper = (
        optimize.brentq(lambda f: equilibrium(f, a, m)[1] + 0.95 * top.fun, *ends)
        for ends in ((0, top.x), (top.x, crash))
    )
    f_lim = optimize.brentq(lambda f: equilibrium(f, a, m)[0] - b_lim, 0, crash)
    expected = {"f_msy_eqsim": top.x, "f_msy_lower": lower, "f_msy_upper_uncapped": upper}
    expected |= {"msy_eqsim": -top.fun, "b_msy_eqsim": equilibrium(top.x, a, m)[0]}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.015)
    assert found["f_lim"] == pytest.approx(f_lim, rel=0.025)  # half a step of its grid


def test_a_slow_stock_is_told_that_its_runs_are_too_short():
    assert "not settled" in points([plain_stock(curve("beverton_holt", 0.12, 1), m=0.06)])[1]


def test_risk_and_quantiles_are_lognormal_when_no_fish_outlives_a_year():
    stock = plain_stock(curve("segmented", 1e6, 1e-6, 0.5, 0.6), 0.6, m=30.0, replicates=1000)
    run = simulate([(stock, 1000)], "no_error", F, cpu()).columns
    assert run["p_below_b_lim"] == pytest.approx(stats.norm.cdf(np.log(0.6) / 0.5), abs=0.012)
    for name, z in {"ssb_q05": -1.645, "ssb": 0, "ssb_q95": 1.645}.items():
        assert run[name] == pytest.approx(np.exp(0.5 * z), rel=0.03)


def test_advice_error_has_its_stationary_spread():
    stock = plain_stock(curve("segmented", 1e6, 1e-6), m=30.0, replicates=1000)
    run = simulate([(stock, 1000)], "advice_error", F / 100, cpu()).columns
    sd = np.log(run["catch_q95"][1:] / run["catch_q05"][1:]) / (2 * 1.645)
    assert sd == pytest.approx(0.212 / np.sqrt(1 - 0.423**2), rel=0.025)


def test_a_mixture_pools_years_and_judges_each_stock_by_its_own_blim():
    small, large = (plain_stock(curve("beverton_holt", a, 1), b) for a, b in ((0.7, 0.5), (0.9, 1)))
    run = sequence([small, large], [0.25, 0.75], cpu())["no_error"]
    ssb = np.array([[equilibrium(f, a)[0] for f in run.f] for a in (0.7, 0.9)])
    assert run.columns["ssb"] == pytest.approx(ssb[1], rel=1e-5)
    assert run.columns["ssb_q05"] == pytest.approx(ssb[0], rel=1e-5)
    assert run.columns["p_below_b_lim"] == pytest.approx(
        0.25 * (ssb[0] < 0.5) + 0.75 * (ssb[1] < 1)
    )


def test_the_smoother_finds_the_range_of_a_parabola():
    reach = 0.33 * np.sqrt(0.05)
    assert msy_range(F, F * (0.66 - F)) == pytest.approx(
        [0.33 - reach, 0.33, 0.33 + reach], abs=5e-4
    )


def test_risk_is_crossed_after_the_last_safe_f():
    run = Run(F[:5], {"p_below_b_lim": np.array([0, 0.06, 0.04, 0.08, 0.2])})
    assert f_at_risk(run, 0.05) == pytest.approx(F[2] + 0.25 * F[1])


RANGE = np.array([1 - np.sqrt(0.05), 1, 1 + np.sqrt(0.05)])


@pytest.mark.parametrize(
    ("top", "f_p05", "capped", "words"),
    [
        (0.4, 0.9, 0.4 * RANGE, "Flim is off the grid, which ends at F = 1"),
        (0.4, 0.45, [0.4 * RANGE[0], 0.4, 0.45], "caps the upper limit"),
        (0.4, 0.35, [0.4 * RANGE[0], 0.35, 0.35], "caps Fmsy and its upper limit"),
        (0.4, 0.2, [0.2] * 3, "whole range"),
        (0.4, 2.0, 0.4 * RANGE, "Fp05 is off the grid"),
        (0.9, 2.0, [0.9 * RANGE[0], 0.9, None], "upper limit of Fmsy is off the grid"),
        (1.5, 0.5, [0.5] * 3, "Fmsy is off the grid"),
        (1.5, 2.0, [None] * 3, "Fmsy is off the grid"),
        (0.4, -0.1, [None] * 3, "even without fishing"),
    ],
)
def test_the_cap_and_points_off_the_grid(top, f_p05, capped, words):
    columns = {"landings": F * (2 * top - F), "ssb": 1 - F, "ssb_q05": 1 - F}
    run, notices = Run(F, columns | {"p_below_b_lim": 0.05 + 0.01 * (F - f_p05)}), []
    found = points_of(dict.fromkeys(("no_error", "advice_error", "advice_rule"), run), "", notices)
    names = ("f_msy_lower", "f_msy_eqsim", "f_msy_upper")
    assert [found.get(name) for name in names] == pytest.approx(list(capped), abs=1e-3)
    assert found.get("f_msy_eqsim_uncapped") == pytest.approx(top if top < 1 else None, abs=1e-3)
    assert found.get("f_p05") == pytest.approx(f_p05 if 0 < f_p05 < 1 else None)
    assert "f_lim" not in found and words in " ".join(notices)


def test_without_blim_fmsy_has_no_cap_and_says_so():
    found, notices = points([plain_stock(curve("beverton_holt", 0.6, 1))])
    assert "f_msy_eqsim" in found and "f_p05" not in found and "b_lim" in notices
