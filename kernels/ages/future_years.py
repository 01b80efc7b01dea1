"""What the models with ages share in a closed loop."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..arrays import AnyArray
from .biology import AtAge, Biology

F_TRACE = 1e-24  # stands for an F of zero at an age, which has no logarithm


def with_future_spawners(
    biology: Biology, weight: Float[AnyArray, "age year"], first: int
) -> Biology:
    """From the year `first` on, a spawner weighs the product of the means, as in the dynamics."""
    survival = np.exp(-biology.m_before_spawning * biology.natural_mortality)
    product = weight * biology.maturity * survival
    is_future = np.arange(product.shape[-1]) >= first
    spawning_weight = np.where(is_future, product, biology.spawning_weight)
    return dataclasses.replace(biology, spawning_weight=spawning_weight)


def in_every_year(by_age: Float[Array, " age"], n_years: int) -> AtAge:
    """So that equations which take all years can be read in any one of them."""
    return jnp.broadcast_to(by_age[:, None], (len(by_age), n_years))
