"""Standard errors of a model without random effects, by the delta method."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..batching.lanewise import lanewise
from ..problem import Problem
from .fixed_effects import AbstractFixedEffects
from .uncertainty import Conditional, Summary

_WIDEST_CPU_BATCH = 8


def summarise(
    problems: Problem,
    theta: Float[Array, "lane free"],
    states: Float[Array, "lane 0 year"],
    covariance: Float[Array, "lane free free"],
) -> tuple[Summary, Conditional]:
    """As `uncertainty.summarise`. The `terms` include `data`, the part of each channel."""
    batch = (problems, theta, states, covariance)
    if len(theta) > _WIDEST_CPU_BATCH:
        summary = jax.vmap(_summary)(*batch)
    else:  # a CPU's cache holds the slopes of only one member
        summary = jax.lax.map(lambda member: _summary(*member), batch)
    lanes, _, n_years = states.shape
    blocks = jnp.zeros((lanes, n_years, 0, 0))
    return summary, Conditional(blocks, blocks, jnp.zeros((*theta.shape, 0, n_years)))


def _summary(problem: Problem, theta: Array, states: Array, covariance: Array) -> Summary:
    model = problem.model
    assert isinstance(model, AbstractFixedEffects)
    parameters = problem.parameters

    def reported(theta: Array) -> tuple[Any, ...]:
        p = parameters(theta)
        return model.series(p, states), model.derived(p), parameters.transformed(theta)

    def error(slopes: Float[Array, "... free"]) -> Array:
        return jnp.sqrt(jnp.maximum((slopes * (slopes @ covariance)).sum(-1), 0))

    p = parameters(theta)
    (series, derived, transformed), along = jax.linearize(reported, theta)
    series_se, derived_se, transformed_se = jax.tree.map(
        error, lanewise(along)(jnp.eye(len(theta)))
    )
    natural, slope = jax.jvp(parameters.constrain, (transformed,), (transformed_se,))
    expected, expected_sd = model.expected(p, states)
    parts = model.parts(p)
    return Summary(
        transformed=transformed,
        transformed_se=transformed_se,
        natural=natural,
        natural_se=jnp.abs(slope),
        derived=derived,
        derived_se=derived_se,
        series=series,
        series_se=series_se,
        series_mean=series,
        states_se=states,
        expected=expected,
        expected_sd=jnp.broadcast_to(expected_sd, expected.shape),
        terms={**parts.penalties, "data": parts.data},
    )
