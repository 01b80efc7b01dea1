"""A base fit observation by observation: expected values, residuals and states."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....kernels.laplace.residuals import Linearised, linearised, one_step_ahead
from ....kernels.laplace.uncertainty import Conditional, draw_states
from ....kernels.model import COUNT_OFFSET, States
from ....kernels.problem import Problem
from ...engine.estimates import named_series, z_score
from ...engine.fit import Fit, Joint
from ...engine.local_fitter import LocalFitter
from ...hardware import programs
from ...rows import Block
from ...uncertainty.distributions import Distribution
from .abundance import index_columns

ByChannel = Float[np.ndarray, "channel year"]

_MOST_DRAWS = 2000


class Described(NamedTuple):
    """At each joint draw."""

    labelled: Any
    mean: Any
    sd: Any
    replicate: Any
    deviance: Any
    of_indices: Any  # `q` and `power`, where the model has them
    series: Any


@dataclass
class Fitted:
    """Logarithms, without padding. `limits` are those of a new observation."""

    observed: ByChannel
    mean: ByChannel
    sd: ByChannel
    limits: Float[np.ndarray, "2 channel year"]
    one_step: ByChannel
    one_step_sd: ByChannel
    predictive_p: Float[np.ndarray, " channel"]
    innovations: Any = None
    labelled: Any = None
    dic: float = np.nan
    of_indices: dict[str, ByChannel] = field(default_factory=dict)  # not logarithms
    biomass: dict[int | None, Any] = field(default_factory=dict)  # by age, if weights are estimated
    linearised: tuple[Any, Linearised] | None = None  # the states, and the model about them


def described(
    problem: Problem, drawn: tuple[Joint, Float[Array, "draw channel year"]]
) -> Described:
    def one(joint: Any, noise: Array) -> Described:
        model, p, states = problem.model, problem.parameters(joint.theta), joint.states
        mean, sd = model.expected(p, states)
        deviance = 2 * sum(problem.term_sums(p, states, observed=True).values())
        sd = jnp.broadcast_to(sd, mean.shape)
        new, series = model.observe(p, states, noise), model.series(p, states)
        of_indices = {key: p[key] for key in ("q", "power") if key in p}
        return Described(model.labelled(p, states), mean, sd, new, deviance, of_indices, series)

    return jax.vmap(one)(*drawn)


def labelled(problem: Problem, joint: Joint) -> Float[Array, "draw row year"]:
    return jax.vmap(lambda theta, x: problem.model.labelled(problem.parameters(theta), x))(*joint)


def inspected(
    problem: Problem,
    theta: Float[Array, " free"],
    states: States,
    conditional: Conditional,
    noise: Float[Array, "1 block size"],
) -> tuple[Linearised | None, States | None]:
    """Process residuals are those of one draw of the states. At their mode they are too small."""
    model, p = problem.model, problem.parameters(theta)
    (step,) = draw_states(problem, 0 * states, conditional, 0 * theta[None], noise)
    drawn, _ = model.stepped(p, states, step, states)
    return linearised(problem, theta, states), model.innovations(p, drawn)


def fitted(fit: Fit, joint: Joint, fitter: LocalFitter) -> Fitted:
    """`joint` is the point estimate and then the draws."""
    assert fit.estimates
    member, n_years, interval = fit.member, len(fit.member.years), fitter.reporting.interval
    observed = member.values[:, :n_years]
    blank = np.full_like(observed, np.nan)
    result = Fitted(observed, blank, blank, np.stack([blank] * 2), blank, blank, blank[:, 0])
    if member.sampled or member.assessment.bootstrapped:
        _from_draws(result, fit, joint, fitter)
    elif not len(fit.states):
        logs = programs.in_blocks(labelled, fitter.device, (member.problem,), _thinned(joint))
        result.labelled = Distribution.of(fit, np.exp(logs[..., :n_years])).interval(interval)
    if not member.sampled:
        result.mean, result.sd = (fit.estimates.details[key] for key in ("expected", "expected_sd"))
        result.limits = result.mean + np.multiply.outer([-1, 1], z_score(interval) * result.sd)
        result.of_indices = index_columns(fit, result.mean[None])
    if len(fit.states):
        _from_mode(result, fit, fitter)
        result.biomass = _biomass_at_age(fit, joint, interval)
    return result


def _thinned(joint: Joint) -> Joint:
    count = len(joint.theta)
    return programs.take(joint, np.arange(0, count, -(-count // (_MOST_DRAWS + 1))))


def _from_draws(result: Fitted, fit: Fit, joint: Joint, fitter: LocalFitter) -> None:
    member, n_years, interval = fit.member, len(fit.member.years), fitter.reporting.interval
    joint = _thinned(joint)
    noise = (
        member.generator("replicates").standard_normal((*member.seen.T.shape, len(joint.theta))).T
    )
    drawn = programs.in_blocks(described, fitter.device, (member.problem,), (joint, noise))
    result.labelled = Distribution.of(fit, np.exp(drawn.labelled[..., :n_years])).interval(interval)
    if not member.sampled:
        return
    mean, sd, replicate = (x[1:, :, :n_years] for x in (drawn.mean, drawn.sd, drawn.replicate))
    result.mean, result.sd = np.median(mean, 0), np.median(sd, 0)
    named = named_series(member, drawn.series) | drawn.of_indices
    result.of_indices = index_columns(fit, mean, {name: x[1:] for name, x in named.items()})
    result.limits = np.quantile(replicate, [0.5 - interval / 2, 0.5 + interval / 2], 0)
    seen = np.isfinite(result.observed)
    real, new = (
        np.where(seen, ((y - mean) / sd) ** 2, 0).sum(2) for y in (result.observed, replicate)
    )
    result.predictive_p = (new >= real).mean(0)
    result.dic = float(2 * drawn.deviance[1:].mean() - drawn.deviance[0])


def _from_mode(result: Fitted, fit: Fit, fitter: LocalFitter) -> None:
    member, n_years = fit.member, len(fit.member.years)
    fit = fitter.conditioned(fit)
    assert fit.conditional
    noise = member.generator("process residuals").standard_normal(
        (1, *fit.conditional.whiten.shape[:2])
    )

    def inspect(theta: Any, states: Any, noise: Any) -> Any:
        return programs.call(
            inspected, fitter.device, member.problem, theta, states, fit.conditional, noise
        )

    found, result.innovations = inspect(fit.theta, fit.states, noise)
    states, about = fit.states, found
    if fit.posterior:
        _, result.innovations = inspect(*programs.take(fit.posterior, -1), 0 * noise)
        theta, states = (np.median(x, 0) for x in fit.posterior)
        about, _ = inspect(theta, states, 0 * noise)
    result.linearised = (states, about) if about else None
    if found and fit.sampling.get("mode_found", True):
        normal = member.seen[:, :n_years] & ~member.assessment.is_count[:, None]
        with contextlib.suppress(np.linalg.LinAlgError):  # then there are only plain residuals
            result.one_step, result.one_step_sd = one_step_ahead(found, normal)


def _biomass_at_age(fit: Fit, joint: Joint, interval: float) -> dict[int | None, Any]:
    """Where weights are states. It comes from the draws, since they are correlated with N."""
    rows = {(one.quantity, one.age): one.row for one in fit.member.assessment.state_labels}
    states = joint.states[..., : len(fit.member.years)]
    logs = {
        age: states[:, row] + states[:, rows["numbers", age]]
        for (quantity, age), row in rows.items()
        if quantity == "weight"
    }
    return {age: Distribution.of(fit, np.exp(own)).interval(interval) for age, own in logs.items()}


def observation_rows(fit: Fit, result: Fitted) -> Iterator[Block]:
    years, residual = np.array(fit.member.years), result.observed - result.mean
    with np.errstate(over="ignore"):
        columns = {
            "observed": np.exp(result.observed),
            "expected": np.exp(result.mean),
            "lower": np.exp(result.limits[0]),
            "upper": np.exp(result.limits[1]),
            "residual": residual,
            "standardised": residual / result.sd,
            "one_step": result.one_step,
            "one_step_sd": result.one_step_sd,
            **result.of_indices,
        }
    for row, channel in enumerate(fit.member.assessment.channels):
        if channel.is_composition:
            continue
        seen = np.isfinite(result.observed[row])
        own = {name: column[row, seen] for name, column in columns.items()}
        for name in ("observed", "expected", "lower", "upper") if channel.is_count else ():
            own[name] = np.maximum(own[name] - COUNT_OFFSET, 0).round(9)
        yield {"index": channel.label, "age": channel.age, "year": years[seen], **own}


def process_rows(fit: Fit, result: Fitted) -> Iterator[Block]:
    years, assessment = np.array(fit.member.years), fit.member.assessment
    if result.innovations is None:
        return
    for row, name in sorted(assessment.processes.items()):
        residual = result.innovations[row, : len(years)]
        defined = np.isfinite(residual) & np.isin(years, assessment.process_years.get(row, years))
        yield {"process": name, "year": years[defined], "residual": residual[defined]}
