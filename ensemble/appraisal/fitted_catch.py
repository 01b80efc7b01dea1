"""The catch in weight, with a fit's estimate in the place of what was not reported."""

import jax
import numpy as np
from jaxtyping import Array, Float

from ...kernels.problem import Problem
from ..engine.fit import Fit, Joint
from ..hardware import programs
from ..hardware.devices import Device


def expected_logs(problem: Problem, joint: Joint) -> Float[Array, "draw channel year"]:
    def of_draw(theta: Array, states: Array) -> Array:
        return problem.model.expected(problem.parameters(theta), states)[0]

    return jax.vmap(of_draw)(*joint)


def completed_directed_catch(fit: Fit, years: slice, device: Device) -> Float[np.ndarray, " year"]:
    """Of the fleets that an option scales: as reported, plus the fitted weight of its blanks."""
    assessment = fit.member.assessment
    reported = assessment.directed_catch[years]
    catch = np.nan_to_num(reported)
    if not assessment.directed_catch_has_blanks[years].any():
        return catch
    if assessment.directed_totals:
        fitted = _fitted_observations(fit, device)
        for row, total in assessment.directed_totals.items():
            catch += np.where(np.isnan(total[years]), fitted[row, years], 0)
        return catch
    if assessment.blank_catch is None or assessment.catch_weight is None:
        return np.where(np.isnan(reported), fit.series("catch")[years], reported)
    weights = _fitted_observations(fit, device)[assessment.is_catch] * assessment.catch_weight
    return catch + np.where(assessment.blank_catch, weights, 0).sum(0)[years]


def _fitted_observations(fit: Fit, device: Device) -> Float[np.ndarray, "channel year"]:
    """At the estimate, or the median of a posterior."""
    joint = fit.posterior or programs.stack([Joint(fit.theta, fit.states)], 1)
    logs = programs.call(expected_logs, device, fit.member.problem, joint)
    return np.exp(np.median(np.asarray(logs), 0))
