"""A study's catch options, projected from every draw."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, UInt32

from ....kernels.advice.future import Future, start
from ....kernels.advice.projection import EVENTS, Options, Path, Rule, Target, project
from ....kernels.problem import Problem
from ....scenarios.assessment import Assessment
from ....scenarios.preparation.future import future_of, is_misreported
from ....scenarios.preparation.windows import recent_years, uses_recent_catch
from ....scenarios.schema.advice import ControlRule, Projection
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...uncertainty.distributions import Distribution, Distributions
from ..fitted_catch import expected_logs, unreported_catch
from .landings import meaning_of
from .outlook import Mixture, Outlook, named_path, started
from .reference_points import Basis, Found

Drawn = tuple[Joint, Target, UInt32[Array, "draw 2"]]


def projected(
    problem: Problem, future: Future, options: Options, drawn: Drawn
) -> tuple[Path, Float[Array, "draw event"]]:
    def one(joint: Any, target: Target, seed: Array) -> tuple[Path, Array]:
        p, key = problem.parameters(joint.theta), jax.random.wrap_key_data(seed)
        now = start(problem.model, p, joint.states, future, key)
        return project(now.later, now.state, options, target, now.noise, now.opening)

    return jax.vmap(one)(*drawn)


def first_year(assessment: Assessment) -> int:
    """A last year that has no catch is the first that is projected."""
    return assessment.years[-1] + (assessment.n_caught == len(assessment.years))


def recent_catch(assessment: Assessment) -> float:
    """Of the fleets that an option scales, as reported. NaN if those years have blanks."""
    catch = np.where(assessment.directed_catch_has_blanks, np.nan, assessment.directed_catch)
    return float(catch[recent_years(assessment)].mean())


def completed_recent_catch(fit: Fit, device: Any) -> float:
    """As reported, with the fit's estimates in the blanks. NaN if no option needs it."""
    assessment = fit.member.assessment
    if not uses_recent_catch(assessment):
        return np.nan
    years = recent_years(assessment)
    catch = np.nan_to_num(assessment.directed_catch[years])
    if not assessment.directed_totals:
        catch += unreported_catch(fit, years.start, device)
    elif assessment.directed_catch_has_blanks[years].any():
        joint = fit.posterior or programs.stack([Joint(fit.theta, fit.states)], 1)
        logs: Any = programs.call(expected_logs, device, fit.member.problem, joint)
        fitted = np.exp(np.median(logs, 0))
        for row, reported in assessment.directed_totals.items():
            catch += np.where(np.isnan(reported[years]), fitted[row, years], 0)
    return float(catch.mean())


def catch_options(assessment: Assessment, recent: float | None = None) -> tuple[list[str], Options]:
    table = assessment.scenario.settings.projection
    assert table
    recent = recent_catch(assessment) if recent is None else recent

    def listed(value: Any) -> str:
        return " ".join(f"{one:.12g}" for one in np.atleast_1d(value))

    plans: dict[str, tuple[Rule, Any]] = {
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
            rule[:, 0], value[:, 0], interim[0] = kind, level, True
    control = table.control_rule or ControlRule()
    fields: Any = (rule, value, np.float64(control.trigger), np.float64(control.limit), interim)
    return list(plans), Options(*fields, *np.array([table.process_error], float))


def outlook_of(
    fit: Fit, joint: Joint, found: Found, basis: Basis, n_years: int, device: Any
) -> Outlook:
    """With the random numbers of the projections."""
    assessment = fit.member.assessment
    future, (joint, target, seeds) = _inputs(fit, joint, found, basis, n_years)
    now = programs.in_blocks(started, device, (fit.member.problem, future), (joint, seeds))
    rule = (assessment.scenario.settings.projection or Projection()).control_rule or ControlRule()
    fields: Any = (0, 0, np.float64(rule.trigger), np.float64(rule.limit), 0, future.process_error)
    return Outlook(assessment, now, target, Options(*fields), device).rows(np.arange(len(seeds)))


def projection_distributions(
    fit: Fit, joint: Joint, found: Found, basis: Basis, device: Any
) -> Distributions:
    assessment, (stock,), (f,) = fit.member.assessment, found.stock, found.f
    labels, options = catch_options(assessment, completed_recent_catch(fit, device))
    first, n_years = first_year(assessment), len(options.interim)
    future, drawn = _inputs(fit, joint, found, basis, n_years)
    shared = (fit.member.problem, future, options._replace(process_error=future.process_error))
    block = programs.BLOCK if len(drawn[2]) > 1 else 1  # the estimate alone fills no block
    outcome: Any = programs.in_blocks(projected, device, shared, drawn, block)
    (path, largest), target = outcome, drawn[1]
    paths = named_path(assessment, path)
    if (assessment.scenario.settings.projection or Projection()).convention == "sam":
        paths = _in_median(outlook_of(fit, joint, found, basis, n_years, device), options, paths)
    if not is_misreported(assessment):
        paths.pop("removals", None)
    paths = {stock: paths.pop("stock"), f: paths.pop("f"), **paths}
    with np.errstate(all="ignore"):
        paths["b_over_bmsy"] = paths[stock] / target.stock[:, None, None]
        paths["f_over_fmsy"] = paths[f] / target.f[:, None, None]
    meanings = {name: meaning_of(assessment, name) for name in paths}
    meanings |= {name: assessment.quantities[name].meaning for name in (stock, f)}
    # A given F is one option only among scenarios that define F alike.
    defined = [f"{f} {meanings[f]}" * bool((rule == Rule.F).any()) for rule in options.rule]
    distributions: Distributions = {
        ("projection", label, name): Distribution(values[:, i], defined[i] + meanings[name], first)
        for i, label in enumerate(labels)
        for name, values in paths.items()
    }
    for i, event in enumerate(EVENTS):
        meaning = defined[0] * bool(options.interim[0])
        distributions["limit", event] = Distribution(
            largest[:, i, None], meaning, first + n_years - 1
        )
    return distributions


def _inputs(
    fit: Fit, joint: Joint, found: Found, basis: Basis, n_years: int
) -> tuple[Future, Drawn]:
    """The point estimate has no one future, so it is projected only alone and without error."""
    member, assessment = fit.member, fit.member.assessment
    recruits = fit.series("recruitment") if "recruitment" in assessment.quantities else np.ones(0)
    table = assessment.scenario.settings.projection or Projection()
    alone = table.deterministic or len(joint.theta) == 1
    future = future_of(
        assessment, n_years, not basis.reason, recruits, table.process_error and not alone
    )
    seeds = member.generator("future").integers(2**32, size=(len(joint.theta), 2), dtype="u4")
    target: Any = basis.targets(found.points)[:3]
    drawn: Any = (joint, Target(*target), seeds)
    return future, jax.tree.map(lambda x: x[:1] if alone else x[1:], drawn)


def _in_median(outlook: Outlook, options: Options, like: dict[str, Any]) -> dict[str, Any]:
    paths = {name: np.empty_like(values) for name, values in like.items()}
    for i, plan in enumerate(zip(options.rule, options.value, strict=True)):
        now = outlook
        for t, (rule, value) in enumerate(zip(*plan, strict=True)):
            outcome, (now,) = Mixture([now]).under(Rule(int(rule)), float(value))
            for name, values in paths.items():
                values[:, i, t] = outcome[name]
    return paths
