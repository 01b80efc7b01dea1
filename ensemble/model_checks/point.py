"""A model at some parameters and states, and the small programs that the checks evaluate there."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ...kernels.model import Series, States, Term
from ...kernels.problem import Problem
from ..hardware.devices import known_options
from ..hardware.machine_code import falling_back


class Point(NamedTuple):
    problem: Problem
    theta: Float[np.ndarray, " free"]
    states: Float[np.ndarray, "state year"]


class CheckResult(NamedTuple):
    """`fault` is what to tell the author if `error` is not within `tolerance`."""

    check: str
    error: float
    tolerance: float
    fault: str

    @property
    def passed(self) -> bool:
        return bool(self.error <= self.tolerance)


def difference(found: ArrayLike, expected: ArrayLike) -> float:
    """The largest, relative to the expected value where that is above 1. NaN passes nothing."""
    with np.errstate(invalid="ignore"):
        errors = np.abs(np.subtract(found, expected)) / np.maximum(np.abs(expected), 1)
        return float(np.max(errors, initial=0))


def program(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled without optimisation, which is faster for a few calls. It returns NumPy arrays."""

    @cache
    def compiled() -> Callable[..., object]:
        options = known_options({"xla_backend_optimization_level": 0})
        return jax.jit(function, compiler_options=options)

    @wraps(function)
    def run(*arguments: object) -> object:
        return jax.tree.map(np.asarray, falling_back(lambda: compiled()(*arguments)))

    return run


def touched(point: Point) -> tuple[list[Term], list[np.ndarray]]:
    """The model's terms, and the states that each of them reads."""
    terms = point.problem.model.terms()
    return terms, [point.states.ravel()[term.touches] for term in terms]


class ModelValues(NamedTuple):
    rows: list[np.ndarray]  # the density of each row of each term
    joint: float
    expected: tuple[np.ndarray, np.ndarray]
    series: Series


def described(point: Point, values: list[np.ndarray] | None = None) -> ModelValues:
    """`values` are given to the terms in place of the states that they read."""
    return ModelValues(*_described(*point, values or touched(point)[1]))


@program
def _described(
    problem: Problem, theta: Array, states: States, values: list[Array]
) -> tuple[list[Array], ArrayLike, tuple[Array, Array], Series]:
    model = problem.model
    p = problem.parameters(theta)
    terms = model.terms()
    rows = [term.density(p, x) for term, x in zip(terms, values, strict=True)]
    for term, density in zip(terms, rows, strict=True):
        if density.shape != term.touches.shape[1:]:
            raise AssertionError(
                f"The term `{term.name}` has rows of shape {term.touches.shape[1:]}, and its "
                f"density has shape {density.shape}. Return one value for each row."
            )
    pairs = zip(terms, rows, strict=True)
    joint = sum(jax.numpy.where(problem.within(term), row, 0).sum() for term, row in pairs)
    return rows, joint, model.expected(p, states), model.series(p, states)
