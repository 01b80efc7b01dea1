"""A study's catch options, projected from every draw."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ....kernels.advice.future import Future, start
from ....kernels.advice.projection import EVENTS, Options, project
from ....kernels.advice.step import Ramp, Rule, TargetPoints, YearOutcome, each_scenario_and_draw
from ....kernels.problem import Problem
from ....scenarios.assessment import Assessment
from ....scenarios.preparation.future import future_of, is_misreported
from ....scenarios.preparation.windows import recent_years, uses_recent_catch
from ....scenarios.schema.advice import ControlRule, Projection
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...hardware.devices import Device
from ...uncertainty.distributions import Distribution, Distributions
from ..fitted_catch import completed_directed_catch
from .batches import for_one_scenario
from .landings import meaning_of
from .outlook import MixedOutlook, Outcome, Outlook, Seeds, named_outcome, started
from .reference_points import Basis, DrawnPoints

Drawn = tuple[Joint, TargetPoints, Seeds]
Levels = float | Sequence[float]
"""Of an option: one for all years, or one for each."""


def projected(
    problem: Problem, future: Future, options: Options, drawn: Drawn
) -> tuple[YearOutcome, Float[Array, "scenario draw event"]]:
    """`project` for a batch of [scenario, draw]."""

    def of_draw(
        problem: Problem,
        future: Future,
        options: Options,
        joint: Joint,
        target: TargetPoints,
        seed: Array,
    ) -> tuple[YearOutcome, Array]:
        p = problem.parameters(jnp.asarray(joint.theta))
        key = jax.random.wrap_key_data(seed)
        first = start(problem.model, p, jnp.asarray(joint.states), future, key)
        return project(first.later, first.state, options, target, first.noise, first.opening)

    return each_scenario_and_draw(of_draw, (problem, future, options), drawn)


def first_year(assessment: Assessment) -> int:
    """A last year that has no catch is the first that is projected."""
    return assessment.years[-1] + (assessment.n_caught == len(assessment.years))


def recent_catch(assessment: Assessment) -> float:
    """Of the fleets that an option scales, as reported. NaN if those years have blanks."""
    catch = np.where(assessment.directed_catch_has_blanks, np.nan, assessment.directed_catch)
    return float(catch[recent_years(assessment)].mean())


def completed_recent_catch(fit: Fit, device: Device) -> float:
    """As reported, with the fit's estimates in the blanks. NaN if no option needs it."""
    assessment = fit.member.assessment
    if not uses_recent_catch(assessment):
        return np.nan
    return float(completed_directed_catch(fit, recent_years(assessment), device).mean())


def catch_options(assessment: Assessment, recent: float | None = None) -> tuple[list[str], Options]:
    table = assessment.scenario.settings.projection
    assert table
    recent = recent_catch(assessment) if recent is None else recent

    def listed(levels: Levels) -> str:
        return " ".join(f"{level:.12g}" for level in np.atleast_1d(levels))

    plans: dict[str, tuple[Rule, Levels]] = {
        **{repr(float(x)): (Rule.CATCH, x * recent) for x in table.catch_fractions},
        **{f"catch {listed(catch)}": (Rule.CATCH, catch) for catch in table.catches},
        **{f"F {listed(f)}": (Rule.F, f) for f in table.f},
        **{f"{listed(x)} x target F": (Rule.TARGET_MULTIPLE, x) for x in table.f_msy_fractions},
    }
    if table.control_rule:
        plans["control rule"] = (Rule.CONTROL_RULE, table.control_rule.f)
    plans = plans or {"1.0": (Rule.CATCH, recent)}
    rule = np.array([np.full(table.years, kind) for kind, _ in plans.values()], np.int32)
    value = np.array([np.full(table.years, level, float) for _, level in plans.values()])
    interim = np.zeros(table.years, bool)
    for kind, level in ((Rule.CATCH, table.interim_catch), (Rule.F, table.interim_f)):
        if level is not None:
            rule[:, 0] = kind
            value[:, 0] = level
            interim[0] = True
    ramp = _ramp(table)
    options = Options(
        rule, value, ramp.trigger, ramp.limit, interim, np.float64(table.process_error)
    )
    return list(plans), options


def outlook_of(
    fit: Fit, joint: Joint, reference: DrawnPoints, basis: Basis, n_years: int, device: Device
) -> Outlook:
    """With the random numbers of the projections."""
    assessment = fit.member.assessment
    future, (joint, target, seeds) = _inputs(fit, joint, reference, basis, n_years)
    first, recruits = for_one_scenario(
        started, device, (fit.member.problem, future), (joint, seeds)
    )
    outlook = Outlook(
        assessment=assessment,
        start=first,
        target=target,
        recruits=None if recruits is None else np.asarray(recruits),
        ramp=_ramp(assessment.scenario.settings.projection or Projection()),
        process_error=future.process_error,
        device=device,
    )
    return outlook.rows(np.arange(len(seeds)))


def projection_distributions(
    fit: Fit, joint: Joint, reference: DrawnPoints, basis: Basis, device: Device
) -> Distributions:
    assessment = fit.member.assessment
    (stock,) = reference.stock
    (f,) = reference.f
    labels, options = catch_options(assessment, completed_recent_catch(fit, device))
    first = first_year(assessment)
    n_years = len(options.interim)
    future, drawn = _inputs(fit, joint, reference, basis, n_years)
    shared = (fit.member.problem, future, options._replace(process_error=future.process_error))
    _, target, seeds = drawn
    block = programs.BLOCK if len(seeds) > 1 else 1  # the estimate alone fills no block
    outcome, limits = for_one_scenario(projected, device, shared, drawn, block)
    paths = named_outcome(assessment, outcome)
    if (assessment.scenario.settings.projection or Projection()).convention == "sam":
        paths = _in_median(
            outlook_of(fit, joint, reference, basis, n_years, device), options, paths
        )
    if not is_misreported(assessment):
        paths.pop("removals", None)
    paths = {stock: paths.pop("stock"), f: paths.pop("f"), **paths}
    with np.errstate(all="ignore"):
        paths["b_over_bmsy"] = paths[stock] / np.asarray(target.stock)[:, None, None]
        paths["f_over_fmsy"] = paths[f] / np.asarray(target.f)[:, None, None]
    meanings = {name: meaning_of(assessment, name) for name in paths}
    meanings |= {name: assessment.quantities[name].meaning for name in (stock, f)}
    # A given F is one option only among scenarios that define F alike.
    defined = [f"{f} {meanings[f]}" if (rule == Rule.F).any() else "" for rule in options.rule]
    distributions: Distributions = {
        ("projection", label, name): Distribution(values[:, i], defined[i] + meanings[name], first)
        for i, label in enumerate(labels)
        for name, values in paths.items()
    }
    for i, event in enumerate(EVENTS):
        meaning = defined[0] if options.interim[0] else ""
        distributions["limit", event] = Distribution(
            np.asarray(limits)[:, i, None], meaning, first + n_years - 1
        )
    return distributions


def _ramp(table: Projection) -> Ramp:
    rule = table.control_rule or ControlRule()
    return Ramp(np.float64(rule.trigger), np.float64(rule.limit))


def _inputs(
    fit: Fit, joint: Joint, reference: DrawnPoints, basis: Basis, n_years: int
) -> tuple[Future, Drawn]:
    """The point estimate has no one future, so it is projected only alone and without error."""
    member = fit.member
    assessment = member.assessment
    recruits = fit.series("recruitment") if "recruitment" in assessment.quantities else np.ones(0)
    table = assessment.scenario.settings.projection or Projection()
    alone = table.deterministic or len(joint.theta) == 1
    future = future_of(
        assessment, n_years, not basis.reason, recruits, table.process_error and not alone
    )
    seeds = member.generator("future").integers(2**32, size=(len(joint.theta), 2), dtype="u4")
    targets = basis.targets(reference.points)
    drawn = (joint, TargetPoints(targets.f, targets.stock, targets.catch), seeds)
    return future, jax.tree.map(lambda x: x[:1] if alone else x[1:], drawn)


def _in_median(outlook: Outlook, options: Options, like: Outcome) -> Outcome:
    """The options' paths, where each catch is met by the median of the draws."""
    paths = {name: np.empty_like(values) for name, values in like.items()}
    for i, plan in enumerate(zip(options.rule, options.value, strict=True)):
        now = outlook
        for t, (rule, value) in enumerate(zip(*plan, strict=True)):
            outcome, (now,) = MixedOutlook([now]).under(Rule(int(rule)), float(value))
            for name, values in paths.items():
                values[:, i, t] = outcome[name]
    return paths
