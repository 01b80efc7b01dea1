"""The equations of a population against closed forms and brute force, in NumPy and in JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import quick
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from shoal.kernels.population import catch, recruitment, survival

pytestmark = pytest.mark.usefixtures("float64")
SEEDS = st.integers(0, 10**6)


def rates(seed):
    return np.random.default_rng(seed).uniform(0.05, 1.5, (2, 5))


@settings(max_examples=10)
@given(SEEDS)
def test_each_form_of_baranovs_equation_is_the_integral_of_the_catch_rate(seed):
    f, m = rates(seed)
    z = f + m

    def slopes(_, y):
        return np.concatenate([-z * y[:5], f * y[:5]])

    end = solve_ivp(slopes, (0, 1), np.repeat([7.0, 0.0], 5), rtol=1e-11, atol=1e-12).y[:, -1]
    alive, caught = end[:5], end[5:]
    assert_allclose(survival.survivors(7.0, z), alive, rtol=1e-8)
    assert_allclose(7 * catch.caught_share(f, m, mid_year=False), caught, rtol=1e-8)
    assert_allclose(catch.baranov(7 - alive, f, z), caught, rtol=1e-8)
    assert_allclose(f * survival.mean_numbers(7.0, z), caught, rtol=1e-8)
    assert_allclose(np.exp(catch.log_baranov(np.log(7), np.log(f), z)), caught, rtol=1e-8)


@given(SEEDS)
def test_popes_catch_is_a_pulse_at_mid_year_and_gives_back_numbers_and_f(seed):
    f, m = rates(seed)
    caught = 7 * catch.caught_share(f, m, mid_year=True)
    assert_allclose((7 * np.exp(-m / 2) - caught) * np.exp(-m / 2), 7 * np.exp(-f - m))
    removed = catch.pope_removed(caught, m)
    assert_allclose(catch.pope_numbers(removed, f), 7)
    assert_allclose(survival.rate_of_dying(removed / 7), f)


@settings(max_examples=10)
@given(SEEDS, st.booleans(), st.integers(2, 5))
def test_numbers_per_recruit_are_where_a_long_run_ends(seed, plus_group, n_ages):
    z = rates(seed).sum(0)[:n_ages]
    numbers = np.zeros(n_ages)
    for _ in range(400):
        numbers = np.append(1, survival.aged(numbers * np.exp(-z), plus_group))
    assert_allclose(survival.numbers_per_recruit(z, plus_group), numbers, rtol=1e-12)
    reach_last_age = np.exp(-z[:-1].sum())
    assert (numbers[-1] > reach_last_age * (1 + 1e-9)) == plus_group


def test_numpy_stays_numpy_and_agrees_with_jax():
    def equations(f, m):
        return (
            catch.caught_share(f, m, True),
            catch.caught_share(f, m, False),
            survival.aged(survival.survivors(f, m), True),
            survival.numbers_per_recruit(f + m, True),
        )

    on_host = equations(*rates(0))
    assert all(type(values) is np.ndarray for values in on_host)
    jax.tree.map(assert_allclose, on_host, quick(equations)(*rates(0)))


@pytest.mark.parametrize("h", [0.3, 0.7, 0.99])
def test_both_forms_of_beverton_holt_have_their_steepness_and_replace_the_unfished_stock(h):
    r0, spr0 = 500.0, 3.0
    ssb = np.array([0.2, 1]) * r0 * spr0
    a, b = recruitment.beverton_holt_from_steepness(h, r0, spr0)
    alpha, beta = recruitment.plateau_from_steepness(h, r0, spr0)
    assert_allclose(recruitment.beverton_holt(a, b, ssb), [h * r0, r0])
    assert_allclose(recruitment.beverton_holt_by_plateau(alpha, beta, ssb), [h * r0, r0])


def test_the_landmarks_of_the_other_curves():
    ssb = np.arange(1.0, 400)
    ricker = recruitment.ricker(3.0, 0.01, ssb)
    assert (ssb[ricker.argmax()], ricker.max()) == pytest.approx((100, 300 / np.e))
    assert_allclose(np.exp(recruitment.log_ricker(3.0, 0.01, ssb)), ricker)
    broken = np.interp(ssb, [0, 50], [0, 150])
    assert_allclose(recruitment.segmented(3.0, 50.0, ssb), broken)
    assert_allclose(recruitment.smooth_hockey_stick(3.0, 50.0, 1e-6, ssb), broken, rtol=1e-7)


def test_the_multiple_of_f_that_takes_a_catch():
    search = jax.vmap(lambda wanted: catch.f_multiple_for(wanted, lambda x: 1 - jnp.exp(-x / 50)))
    expected = [catch.LEAST_F_MULTIPLE, 50 * np.log(2), catch.HIGHEST_F_MULTIPLE]
    assert_allclose(quick(search)(np.array([0.0, 0.5, 2.0])), expected, rtol=1e-7)
