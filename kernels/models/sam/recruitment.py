"""Recruits. With r the recruit age, and from the second year on:

    log N[0, y] = m[y] + centre sd^2 + e

    m = log R(SSB[y - r])                           a stock-recruit curve
    m = log N[0, y - 1]                             a random walk
    m = log a[y]                                    a constant, or one for each period
    m = log a + rho (log N[0, y - 1] - log a)       reverting

Where `y - r` is before the data, the first year's SSB stands in. If `autocorrelated`, the residuals
follow an AR(1) that is stationary from the second year.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...ages.other_curves import OtherCurve
from ...ages.recruitment import Curve
from ...model import States, Term, Values, normal
from .reading import SPAWNERS, Cut, Reader
from .structure import AbstractStructure

Yearly = Float[Array, " year"]


def terms(model: AbstractStructure) -> list[Term]:
    return [Term("recruitment", _cells(model), lambda p, x: normal(*_innovation(model, p, x)))]


def innovation(model: AbstractStructure, p: Values, states: States) -> tuple[Yearly, Yearly]:
    """The part of each residual that is new, and its sd."""
    return _innovation(model, p, states.ravel()[_cells(model)])


def curve(model: AbstractStructure, p: Values) -> Curve | OtherCurve:
    """The median of recruits."""
    a, b = p["recruitment_a"], p["recruitment_b"]
    if model.centres[0]:
        a = a * jnp.exp(model.centres[0] * p["recruitment_sd"] ** 2)
    if model.other_curve:
        return OtherCurve(model.other_curve, a, b, p["recruitment_shape"])
    return Curve(model.curve, a, b, p["recruitment_smoothing"])


def _years(model: AbstractStructure) -> list[Int[np.ndarray, " year"]]:
    """The years whose residuals each density reads: its own, and the one before."""
    own = np.arange(1, model.n_years)
    return [own, np.maximum(own - 1, 1)] if model.autocorrelated else [own]


def _parents(model: AbstractStructure, years: np.ndarray) -> Reader:
    spawned = Cut(years=np.maximum(years - model.recruit_age, 0))
    return Reader(model, SPAWNERS, spawned, fishing=model.biology.f_before_spawning is not None)


def _cells(model: AbstractStructure) -> Int[np.ndarray, "k year"]:
    parts = []
    for years in _years(model):
        parts.append(model.cells[:1, years])
        if model.recruits_from == "ssb":
            parts.append(_parents(model, years).yearly)
        elif model.recruits_from != "constant":
            parts.append(model.cells[:1, years - 1])
    return np.concatenate(parts)


def _residual(model: AbstractStructure, p: Values, x: Array, years: np.ndarray) -> Yearly:
    if model.recruits_from == "ssb":
        return x[0] - curve(model, p).log_recruits(_parents(model, years).of_years(p, x[1:]).ssb)
    if model.recruits_from == "last_year":
        residual = jnp.subtract(*jnp.unstack(x))
    else:
        level = jnp.log(p["recruitment_a"])
        residual = x[0] - (level[years] if level.ndim else level)
        if model.recruits_from == "reverting":
            residual -= p["recruitment_rho"] * (x[1] - level)
    return residual - model.centres[0] * p["recruitment_sd"] ** 2 if model.centres[0] else residual


def _innovation(model: AbstractStructure, p: Values, x: Array) -> tuple[Yearly, Yearly]:
    years = _years(model)
    parts = zip(jnp.split(x, len(years)), years, strict=True)
    residuals = [_residual(model, p, *part) for part in parts]
    if not model.autocorrelated:
        return residuals[0], jnp.broadcast_to(p["recruitment_sd"], residuals[0].shape)
    first, rho = years[0] == 1, p["recruitment_rho"]
    sd = p["recruitment_sd"] / jnp.where(first, jnp.sqrt(1 - rho**2), 1.0)
    return residuals[0] - jnp.where(first, 0.0, rho) * residuals[1], sd
