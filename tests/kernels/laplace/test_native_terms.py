"""Terms as machine code, against JAX's own derivatives of the same terms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import member_of, quick, sam, saury, two_age
from sam_stocks import OneFleet, TwoFleets

from shoal.ensemble.hardware import programs
from shoal.kernels.batching.target import tracing_for
from shoal.kernels.laplace.likelihood import Likelihood
from shoal.kernels.model import AbstractModel, Term
from shoal.kernels.native import sums

YEARS = 9
ONE_OF_EACH = {
    "powers": lambda p, x, y: (x[0] * p) ** 3 + jnp.square(x[1] - y) + (2 + x[2] ** 2) ** -2,
    "logs": lambda p, x, y: jnp.log(jnp.exp(x * p).sum(0)) + jnp.log1p(x[0] ** 2) * jnp.expm1(x[1]),
    "roots": lambda p, x, y: jnp.sqrt(p + x[0] ** 2) * jax.lax.rsqrt(3 + x[1] ** 2) / (p + y**2),
    "extremes": lambda p, x, y: (
        (x.max(0) - x.min(0) * p + abs(x[1]) + jnp.maximum(x[0], x[0])) ** 3
    ),
    "choices": lambda p, x, y: (
        jnp.where((x[0] > y) & ~(x[1] <= 0) | (x[2] == 7), x[0], p) * x[1] ** 2
    ),
    "moves": lambda p, x, y: (jnp.pad(x[::-1], ((1, 0), (0, 0)))[:3] * x[np.array([2, 2, 0])]).sum(
        0
    ),
    "products": lambda p, x, y: jnp.einsum(
        "it,ij,jt->t", x, p * np.arange(9.0).reshape(3, 3), x**2
    ),
    "held": lambda p, x, y: jax.nn.logsumexp(x * p, 0),
    "among": lambda p, x, y: jax.lax.select_n(
        np.arange(7, dtype=np.int32) % 3, *jax.nn.sigmoid(p * x)
    ),
    "by_parameter": lambda p, x, y: jnp.where(p == 1, x[0], x[1]) ** 3,
    "filled": lambda p, x, y: x.at[np.array([1, 3])].get(mode="fill", fill_value=2.0).sum(0) ** 2,
    "no_states": lambda p, x, y: jnp.log(p) * y,
}
LEFT_TO_JAX = {
    "special": lambda p, x, y: jax.lax.lgamma(3 + p * x[0] ** 2),
    "by_index": lambda p, x, y: x[(p != 1).astype(int) + np.arange(2)].sum(0) ** 2,
    "own_rule": lambda p, x, y: jnp.logaddexp(x[0], p * x[1]),
}


class Assorted(AbstractModel):
    """Its terms reach two years back, so a block has two years, and the last is half empty."""

    observations: object
    names: tuple[str, ...] = eqx.field(static=True)
    n_states = 2
    expected = series = simulate = None

    def terms(self):
        cells, y = self.cells, self.observations.value[0, 2:]
        touches = np.stack([cells[0, 2:], cells[1, 1:-1], cells[0, :-2]])

        def term(name):
            rule = (ONE_OF_EACH | LEFT_TO_JAX)[name]
            return Term(name, touches, lambda p, x: rule(p["growth_rate"], x, y))

        bowl = Term("bowl", cells[None], lambda p, x: 200 * x[0] ** 2 * (1 + p["growth_rate"]))
        return [bowl, *map(term, self.names)]


def both_ways(problem, theta, states):
    """Of three lanes that differ in all, the last of them a peel. Also the terms left to JAX."""
    generator = np.random.default_rng(0)
    problems = programs.stack([problem], 3)
    problems.n_years[2] -= 2
    theta, direction = theta + generator.normal(0, 0.02, (2, 3, len(theta)))
    states, left = states + generator.normal(0, 1e-3, (3, *states.shape)), []

    def evaluate(problems):
        likelihood = Likelihood(problems)
        left.append([problem.model.terms()[i].name for i in likelihood.traced])
        x = likelihood.layout.to_blocks(jnp.asarray(states))
        found = likelihood.evaluate(jnp.asarray(theta), x, jnp.array([1e3, 2e3, 3e3]))
        push = likelihood.pushed(jnp.asarray(theta), x, jnp.asarray(direction))
        return found._replace(hessian=None, factor=None), push

    expected = quick(evaluate)(problems)
    with tracing_for("native"):
        found = quick(lambda problems: evaluate(problems))(problems)
    for one, other in zip(*map(jax.tree.leaves, jax.device_get((found, expected))), strict=True):
        assert np.isfinite(other).all()
        assert one == pytest.approx(other, rel=1e-8, abs=1e-9 * np.abs(other).max())
    return left[1]


@pytest.mark.parametrize("for_arm", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_every_operation_and_terms_of_both_kinds(float64, monkeypatch, for_arm):
    monkeypatch.setattr(sums, "is_for_arm", lambda: for_arm)
    member = member_of(saury())
    generator = np.random.default_rng(1)
    observations = jax.tree.map(
        lambda x: generator.normal(size=(1, YEARS)), member.problem.model.observations
    )
    model = Assorted(observations, (*ONE_OF_EACH, *LEFT_TO_JAX))
    problem = eqx.tree_at(lambda p: (p.model, p.n_years), member.problem, (model, np.int32(YEARS)))
    theta = member.assessment.starts(len(member.estimated))[0]
    assert both_ways(problem, theta, generator.normal(0, 0.5, (2, YEARS))) == [*LEFT_TO_JAX]


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        pytest.param(lambda _: sam(), id="sam"),
        pytest.param(
            lambda _: sam(sam={"recruitment": "ricker", "recruitment_rho": "estimate"}), id="ricker"
        ),
        pytest.param(lambda _: saury(), id="production"),
        pytest.param(lambda _: two_age(), id="two_age"),
        pytest.param(lambda folder: OneFleet(folder).study(), id="one_fleet"),
        pytest.param(lambda folder: TwoFleets(folder).study(), id="two_fleets"),
    ],
)
def test_the_built_in_models(float64, tmp_path, study):
    member = member_of(study(tmp_path))
    theta = member.assessment.starts(len(member.estimated))[0]
    left = both_ways(member.problem, theta, member.assessment.states)
    assert len(left) < len(member.problem.model.terms()) / 2
