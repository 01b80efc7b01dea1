"""Survival from one age and year to the next.

log N[a, y] = log N[a - 1, y - 1] - Z[a - 1, y - 1] + centre sd^2 + e
log N[A, y] = log(survivors of ages A - 1 and A) + centre sd^2 + e      if A is a plus group
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model import States, Term, Values, normal
from .reading import MORTALITY, Cut, Reader, read
from .structure import AbstractStructure

_BEFORE = slice(-1)


def terms(model: AbstractStructure) -> list[Term]:
    last = model.n_ages - 1 - model.plus_group  # the oldest age that one cohort feeds
    younger = Reader(model, MORTALITY, Cut(slice(last), _BEFORE))
    oldest = Reader(model, MORTALITY, Cut(slice(-2, None), _BEFORE))

    def survival(p: Values, x: Array) -> Array:
        now, before = jnp.split(x, [1])
        stock, sd = younger(p, before), p["survival_sd"][:last, None]
        return normal(_centred(model, now[0] - (stock.log_n - stock.z), sd), sd)

    def plus_group(p: Values, x: Array) -> Array:
        now, before = jnp.split(x, [1])
        stock, sd = oldest.of_years(p, before), p["survival_sd"][-1]
        return normal(_centred(model, now[0] - _log_sum(stock.log_n - stock.z), sd), sd)

    found, n = [], model.cells[: model.n_ages, 1:]
    if last:
        touches = np.concatenate([n[None, 1 : last + 1], younger.touches])
        found.append(Term("survival", touches, survival))
    if model.plus_group:
        found.append(Term("plus_group", np.concatenate([n[-1:], oldest.yearly]), plus_group))
    return found


def residuals(model: AbstractStructure, p: Values, states: States) -> Float[Array, "age-1 year-1"]:
    return _centred(model, _surplus(model, p, states), p["survival_sd"][:, None])


def stepped(
    model: AbstractStructure, p: Values, states: States, step: States, anchor: States
) -> States:
    """Give the residuals their linear change, and carry the cohorts forward again."""
    _, change = jax.jvp(lambda x: _surplus(model, p, x), (anchor,), (step,))
    surplus = _surplus(model, p, states) + change
    moved = states + step
    log_n, z = moved[: model.n_ages], read(model, p, moved, _BEFORE).z
    ages = [log_n[0]]
    for age in range(1, model.n_ages):
        arrivals = ages[-1][:-1] - z[age - 1] + surplus[age - 1]
        ages.append(jnp.concatenate([log_n[age, :1], arrivals]))
    if model.plus_group:
        yearly = jnp.exp(jnp.stack([ages[-1][1:], surplus[-1] - z[-1]], 1))
        _, old = jax.lax.scan(
            lambda n, y: (y[0] + y[1] * n, y[0] + y[1] * n), jnp.exp(log_n[-1, 0]), yearly
        )
        ages[-1] = jnp.concatenate([log_n[-1, :1], jnp.log(old)])
    return jnp.concatenate([jnp.stack(ages), moved[model.n_ages :]])


def _surplus(model: AbstractStructure, p: Values, states: States) -> Float[Array, "age-1 year-1"]:
    """Log numbers, less the log of last year's survivors."""
    stock = read(model, p, states, _BEFORE)
    alive = stock.log_n - stock.z
    oldest = _log_sum(alive[-2:]) if model.plus_group else alive[-2]
    return states[1 : model.n_ages, 1:] - jnp.concatenate([alive[:-2], oldest[None]])


def _centred(model: AbstractStructure, surplus: Array, sd: Array) -> Array:
    return surplus - model.centres[1] * sd**2 if model.centres[1] else surplus


def _log_sum(pair: Float[Array, "2 *rows"]) -> Float[Array, "*rows"]:
    first, second = jnp.unstack(pair)
    return first + jnp.log(1 + jnp.exp(second - first))
