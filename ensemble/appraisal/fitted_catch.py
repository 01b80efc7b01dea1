"""The catch in weight, with a fit's estimate in the place of what was not reported."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from ...kernels.problem import Problem
from ..engine.fit import Fit, Joint
from ..hardware import programs


def expected_logs(problem: Problem, joint: Joint) -> Float[Array, "draw channel year"]:
    def one(theta: Array, states: Array) -> Array:
        return problem.model.expected(problem.parameters(theta), states)[0]

    return jax.vmap(one)(*joint)


def unreported_catch(fit: Fit, first: int, device: Any) -> Float[np.ndarray, " year"]:
    """The fitted weight of the blanks in each year's catch, from position `first` to the last."""
    assessment = fit.member.assessment
    years = slice(first, assessment.n_caught)
    if not assessment.catch_has_blanks[years].any():
        return np.zeros_like(assessment.catch[years])
    if assessment.blank_catch is None or assessment.catch_weight is None:
        return np.where(np.isnan(assessment.catch[years]), fit.series("catch")[years], 0)
    joint = fit.posterior or programs.stack([Joint(fit.theta, fit.states)], 1)
    logs: Any = programs.call(expected_logs, device, fit.member.problem, joint)
    weights = np.exp(np.median(logs, 0)[assessment.is_catch]) * assessment.catch_weight
    return np.where(assessment.blank_catch, weights, 0).sum(0)[years]
