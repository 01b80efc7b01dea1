"""What it means for the results that the data do not determine some parameters."""

import jax
import numpy as np
from jaxtyping import Array, Float

from ...kernels.laplace.newton import objective_of
from ...kernels.problem import Problem
from ..engine.estimates import named_series
from ..engine.fit import Fit, Joint
from ..hardware import programs
from ..hardware.devices import Device
from ..uncertainty.joint_draws import quantities

_COMPARED = ("ssb", "recruitment", "fbar")
_NUDGE = 1e-3
_DIFFERENCE = 1e-6
_MATTERS = 0.02  # the change of a log series with the parameter, on the scale of the search


def undetermined_notice(fit: Fit, device: Device) -> str:
    """Each is nudged, with the other parameters following so that the fit stays as good."""
    member = fit.member
    held = fit.undetermined
    names = [free.name for free in member.assessment.free]
    rows = [names.index(name) for name in held]
    moves = _NUDGE * np.vstack([np.zeros(len(fit.theta)), _valleys(fit, rows, device)])
    joint = Joint(fit.theta + moves, np.zeros((len(moves), *fit.states.shape)))
    nudged = programs.in_blocks(quantities, device, (member.problem,), joint)
    series = named_series(member, nudged.series)
    effects = []
    compared = [name for name in _COMPARED if name in series] or list(series)
    for name in compared:
        change = np.abs(series[name][1:] - series[name][0]).max(0)
        years = np.array(member.years)[change > _MATTERS * _NUDGE * series[name][0]].tolist()
        if years:
            span = f"{years[0]}-{years[-1]}" if len(years) > 1 else str(years[0])
            effects.append(f"{name} in {span}")
    listed = ", ".join(f"{name} = {value:.4g}" for name, value in held.items())
    outcome = f"That does not change {', '.join(compared)}."
    if effects:
        outcome = (
            f"Other values would fit as well and CHANGE {', '.join(effects)}, so those estimates "
            "rest on a guess and their intervals are too narrow. Fix these parameters, give them "
            "a penalty, or add data."
        )
    return (
        f"{fit.name}: the data do not determine {listed}. These are held, and all errors and draws "
        f"take them as known. {outcome}"
    )


def slopes(problem: Problem, theta: Float[Array, " free"]) -> Float[Array, " free"]:
    return jax.grad(objective_of, 1)(problem, theta)


def _valleys(fit: Fit, rows: list[int], device: Device) -> np.ndarray:
    """For each of these parameters, the direction in which the objective is flat."""
    units = np.eye(len(fit.theta))[rows]
    at, *near = (
        programs.call(slopes, device, fit.member.problem, fit.theta + _DIFFERENCE * unit)
        for unit in (0 * fit.theta, *units)
    )
    return units - (np.array(near) - at) / _DIFFERENCE @ fit.covariance
