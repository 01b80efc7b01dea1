"""Joint draws of a scenario's parameters and states, and of what follows from them."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from ...kernels.batching.lanewise import each_draw
from ...kernels.laplace.uncertainty import Conditional, draw_states
from ...kernels.model import AbstractModel, States, defines
from ...kernels.problem import Problem, Quantities
from ..engine.estimates import named_parameters, named_series
from ..engine.fit import Fit, Joint
from ..engine.local_fitter import LocalFitter
from ..hardware import programs
from .distributions import Distribution, Distributions

FEWEST_REFITS = 20


def drawn_states(
    problem: Problem, states: States, conditional: Conditional, drawn: tuple[Array, Array]
) -> Float[Array, "draw state year"]:
    return draw_states(problem, states, conditional, *drawn)


def adjusted_draws(
    problem: Problem,
    varied: Bool[Array, " free"],
    estimate: Float[Array, " free"],
    drawn: Float[Array, "draw free"],
) -> Float[Array, "draw free"]:
    return jax.vmap(partial(problem.model.adjust_draws, problem.parameters, varied, estimate))(
        drawn
    )


def quantities(problem: Problem, joint: Joint) -> Quantities:
    return each_draw(problem.quantities, *joint)


def joint_draws(base: Fit, refits: list[Fit], fitter: LocalFitter, notices: list[str]) -> Joint:
    """The point estimate, and then the draws. With too few bootstrap `refits`, it is alone."""
    count = fitter.reporting.n_draws
    if base.posterior or not base.member.assessment.bootstrapped:
        return with_point(base, base.posterior or _normal_draws(base, count, fitter))
    points = [Joint(fit.theta, fit.states) for fit in refits if fit.converged]
    if len(points) < FEWEST_REFITS:
        notices.append(
            f"{base.name} has no intervals or probabilities, so the ensemble has no probabilities "
            f"either: they need {FEWEST_REFITS} converged refits. Raise `runs.bootstrap`."
        )
        return with_point(base, None)
    if len(points) < 0.95 * len(refits):
        notices.append(
            f"{base.name}: the intervals rest on the {len(points)} of {len(refits)} bootstrap "
            "refits that converged, so they may be too narrow."
        )
    rows = base.member.generator("refits").permutation(count) % len(points)
    return with_point(base, programs.take(programs.stack(points, len(points)), rows))


def with_point(fit: Fit, draws: Joint | None) -> Joint:
    """The point of a sampled fit is its posterior mean."""
    point = Joint(*(x.mean(0) for x in fit.posterior or (fit.theta[None], fit.states[None])))
    first = programs.stack([point], 1)
    return Joint(*map(np.concatenate, zip(first, draws, strict=True))) if draws else first


def _normal_draws(fit: Fit, count: int, fitter: LocalFitter) -> Joint:
    fit = fitter.conditioned(fit)
    assert fit.conditional
    member = fit.member
    varied = fit.varied
    root = np.linalg.cholesky(fit.covariance[np.ix_(varied, varied)])
    offsets = np.zeros((count, len(varied)))
    offsets[:, varied] = member.generator("parameters").normal(size=(count, len(root))) @ root.T
    noise = member.generator("states").standard_normal((*fit.conditional.whiten.shape[:2], count))
    shared = (member.problem, fit.states, fit.conditional)
    drawn = (offsets, noise.transpose(2, 0, 1))
    states = programs.in_blocks(drawn_states, fitter.device, shared, drawn)
    theta = fit.theta + offsets
    if defines(member.problem.model, AbstractModel.adjust_draws):
        shared = (member.problem, varied, fit.theta)
        theta = programs.in_blocks(adjusted_draws, fitter.device, shared, theta)
    return Joint(theta, states)


def model_distributions(fit: Fit, joint: Joint, device: Any) -> Distributions:
    member = fit.member
    assessment = fit.member.assessment
    series, natural, derived = programs.in_blocks(quantities, device, (member.problem,), joint)
    distributions: Distributions = {}
    for name, rows in named_series(member, series).items():
        meaning = assessment.quantities[name].meaning
        distributions["series", name] = Distribution.of(fit, rows, meaning, member.years.start)
    for name, rows in named_parameters(member, natural, derived).items():
        distributions["parameter", name] = Distribution.of(
            fit, rows, "" if name in assessment.pooled else None
        )
    return distributions
