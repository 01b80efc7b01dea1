"""A study's catch options, projected from every draw."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from ....kernels.advice.projection import EVENTS, Options, Path, Rule, Target, project
from ....kernels.dynamics import Window
from ....kernels.problem import Problem
from ....scenarios.assessment import Assessment
from ....scenarios.preparation.windows import future_window, recent_years, uses_recent_catch
from ....scenarios.schema.advice import ControlRule
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...uncertainty.distributions import Distribution, Distributions
from ..fitted_catch import unreported_catch
from .reference_points import Basis, Found


def projected(
    problem: Problem,
    last_year: Window,
    future: Window,
    steps_first: Bool[Array, ""],
    options: Options,
    drawn: tuple[Joint, Target, UInt32[Array, "draw 2"]],
) -> tuple[Path, Float[Array, "draw event"]]:
    """The step out of the last assessed year is under that year's own F and biology."""

    def one(joint: Any, target: Target, seed: Array) -> tuple[Path, Array]:
        p = problem.parameters(joint.theta)
        now, later = (problem.model.dynamics(p, joint.states, w) for w in (last_year, future))
        assert now and later
        shape = (1 + options.rule.shape[1], now.n_noise)
        noise = jax.random.normal(jax.random.wrap_key_data(seed), shape)
        stepped = now.following(now.state, now.f, noise[0], options.process_error)
        state = jax.tree.map(lambda a, b: jnp.where(steps_first, a, b), stepped, now.state)
        return project(later, state, options, target, noise[1:])

    return jax.vmap(one)(*drawn)


def recent_catch(assessment: Assessment) -> float:
    """As reported, not as fitted. NaN if those years have blanks."""
    years = recent_years(assessment)
    return float(np.where(assessment.catch_has_blanks, np.nan, assessment.catch)[years].mean())


def completed_recent_catch(fit: Fit, device: Any) -> float:
    """As reported, with the fit's estimates in the blanks. NaN if no option needs it."""
    assessment = fit.member.assessment
    if not uses_recent_catch(assessment):
        return np.nan
    years = recent_years(assessment)
    reported = np.nan_to_num(assessment.catch[years])
    return float((reported + unreported_catch(fit, years.start, device)).mean())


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


def projection_distributions(
    fit: Fit, joint: Joint, found: Found, basis: Basis, device: Any
) -> Distributions:
    """A last year that has no catch is the first that the options apply to."""
    member, assessment = fit.member, fit.member.assessment
    labels, options = catch_options(assessment, completed_recent_catch(fit, device))
    steps_first = assessment.n_caught == len(member.years)
    targets, sound = basis.targets(found.points), not basis.reason
    windows = [future_window(assessment, year, sound) for year in (member.years[-1], None)]
    seeds = member.generator("future").integers(2**32, size=(len(joint.theta), 2), dtype="u4")
    rows = slice(len(seeds) > 1, None)  # the point estimate has no one future
    if len(seeds) == 1:
        options = options._replace(process_error=np.float64(0))
    target: Any = targets[:3]
    shared = (member.problem, *windows, np.bool_(steps_first), options)
    outcome: Any = programs.in_blocks(projected, device, shared, (joint, Target(*target), seeds))
    (stock,), (f,), (path, largest) = found.stock, found.f, outcome
    with np.errstate(all="ignore"):
        paths = {
            stock: path.stock,
            f: path.f,
            "catch": path.catch,
            "shortfall": path.shortfall,
            "b_over_bmsy": path.stock / targets.stock[:, None, None],
            "f_over_fmsy": path.f / targets.f[:, None, None],
        }
    distributions: Distributions = {}
    first, last = (
        member.years[-1] + steps_first,
        member.years[-1] + steps_first + len(options.interim) - 1,
    )
    # A given F is one option only among scenarios that define F alike.
    defined = [
        f"{f} {assessment.quantities[f].meaning}" * bool((rule == Rule.F).any())
        for rule in options.rule
    ]
    for i, label in enumerate(labels):
        for name, values in paths.items():
            meaning = defined[i] + (
                assessment.quantities[name].meaning if name in (stock, f) else ""
            )
            distributions["projection", label, name] = Distribution(values[rows, i], meaning, first)
    for i, event in enumerate(EVENTS):
        meaning = defined[0] * bool(options.interim[0])
        distributions["limit", event] = Distribution(largest[rows, i, None], meaning, last)
    return distributions
