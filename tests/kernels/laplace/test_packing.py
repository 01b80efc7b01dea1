"""Groups of states that no term links: their places, and the engine's answers for them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import member_of, quick, sam, saury, two_age
from hypothesis import given
from hypothesis import strategies as st

from shoal.kernels import AbstractModel, Observations, Term
from shoal.kernels.laplace.layout import Layout
from shoal.kernels.laplace.packing import packed
from shoal.kernels.laplace.uncertainty import draw_states, summarise
from shoal.kernels.parameters import Free, parameter_map
from shoal.kernels.priors import stack_priors
from shoal.kernels.problem import Problem

YEARS = 7


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(0, 3)), max_size=6))
def test_linked_states_lie_in_one_block_or_in_neighbours(links):
    cells = np.arange(6 * YEARS).reshape(6, YEARS)
    touches = [np.stack([cells[a, lag:], cells[b, : YEARS - lag]]) for a, b, lag in links]
    position, _, n_blocks, size, _ = packed(touches, 6, YEARS)
    assert len(np.unique(position)) == cells.size and position.max() < n_blocks * size
    assert all(np.ptp(position.ravel()[own] // size, axis=0).max() <= 1 for own in touches)


@pytest.mark.parametrize("study", [sam, saury, two_age])
def test_the_usual_models_are_one_group_in_the_order_of_the_years(study):
    layout = Layout(member_of(study()).problem.model)
    assert (layout.position.T.ravel() == np.arange(layout.position.size)).all()


class Apart(AbstractModel):
    """States 0 and 3 are linked over two years, 1, 4 and 5 over one, and 2 is alone."""

    observations: Observations
    n_states = 6
    expected = simulate = lambda self, p, states: (states, jnp.ones((6, 1)))

    def terms(self):
        c = self.cells

        def link(p, x):
            return p["link"] * (x[0] - jnp.sin(x[1:]).sum(0)) ** 2

        def seen(p, x):
            return self.observations.density(slice(None), x[0], jnp.ones((1, 1)))

        return [
            Term("seen", c[None], seen, True),
            Term("two", np.stack([c[0, 2:], c[3, :-2], c[3, 2:]]), link),
            Term("one", np.stack([c[[1, 2], 1:], c[[4, 2], :-1], c[[5, 2], 1:]]), link),
        ]

    def series(self, p, states):
        return {"total": jnp.exp(states.sum(0))}


def test_errors_and_draws_of_separate_groups_against_dense_algebra(float64):
    values, n = np.random.default_rng(0).normal(size=(6, YEARS)), YEARS - 1
    model, theta = Apart(Observations(values, values < 9)), np.array([-2.0])
    parameters, one = parameter_map({"link": Free("link", 1.0)}, 1), np.ones(1)
    problem = Problem(
        model, parameters, np.int32(n), one > 0, -9 * one, one, stack_priors([None], 1)
    )
    layout = Layout(model)
    assert (layout.size, layout.n_blocks) == (4, 4 + 7 + 2)

    @quick
    def found(problem, theta, x):
        batch = jax.tree.map(lambda leaf: leaf[None], (problem, theta, x, jnp.zeros((1, 1))))
        summary, conditional = jax.tree.map(lambda leaf: leaf[0], summarise(*batch))
        noise = np.eye(layout.size * layout.n_blocks).reshape(-1, layout.n_blocks, layout.size)
        steps = draw_states(problem, 0 * x, conditional, jnp.zeros((len(noise), 1)), noise)
        return summary.series_se["total"], steps, jax.hessian(problem.joint, 1)(theta, x)

    se, steps, hessian = map(np.array, found(problem, theta, values))
    covariance = np.linalg.inv(hessian[:, :n, :, :n].reshape(6 * n, 6 * n))
    steps = steps[..., :n].reshape(-1, 6 * n)
    assert steps.T @ steps == pytest.approx(covariance, abs=1e-10)
    variance = np.einsum("atbt->t", covariance.reshape(6, n, 6, n))
    assert se[:n] == pytest.approx(np.exp(values.sum(0))[:n] * np.sqrt(variance))
