"""Standard errors, bias correction and joint draws at an optimum.

Parameters are normal about their estimates with the inverse Hessian V as covariance. Given the
parameters, states are normal about their mode with covariance `H^-1`, and the mode moves by
`J = -H^-1 d2f/dx dp`. So a quantity g has variance `gx H^-1 gx' + (gx J + gp) V (gx J + gp)'`.
The epsilon method's mean of g (Thorson and Kristensen 2016) has the closed form
`g + trace(H^-1 gxx) / 2 - gx v`, with v as in `likelihood`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..batching.lanewise import lanes_first
from ..model import States
from ..problem import Problem
from . import cyclic, tridiagonal
from .layout import Layout
from .likelihood import Likelihood, Theta

Series = dict[str, Float[Array, "*batch year"]]


class Summary(NamedTuple):
    """One fit's estimates. `transformed` parameters are on their log, logit or plain scales."""

    transformed: Float[Array, " free"]
    transformed_se: Float[Array, " free"]
    natural: Float[Array, " free"]
    natural_se: Float[Array, " free"]
    derived: dict[str, Float[Array, ""]]
    derived_se: dict[str, Float[Array, ""]]
    series: Series
    series_se: Series
    series_mean: Series
    states_se: States
    expected: Float[Array, "channel year"]
    expected_sd: Float[Array, "channel year"]
    terms: dict[str, Float[Array, ""]]  # those that are not of observations


class Conditional(NamedTuple):
    """The normal distribution of one fit's states, given its parameters."""

    whiten: Float[Array, "block size size"]
    link: Float[Array, "block size size"]
    sensitivity: Float[Array, "free state year"]


def summarise(
    problems: Problem,
    theta: Theta,
    states: Float[Array, "lane state year"],
    covariance: Float[Array, "lane free free"],
) -> tuple[Summary, Conditional]:
    """Summarise a batch of fits. `covariance` is zero for parameters that were not estimated."""
    likelihood = Likelihood(problems)
    layout = likelihood.layout
    x = layout.to_blocks(states)
    evaluation = likelihood.evaluate(theta, x, jnp.zeros(len(theta)))

    def mode_shift(direction: Float[Array, " free"]) -> Float[Array, "lane state year"]:
        push = likelihood.pushed(theta, x, jnp.broadcast_to(direction, theta.shape))
        return layout.to_states(evaluation.factor.solve(-push))

    sensitivity = jax.lax.map(mode_shift, jnp.eye(theta.shape[1])).swapaxes(0, 1)
    within_year = layout.year_blocks(evaluation.covariance[0]).transpose(3, 1, 2, 0)
    skew = layout.to_states(evaluation.skew)
    summary = jax.vmap(_summary)(
        problems, theta, states, covariance, sensitivity, within_year, skew
    )
    factor = evaluation.factor
    if isinstance(factor, cyclic.CyclicFactor):  # so that a seed gives the same draws anywhere
        factor = tridiagonal.factorise(tridiagonal.Tridiagonal(*evaluation.hessian))
    whiten, link = lanes_first(factor[:2])
    return summary, Conditional(whiten, link, sensitivity)


def _summary(
    problem: Problem,
    theta: Float[Array, " free"],
    states: States,
    covariance: Float[Array, "free free"],
    sensitivity: Float[Array, "free state year"],
    within_year: Float[Array, "state state year"],
    skew: States,
) -> Summary:
    model = problem.model
    parameters = problem.parameters
    p = parameters(theta)
    series = model.series(p, states)

    def stacked(t: Array, x: States) -> Float[Array, "quantity year"]:
        return jnp.stack(list(model.series(parameters(t), x).values()))

    def from_parameters(slopes: Float[Array, "free ..."]) -> Array:
        return (slopes * jnp.tensordot(covariance, slopes, 1)).sum(0)

    def along(direction: States, x: States) -> Float[Array, "quantity year"]:
        return jax.jvp(lambda y: stacked(theta, y), (x,), (direction,))[1]

    # Years do not mix, so one tangent moves a state in every year at once.
    def by_state(unit: Float[Array, " state"], column: States) -> tuple[Array, Array, Array]:
        direction = jnp.broadcast_to(unit[:, None], states.shape)
        slope, bend = jax.jvp(lambda x: along(direction, x), (states,), (column,))
        return slope, along(column, states), bend

    slope, spread, bend = jax.vmap(by_state)(jnp.eye(model.n_states), within_year)
    total_slope = jax.vmap(lambda t, x: jax.jvp(stacked, (theta, states), (t, x))[1])
    variance = (slope * spread).sum(0) + from_parameters(
        total_slope(jnp.eye(len(theta)), sensitivity)
    )
    mean = stacked(theta, states) + (0.5 * bend - slope * skew[:, None]).sum(0)

    derived_slopes = jax.jacfwd(lambda t: model.derived(parameters(t)))(theta)
    expected, expected_sd = model.expected(p, states)
    return Summary(
        transformed=parameters.transformed(theta),
        transformed_se=jnp.sqrt(from_parameters(jax.jacfwd(parameters.transformed)(theta).T)),
        natural=parameters.natural(theta),
        natural_se=jnp.sqrt(from_parameters(jax.jacfwd(parameters.natural)(theta).T)),
        derived=model.derived(p),
        derived_se={
            name: jnp.sqrt(from_parameters(slope)) for name, slope in derived_slopes.items()
        },
        series=series,
        series_se=dict(zip(series, jnp.sqrt(variance), strict=True)),
        series_mean=dict(zip(series, mean, strict=True)),
        states_se=jnp.sqrt(jnp.diagonal(within_year).T + from_parameters(sensitivity)),
        expected=expected,
        expected_sd=jnp.broadcast_to(expected_sd, expected.shape),
        terms=problem.term_sums(p, states, observed=False),
    )


def draw_states(
    problem: Problem,
    states: States,
    conditional: Conditional,
    theta_offset: Float[Array, "draw free"],
    noise: Float[Array, "draw block size"],
) -> Float[Array, "draw state year"]:
    """States to go with drawn parameters, from standard normal noise."""
    whiten = conditional.whiten[..., None]
    link = conditional.link[..., None]
    scatter = tridiagonal.colour(whiten, link, noise.transpose(1, 2, 0))
    shift = jnp.tensordot(theta_offset, conditional.sensitivity, 1)
    return states[None] + shift + Layout(problem.model).to_states(scatter)
