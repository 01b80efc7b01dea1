"""EqSim's long run and stock-recruit fits against brute force."""

import jax
import numpy as np
import pytest
from eqsim_reference import SHAPES, one_run
from helpers import quick
from hypothesis import given, settings
from hypothesis import strategies as st

from shoal.kernels.advice.eqsim_curves import EQSIM_CURVES, Curves, Pairs, fit_curves
from shoal.kernels.advice.eqsim_run import (
    Chance,
    LongRunManagement,
    PastBiology,
    PastFishing,
    Replicates,
    RunLayout,
    long_run,
)
from shoal.kernels.population.recruitment import CURVES, SEGMENTED

pytestmark = pytest.mark.usefixtures("float64")
N = 20
fitted = quick(fit_curves)


@pytest.mark.parametrize(
    ("outline", "fished_first"),
    [
        (RunLayout(2, True, False, 25), True),
        (RunLayout(0, False, True, 25), True),
        pytest.param(RunLayout(1, True, False, 1), False, marks=pytest.mark.slow),
    ],
)
def test_the_long_run_is_the_plain_loop(outline, fished_first):
    random = np.random.default_rng(0)
    m, weight, before, *weights = random.uniform(0.1, 0.9, (5, 3, 4, 3))
    own = Replicates(
        Curves(
            np.array([CURVES.index(name) for name in EQSIM_CURVES]),
            *np.array([[3, 4, 5], [2, 0.1, 0.3], [0.5, 0.3, 0.7], [0.6, -0.3, 0]]),
        ),
        np.array([3.0, 5.0, 8.0]),
        PastBiology(m, weight, before if fished_first else None, *weights),
        PastFishing(*random.uniform(0.2, 1, (2, 3, 2, 3))),
        LongRunManagement(*np.array([[0.2, 0.3, 0], [0.4, 0, 0.5], [0.3, 0, 0.1], [4, 0, 9]])),
        Chance(
            *random.normal(0, 2, (3, 3, 30)), *(random.integers(n, size=(3, 30)) for n in (4, 2))
        ),
    )
    targets = np.array([0.0, 0.3, 1.5])
    found = np.array(quick(long_run)(outline, targets, own))
    for k, i in np.ndindex(3, 3):
        expected = one_run(outline, targets[k], jax.tree.map(lambda x, i=i: x[i], own))
        assert pytest.approx(expected[-outline.kept_years :], rel=1e-6) == found[:, :, k, i].T


def fit(ssb, recruits, count=None, allowed=EQSIM_CURVES, break_point=np.nan, used=None):
    every = np.ones(N, bool)
    used = every if used is None else used
    pairs = Pairs(ssb, recruits, every, used, 1.0 * (used if count is None else count))
    return jax.tree.map(np.asarray, fitted(np.isin(EQSIM_CURVES, allowed), break_point, pairs))


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(EQSIM_CURVES), st.sampled_from([1e-3, 1.0, 1e7]))
def test_no_b_of_a_fine_grid_fits_a_resample_better(seed, kind, unit):
    random = np.random.default_rng(seed)
    ssb = random.lognormal(0, 0.7, N)
    recruits, ssb = SHAPES[kind](ssb, 1.0) * random.lognormal(0, 0.4, N), ssb * unit
    count = random.multinomial(N, np.full(N, 1 / N))
    found = fit(ssb, recruits, count)
    s, r = np.repeat(ssb, count), np.repeat(recruits, count)
    for i, name in enumerate(EQSIM_CURVES):
        grid = np.geomspace(1e-3, 30, 3000)[:, None] * (unit if i == 0 else 1 / unit)
        own = np.log(r / (found.each.a[i] * SHAPES[name](s, found.each.b[i])))
        assert np.sqrt((own**2).mean()) == pytest.approx(found.each.sd[i])
        assert found.each.sd[i] <= np.log(r / SHAPES[name](s, grid)).std(1).min() + 1e-8
    best = found.best
    assert best.sd == pytest.approx(found.each.sd.min())
    residuals = np.log(recruits / (best.a * SHAPES[CURVES[best.kind]](ssb, best.b)))
    assert best.rho == pytest.approx(np.corrcoef(residuals[1:], residuals[:-1])[0, 1])


@pytest.mark.parametrize(
    ("kind", "b"), [("segmented", 7.3), ("ricker", 0.1), ("beverton_holt", 0.4)]
)
def test_exact_data_give_back_their_curve_whatever_is_left_out(kind, b):
    ssb = np.arange(1.0, N + 1)
    found = fit(ssb, 3 * SHAPES[kind](ssb, b) * np.where(ssb == 4, 50, 1), used=ssb != 4).best
    assert CURVES[found.kind] == kind and [found.a, found.b] == pytest.approx([3, b], 1e-3)


@pytest.mark.parametrize("allowed", [EQSIM_CURVES, ["ricker"], ["beverton_holt"]])
def test_a_line_through_the_origin_breaks_at_the_highest_ssb(allowed):
    ssb = np.arange(1.0, N + 1)
    found = fit(ssb, ssb**1.5, ssb < 15, allowed)
    assert found.tied and (found.best.kind, found.best.b) == (SEGMENTED, N)
    assert found.best.a == pytest.approx(np.exp(np.log(ssb[:14]).mean() / 2))


def test_flat_recruits_break_at_the_lowest_ssb_or_where_they_are_told_to():
    ssb = np.arange(1.0, N + 1)
    assert fit(ssb, ssb**-0.1, ssb > 3, ["segmented"]).best.b == 1
    for b in (5.0, 50.0):
        found = fit(ssb, ssb**-0.1, None, ["segmented"], b)
        assert found.best.b == b and not found.tied
