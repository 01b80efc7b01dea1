"""One year's observations of the true stock."""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from ..future_years import Rows, TrueYear
from ..model import AbstractModel, States, Values
from .compositions import AgeSamples

_TRACE = 1e-12  # stands for an F of zero, which has no logarithm


def observe_stock(
    model: AbstractModel,
    p: Values,
    states: States,
    year: TrueYear,
    noise: Rows,
    samples: AgeSamples | None = None,
    bias: ArrayLike = 0.0,
) -> Rows:
    """The model's log observations, each with its `bias` added.

    The log amounts at age of its `samples` follow, for an estimator that takes them in that form.
    """
    year = year._replace(f=jnp.maximum(year.f, _TRACE))
    if samples is None:
        return model.observe_year(p, states, year, noise) + bias
    but_for_counts = jnp.asarray(noise).at[samples.rows].set(0.0)
    values = model.observe_year(p, states, year, but_for_counts)
    values = samples.draw(values, noise, year.position) + bias
    unit = model.composition_units()
    if unit is not None:
        samples = samples._replace(unit=unit)
    return jnp.append(values, samples.log_amounts(values, year.position))
