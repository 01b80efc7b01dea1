"""A base fit observation by observation: expected values, residuals and states."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....kernels.arrays import AnyArray
from ....kernels.laplace.residuals import Linearised, linearised, one_step_ahead
from ....kernels.laplace.uncertainty import Conditional, draw_states
from ....kernels.model import COUNT_OFFSET, Series, States, Values
from ....kernels.parameters import Entry, Free, Scaled
from ....kernels.problem import Problem
from ...engine.estimates import named_series, z_score
from ...engine.fit import Fit, Interval, Joint
from ...engine.local_fitter import LocalFitter
from ...hardware import programs
from ...rows import Block
from ...uncertainty.distributions import Distribution

ByChannel = Float[np.ndarray, "channel year"]

_MOST_DRAWS = 2000


class AtDraws(NamedTuple):
    """At each joint draw."""

    labelled: Float[AnyArray, "draw row year"]
    mean: Float[AnyArray, "draw channel year"]
    sd: Float[AnyArray, "draw channel year"]
    replicate: Float[AnyArray, "draw channel year"]
    deviance: Float[AnyArray, " draw"]
    of_indices: Values  # `q` and `power`, where the model has them
    series: Series


@dataclass
class FittedValues:
    """Logarithms, without padding. `limits` are those of a new observation."""

    observed: ByChannel
    mean: ByChannel
    sd: ByChannel
    limits: Float[np.ndarray, "2 channel year"]
    one_step: ByChannel
    one_step_sd: ByChannel
    predictive_p: Float[np.ndarray, " channel"]
    innovations: Float[AnyArray, "state year"] | None = None
    labelled: Interval | None = None
    dic: float = np.nan
    of_indices: dict[str, ByChannel] = field(default_factory=dict)  # not logarithms
    # By age, if weights are estimated.
    biomass: dict[int | None, Interval] = field(default_factory=dict)
    linearised: tuple[np.ndarray, Linearised] | None = None  # the states, and the model about them


def described(problem: Problem, drawn: tuple[Joint, Float[Array, "draw channel year"]]) -> AtDraws:
    def at_draw(joint: Joint, noise: Array) -> AtDraws:
        model = problem.model
        p = problem.parameters(joint.theta)
        states = joint.states
        mean, sd = model.expected(p, states)
        deviance = jnp.asarray(2 * sum(problem.term_sums(p, states, observed=True).values()))
        sd = jnp.broadcast_to(sd, mean.shape)
        replicate = model.observe(p, states, noise)
        series = model.series(p, states)
        of_indices = {key: p[key] for key in ("q", "power") if key in p}
        return AtDraws(model.labelled(p, states), mean, sd, replicate, deviance, of_indices, series)

    return jax.vmap(at_draw)(*drawn)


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
    model = problem.model
    p = problem.parameters(theta)
    (step,) = draw_states(problem, 0 * states, conditional, 0 * theta[None], noise)
    drawn, _ = model.stepped(p, states, step, states)
    return linearised(problem, theta, states), model.innovations(p, drawn)


def fitted(fit: Fit, joint: Joint, fitter: LocalFitter) -> FittedValues:
    """`joint` is the point estimate and then the draws."""
    assert fit.estimates
    member = fit.member
    n_years = len(fit.member.years)
    interval = fitter.reporting.interval
    observed = member.values[:, :n_years]
    blank = np.full_like(observed, np.nan)
    result = FittedValues(observed, blank, blank, np.stack([blank] * 2), blank, blank, blank[:, 0])
    if member.sampled or member.assessment.bootstrapped:
        _from_draws(result, fit, joint, fitter)
    elif not len(fit.states):
        logs = programs.in_blocks(labelled, fitter.device, (member.problem,), _thin(joint))
        result.labelled = Distribution.of(fit, np.exp(logs[..., :n_years])).interval(interval)
    if not member.sampled:
        result.mean = fit.estimates.details["expected"]
        result.sd = fit.estimates.details["expected_sd"]
        result.limits = result.mean + np.multiply.outer([-1, 1], z_score(interval) * result.sd)
        result.of_indices = index_columns(fit, result.mean[None])
    if len(fit.states):
        _from_mode(result, fit, fitter)
        result.biomass = _biomass_at_age(fit, joint, interval)
    return result


def _thin(joint: Joint) -> Joint:
    count = len(joint.theta)
    return programs.take(joint, np.arange(0, count, -(-count // (_MOST_DRAWS + 1))))


def _from_draws(result: FittedValues, fit: Fit, joint: Joint, fitter: LocalFitter) -> None:
    member = fit.member
    n_years = len(fit.member.years)
    interval = fitter.reporting.interval
    joint = _thin(joint)
    noise = (
        member.generator("replicates").standard_normal((*member.seen.T.shape, len(joint.theta))).T
    )
    drawn = programs.in_blocks(described, fitter.device, (member.problem,), (joint, noise))
    result.labelled = Distribution.of(fit, np.exp(drawn.labelled[..., :n_years])).interval(interval)
    if not member.sampled:
        return
    mean, sd, replicate = (x[1:, :, :n_years] for x in (drawn.mean, drawn.sd, drawn.replicate))
    result.mean = np.median(mean, 0)
    result.sd = np.median(sd, 0)
    named = named_series(member, drawn.series) | drawn.of_indices
    result.of_indices = index_columns(fit, mean, {name: x[1:] for name, x in named.items()})
    result.limits = np.quantile(replicate, [0.5 - interval / 2, 0.5 + interval / 2], 0)
    seen = np.isfinite(result.observed)

    def discrepancy(logs: AnyArray) -> Float[np.ndarray, "draw channel"]:
        return np.where(seen, ((logs - mean) / sd) ** 2, 0).sum(2)

    result.predictive_p = (discrepancy(replicate) >= discrepancy(result.observed)).mean(0)
    result.dic = float(2 * drawn.deviance[1:].mean() - drawn.deviance[0])


def _from_mode(result: FittedValues, fit: Fit, fitter: LocalFitter) -> None:
    member = fit.member
    n_years = len(fit.member.years)
    fit = fitter.conditioned(fit)
    assert fit.conditional
    noise = member.generator("process residuals").standard_normal(
        (1, *fit.conditional.whiten.shape[:2])
    )

    def inspect(
        theta: AnyArray, states: AnyArray, noise: np.ndarray
    ) -> tuple[Linearised | None, States | None]:
        return programs.call(
            inspected, fitter.device, member.problem, theta, states, fit.conditional, noise
        )

    at_mode, result.innovations = inspect(fit.theta, fit.states, noise)
    states = fit.states
    about_states = at_mode
    if fit.posterior:
        _, result.innovations = inspect(*programs.take(fit.posterior, -1), 0 * noise)
        theta, states = (np.median(x, 0) for x in fit.posterior)
        about_states, _ = inspect(theta, states, 0 * noise)
    result.linearised = (states, about_states) if about_states else None
    if at_mode and fit.sampling.get("mode_found", True):
        normal = member.seen[:, :n_years] & ~member.assessment.is_count[:, None]
        with contextlib.suppress(np.linalg.LinAlgError):  # then there are only plain residuals
            result.one_step, result.one_step_sd = one_step_ahead(at_mode, normal)


def _biomass_at_age(fit: Fit, joint: Joint, interval: float) -> dict[int | None, Interval]:
    """Where weights are states. It comes from the draws, since they are correlated with N."""
    rows = {(label.quantity, label.age): label.row for label in fit.member.assessment.state_labels}
    states = joint.states[..., : len(fit.member.years)]
    logs = {
        age: states[:, row] + states[:, rows["numbers", age]]
        for (quantity, age), row in rows.items()
        if quantity == "weight"
    }
    return {
        age: Distribution.of(fit, np.exp(log_biomass)).interval(interval)
        for age, log_biomass in logs.items()
    }


def index_columns(
    fit: Fit,
    mean: Float[AnyArray, "draw channel year"],
    drawn: Mapping[str, AnyArray] | None = None,
) -> dict[str, Float[np.ndarray, "channel year"]]:
    """The `abundance` X, `q` and `power` in `I = q X^power`; NaN for a channel that is no index.

    `mean` is the expected log observation at the estimates, or else at draws that have `drawn` as
    their parameters and series. Each column is then the median of the draws.
    """
    assessment = fit.member.assessment
    n_years = mean.shape[2]
    columns = {name: np.full(mean.shape[1:], np.nan) for name in ("abundance", "q", "power")}
    rows = np.flatnonzero(~(assessment.is_catch | assessment.is_table | assessment.is_count))
    if any(np.shape(assessment.entries.get(key, 0)) != rows.shape for key in ("q", "power")):
        return columns
    drawn = drawn or _at_estimates(fit)
    for i, row in enumerate(rows):
        q = drawn["q"][:, i, None]
        power = drawn["power"][:, i, None]
        walk = f"q_walk.{assessment.channels[row].label}"
        if walk in drawn:
            q = drawn[walk][:, :n_years]
        with np.errstate(all="ignore"):
            abundance = np.exp((mean[:, row] - np.log(q)) / power)
        for name, draws in (("abundance", abundance), ("q", q), ("power", power)):
            columns[name][row] = np.median(draws, 0)
    return columns


def _at_estimates(fit: Fit) -> dict[str, np.ndarray]:
    assert fit.estimates
    parameters = fit.estimates.parameters
    entries = fit.member.assessment.entries

    def value(entry: Entry) -> float:
        if isinstance(entry, Scaled):
            return entry.factor * value(entry.free)
        return parameters.get(entry.name, [np.nan])[0] if isinstance(entry, Free) else entry

    of_indices = {
        key: np.array([[value(entry) for entry in entries[key]]]) for key in ("q", "power")
    }
    return {name: interval[:1] for name, interval in fit.estimates.series.items()} | of_indices


def observation_rows(fit: Fit, result: FittedValues) -> Iterator[Block]:
    years = np.array(fit.member.years)
    residual = result.observed - result.mean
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
        in_seen_years = {name: column[row, seen] for name, column in columns.items()}
        if channel.is_count:
            for name in ("observed", "expected", "lower", "upper"):
                in_seen_years[name] = np.maximum(in_seen_years[name] - COUNT_OFFSET, 0).round(9)
        yield {"index": channel.label, "age": channel.age, "year": years[seen], **in_seen_years}


def process_rows(fit: Fit, result: FittedValues) -> Iterator[Block]:
    years = np.array(fit.member.years)
    assessment = fit.member.assessment
    if result.innovations is None:
        return
    for row, name in sorted(assessment.processes.items()):
        residual = result.innovations[row, : len(years)]
        defined = np.isfinite(residual) & np.isin(years, assessment.process_years.get(row, years))
        yield {"process": name, "year": years[defined], "residual": residual[defined]}
