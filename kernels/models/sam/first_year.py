"""The first year's states. Their prior is flat, or else that of an ordinary step:

log N[:, 0] = log initial_numbers + e        with the sds of recruitment and survival
log F[:, 0] = log initial_f + e              with the covariance of the steps of F
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...model import States, Term, Values, normal
from .fishing import fleets
from .structure import AbstractStructure


def terms(model: AbstractStructure) -> list[Term]:
    def density(p: Values, x: Array) -> Array:
        departure = x - _centre(p)
        fishing = sum(one.walk(p).density(departure[one.rows]) for one in fleets(model))
        return normal(departure[: model.n_ages], _sd(p)).sum(0) + fishing

    touches = model.cells[: model.fishing_rows.stop, :1]
    return [Term("first_year", touches, density)] if model.initial_density else []


def innovations(model: AbstractStructure, p: Values, states: States) -> Float[Array, "state 1"]:
    """Of N and F."""
    if not model.initial_density:
        return jnp.full((model.fishing_rows.stop, 1), jnp.nan)
    departure = states[: model.fishing_rows.stop, :1] - _centre(p)
    fishing = [one.walk(p).whitened(departure[one.rows]) for one in fleets(model)]
    return jnp.concatenate([departure[: model.n_ages] / _sd(p), *fishing])


def _centre(p: Values) -> Float[Array, "state 1"]:
    return jnp.log(jnp.concatenate([p["initial_numbers"], p["initial_f"]]))[:, None]


def _sd(p: Values) -> Float[Array, "age 1"]:
    return jnp.append(p["recruitment_sd"], p["survival_sd"])[:, None]
