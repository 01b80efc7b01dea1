"""Curves that figures need, kept as rows so that a report can be drawn again without the model."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....kernels.dynamics import Window
from ....kernels.problem import Problem
from ....scenarios.preparation.windows import reference_window
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...hardware.devices import Device
from ...rows import Block
from ...uncertainty.distributions import Distributions

_POINTS = 60


def recruit_curve(
    problem: Problem, window: Window, point: Joint, ssb: Float[Array, " point"]
) -> Float[Array, " point"] | None:
    dynamics = problem.model.dynamics(problem.parameters(point.theta), point.states, window)
    recruits = None if dynamics is None else dynamics.recruit_process()
    if recruits is None or recruits.curve is None:
        return None
    return jnp.exp(recruits.curve.log_recruits(ssb))


def stock_recruit_rows(fit: Fit, joint: Joint, device: Device) -> Iterator[Block]:
    """`year` is that of the recruits."""
    member = fit.member
    lag = fit.member.assessment.spawning_lag
    if lag is None:
        return
    ssb = fit.series("ssb")
    recruits = fit.series("recruitment")[lag:]
    years = member.years[lag:][: len(recruits)]
    yield {"kind": "estimate", "year": years, "ssb": ssb[: len(years)], "recruitment": recruits}
    grid = np.linspace(1e-6, 1.05, _POINTS) * ssb.max()
    window = reference_window(member.assessment)
    curve = programs.call(
        recruit_curve, device, member.problem, window, programs.take(joint, 0), grid
    )
    if curve is not None:
        yield {"kind": "curve", "ssb": grid, "recruitment": curve}


def prior_rows(fit: Fit, distributions: Distributions) -> Iterator[Block]:
    """Each prior's density over the range of its posterior."""
    for free in fit.member.assessment.free:
        drawn = distributions.get(("parameter", free.name))
        if free.prior and drawn and drawn.uncertain:
            low, high = np.quantile(drawn.draws, [0.002, 0.99])
            low, high = np.clip([low - (high - low) / 4, high + (high - low) / 4], *free.support)
            grid = np.linspace(low, high, _POINTS + 2)[1:-1]
            yield {"parameter": free.name, "value": grid, "density": free.prior.density(grid)}
