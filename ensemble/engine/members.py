"""One fit to be made: a base, or a refit that starts from it."""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from ...kernels.laplace.solvers import Solver, solver_for
from ...kernels.laplace.verdict import Marks
from ...kernels.problem import Problem
from ...scenarios.assessment import MIN_INDEX_YEARS, Assessment

_SIMULATED = ("bootstrap", "self_test", "cross_test", "retrospective_bootstrap")


class Start(NamedTuple):
    """Parameters that a member does not estimate keep their values here."""

    theta: Float[np.ndarray, " free"]
    states: Float[np.ndarray, "state year"]
    hessian: Float[np.ndarray, "free free"] | None = None


@dataclass(frozen=True, eq=False)
class Member:
    assessment: Assessment
    run: str
    replicate: int
    problem: Problem
    label: str = ""
    start: Start | None = None
    retried: bool = True  # from other starts, if it fails
    notices: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.assessment.name

    @property
    def sampled(self) -> bool:
        return self.assessment.scenario.sampled

    @property
    def finds_errors(self) -> bool:
        """Whether the fit has a Hessian and standard errors."""
        wanted = self.assessment.scenario.settings.runs.refit_errors
        return wanted or self.sampled or self.run not in _SIMULATED

    @property
    def solver(self) -> Solver:
        return solver_for(self.problem.model)

    @property
    def fixed_effects(self) -> bool:
        """Whether the model has no random effects, so that Newton's search fits it."""
        return self.solver.holds_any_parameter

    @property
    def marks(self) -> Marks:
        """What a verdict must know of the parameters and states."""
        free = self.assessment.free
        ordinary = np.zeros((2, len(self.estimated)), bool)
        imposed = np.zeros_like(ordinary)
        ordinary[:, : len(free)] = np.reshape([each.ordinary for each in free], (-1, 2)).T
        imposed[:, : len(free)] = np.reshape([each.imposed for each in free], (-1, 2)).T
        numbers = np.zeros(len(self.assessment.states), bool)
        if numbers.size:  # without states, the labels are of what the model works out
            for label in self.assessment.state_labels:
                numbers[label.row] |= label.quantity == "numbers"
        return Marks(ordinary, imposed, numbers)

    @property
    def years(self) -> range:
        return self.assessment.years[: int(self.problem.n_years)]

    @property
    def seen(self) -> Bool[np.ndarray, "channel year"]:
        return np.asarray(self.problem.model.observations.seen)

    @property
    def values(self) -> Float[np.ndarray, "channel year"]:
        """Log observations, with NaN where there is none."""
        return np.where(self.seen, self.problem.model.observations.value, np.nan)

    @property
    def estimated(self) -> Bool[np.ndarray, " free"]:
        return np.asarray(self.problem.estimated)

    @property
    def log_mass(self) -> float:
        """What to add to the objective before it is compared with another scenario's."""
        mass = self.assessment.log_mass
        if mass is None:
            return 0.0
        total = mass.by_observation[self.seen].sum() + mass.by_year[: len(self.years)].sum()
        for free, is_estimated in zip(self.assessment.free, self.estimated, strict=False):
            if is_estimated:
                total += mass.by_parameter.get(free.name, 0.0)
        return float(total)

    def generator(self, purpose: str) -> np.random.Generator:
        """Random numbers that depend on the seed and on this member's name alone."""
        name = f"{self.name}\n{self.run}\n{self.replicate}\n{purpose}"
        digest = int.from_bytes(hashlib.sha256(name.encode()).digest())
        return np.random.default_rng([self.assessment.scenario.settings.seed, digest])

    def noise(self, purpose: str, rows: int) -> Float[np.ndarray, "row year"]:
        """Standard normal. Padding with more years leaves the earlier ones as they are."""
        return self.generator(purpose).standard_normal((self.seen.shape[1], rows)).T

    def moved(
        self, theta: Float[np.ndarray, " free"], noise: Float[np.ndarray, " free"]
    ) -> Float[np.ndarray, " free"]:
        """A random start within the limits. The noise of a positive linear parameter is relative.

        Steps add up, so theirs is smaller.
        """
        lower = np.asarray(self.problem.lower)
        linear = np.zeros(len(theta), bool)
        linear[: len(self.assessment.free)] = [free.linear for free in self.assessment.free]
        scaled = np.where(lower > 0, theta * np.expm1(noise), noise / 4)
        moved = np.clip(theta + np.where(linear, scaled, noise), lower, self.problem.upper)
        return np.where(self.estimated, moved, theta)

    def but(self, **changes: Any) -> "Member":
        return dataclasses.replace(self, **changes)


def base_member(assessment: Assessment, capacity: int) -> Member:
    return Member(assessment, "base", 0, assessment.problem(capacity))


def observing(member: Member, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Member:
    """The member with fewer observations. Parameters that they say nothing of are held."""
    estimated = member.estimated & member.assessment.estimable(seen, len(member.estimated))
    problem = eqx.tree_at(
        lambda p: (p.model, p.n_years, p.estimated),
        member.problem,
        (member.problem.model.observing(seen, n_years), np.int32(n_years), estimated),
    )
    return member.but(problem=problem)


def holding(member: Member, names: list[str]) -> Member:
    """The member with these parameters kept at their start."""
    estimated = member.estimated.copy()
    for i, free in enumerate(member.assessment.free):
        estimated[i] &= free.name not in names
    return member.but(problem=eqx.tree_at(lambda p: p.estimated, member.problem, estimated))


def peel(member: Member, cut: int) -> Member:
    """The member with its last `cut` years gone. A catch that ends early ends as early here."""
    assessment = member.assessment
    seen = member.seen.copy()
    n_years = len(member.years) - cut
    seen[:, n_years:] = False
    if cuts_by_series(member):
        for series in assessment.observation_set.series:
            if series.kind != "biology" and series.last_year is not None:
                stop = series.last_year + 1 - assessment.years.start
                seen[list(series.rows), max(stop - cut, 0) :] = False
    else:
        seen[assessment.is_catch, assessment.n_caught - cut :] = False

    while short := assessment.short_indices(seen):  # dropping one may leave another short
        seen[[row for name in short for row in assessment.index_rows[name]]] = False
    notices = [
        f"{name} has under {MIN_INDEX_YEARS} years left and is dropped."
        for name, rows in assessment.index_rows.items()
        if member.seen[rows].any() and not seen[rows].any()
    ]
    peeled = observing(member, seen, n_years).but(notices=tuple(notices))
    held = assessment.scenario.settings.runs.hold_in_peels
    return holding(peeled, held) if cut and member.start else peeled


def cuts_by_series(member: Member) -> bool:
    """Whether a peel cuts each series from its own last year."""
    return member.assessment.scenario.settings.runs.peel == "by_series"


def with_values(member: Member, values: Float[np.ndarray, "channel year"]) -> Member:
    """The member with other log observations in the places of its own."""
    values = np.where(member.seen, values, 0.0)
    problem = eqx.tree_at(lambda p: p.model.observations.value, member.problem, values)
    return member.but(problem=problem)
