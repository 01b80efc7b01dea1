"""What advice reads of the fleets: their catches, and the steps of their F."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...advice.removals import Removals
from ...model import Values
from .fishing import fleets
from .reading import Reading
from .structure import AbstractStructure


def removals(stock: Reading) -> Removals:
    model, f = stock.model, jnp.exp(stock.log_f)

    def by_fleet(table: Array) -> Array:
        return jnp.broadcast_to(table, (*np.atleast_2d(model.groups).shape, model.n_years))

    return Removals(
        f=by_fleet(stock.where_open(f)),
        numbers=by_fleet(stock.where_open(jnp.exp(stock.log_catch))),
        weight=by_fleet(stock.table("catch_weight")),
        fbar_share=model.biology.fbar_share,
        pattern=None if model.closures is None else by_fleet(stock.where_usual(f)),
        multiplier=jnp.atleast_2d(stock.p["catch_multiplier"]),
    )


def f_steps(
    model: AbstractStructure, p: Values, noise: Float[Array, "group year"]
) -> Float[Array, "fleet age year"]:
    """Yearly changes of log F, from standard normal noise."""
    noise, free = jnp.pad(noise, ((0, 0), (1, 0))), np.zeros(1 + noise.shape[1], bool)
    walks = [
        one.walk(p).simulate(0 * noise[one.groups], noise[one.groups], jnp.asarray(free))
        for one in fleets(model)
    ]
    return jnp.diff(jnp.concatenate(walks))[np.atleast_2d(model.groups)]
