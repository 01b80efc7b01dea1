"""Refits of the real data, and the bootstrap. Each inherits every setting of its base fit."""

import dataclasses
from collections.abc import Iterator

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ...kernels.model import States
from ...kernels.parameters import to_theta
from ...kernels.problem import Problem
from ...scenarios.assessment import Assessment
from ...scenarios.library import Library
from ...scenarios.preparation.prepare import profiled
from ..engine.fit import Fit
from ..engine.members import Member, Start, base_member, holding, observing, peel, with_values
from ..hardware import programs
from ..hardware.devices import Device

SIMULATED_AT_ONCE = 32


def child(base: Fit, run: str, replicate: int, label: str = "") -> Member:
    return base.member.but(run=run, replicate=replicate, label=label, start=base.start)


def peels(base: Fit, run: str, count: int) -> list[Member]:
    return [peel(child(base, run, cut), cut) for cut in range(1, count + 1)]


def without_each_index(base: Fit) -> Iterator[Member]:
    seen = base.member.seen
    used = {
        name: rows for name, rows in base.member.assessment.index_rows.items() if seen[rows].any()
    }
    if len(used) < 2:
        return
    for replicate, (name, rows) in enumerate(used.items(), 1):
        left = seen.copy()
        left[rows] = False
        yield observing(child(base, "leave_one_out", replicate, name), left, len(base.member.years))


def profile_points(assessment: Assessment) -> list[tuple[str, float]]:
    """The key and value of each replicate of the profiles."""
    profile = assessment.scenario.settings.runs.profile
    return [(key, value) for key, values in profile.items() for value in values]


def profiles(base: Fit, library: Library) -> Iterator[Member]:
    assessment = base.member.assessment
    for replicate, (key, value) in enumerate(profile_points(assessment), 1):
        member = child(base, "profile", replicate, f"{key} = {value:g}")
        changed = profiled(assessment, library, key, value)
        if changed is assessment:
            yield _held_at(member, key, value)
        else:
            yield rebuilt(base, member, changed)


def _held_at(member: Member, name: str, value: float) -> Member:
    """The pivot goes, or the parameter would move with its partner."""
    assert member.start
    free = member.assessment.free
    i = [parameter.name for parameter in free].index(name)
    theta = member.start.theta.copy()
    centre = np.array(member.problem.parameters.centre)
    theta[i] = free[i].unconstrain(value)
    centre[i] = 0.0
    problem = eqx.tree_at(lambda p: p.parameters.centre, member.problem, centre)
    return holding(member.but(problem=problem, start=member.start._replace(theta=theta)), [name])


def rebuilt(base: Fit, member: Member, assessment: Assessment) -> Member:
    """The member for other data or settings, which starts from the base's estimates by name."""
    assert base.estimates
    tuning = assessment.tuning
    if tuning:
        chosen = {tuning.entry: member.assessment.entries[tuning.entry]}
        assessment = dataclasses.replace(
            assessment, entries=assessment.entries | chosen, tuning=None
        )
    capacity = max(len(member.estimated), len(assessment.free))
    free = assessment.free
    problem = base_member(assessment, capacity).problem
    estimates = base.estimates.parameters
    values = {
        parameter.name: estimates[parameter.name][0]
        if parameter.name in estimates
        else parameter.start
        for parameter in free
    }
    theta = np.clip(to_theta(free, values, capacity), problem.lower, problem.upper)
    alike = [parameter.name for parameter in free] == [
        parameter.name for parameter in member.assessment.free
    ]
    start = Start(theta, assessment.states, base.start.hessian if alike else None)
    start = start if np.isfinite(theta).all() else None
    return member.but(assessment=assessment, problem=problem, start=start)


def resampled(
    problem: Problem,
    theta: Float[Array, " free"],
    states: States,
    noise: Float[Array, "draw channel year"],
) -> Float[Array, "draw channel year"]:
    p = problem.parameters(theta)
    return jax.vmap(lambda errors: problem.model.resample(p, states, errors))(noise)


def bootstraps(base: Fit, count: int, device: Device) -> list[Member]:
    """New observations about the base fit's states, wherever the base has one."""
    if not count:
        return []
    first = child(base, "bootstrap", 1)
    members = [first.but(replicate=i) for i in range(1, count + 1)]
    noise = np.stack([member.noise("observations", len(member.seen)) for member in members])
    shared = (base.member.problem, base.theta, base.states)
    values = programs.in_blocks(resampled, device, shared, noise, SIMULATED_AT_ONCE)
    return [_seeded(with_values(*pair)) for pair in zip(members, np.asarray(values), strict=True)]


def _seeded(member: Member) -> Member:
    """The refit with a seed of its own, if its model draws errors beyond the observations'."""
    name = member.assessment.bootstrap_seed
    if not name:
        return member
    assert member.start
    theta = member.start.theta.copy()
    names = [free.name for free in member.assessment.free]
    theta[names.index(name)] = member.generator("errors").integers(1, 2**31)
    return member.but(start=member.start._replace(theta=theta))
