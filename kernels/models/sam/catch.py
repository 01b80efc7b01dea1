"""The catch at age of each fleet.

log C[f, a, y] = log(N F[f] (1 - exp(-Z)) / Z) - log multiplier[a, y] + e
"""

import jax.numpy as jnp
from jaxtyping import Array

from ...model import Term, Values
from .channels import Channels, Moments
from .reading import MORTALITY, Reader, Reading
from .spread import Spread
from .structure import AbstractStructure


def channels(model: AbstractStructure, spread: Spread) -> Channels:
    def moments(stock: Reading) -> Moments:
        logs, p = jnp.log(stock.p["catch_multiplier"]), stock.p
        multiplier = jnp.expand_dims(logs, range(stock.log_catch.ndim - logs.ndim))
        mean = (stock.log_catch - multiplier).reshape(-1, model.n_years)
        return mean, spread.sd(p, model.catch_channels, p["catch_sd"][:, None], mean)

    return Channels(model.catch_channels, MORTALITY, moments)


def terms(model: AbstractStructure, spread: Spread) -> list[Term]:
    reader, catch = Reader(model, MORTALITY), channels(model, spread)

    def density(p: Values, x: Array) -> Array:
        stock = reader(p, x)
        each = model.observations.density(catch.rows, *catch.moments(stock))
        return stock.total(each.reshape(stock.log_f.shape))

    return [Term("catch", reader.touches, density, True)]
