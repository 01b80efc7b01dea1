"""All the fits of one scenario."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...scenarios.assessment import Assessment
from ..engine.fit import Fit, Interval
from ..engine.members import Member
from ..rows import Block


class SimulatedTruth(NamedTuple):
    """What lay behind a simulated stock. `kind` says what was drawn anew."""

    source: Assessment
    kind: str
    series: dict[str, np.ndarray]
    parameters: dict[str, np.ndarray]
    stock: Fit  # the source's fit, with the true parameters and states


class StatusScore(NamedTuple):
    """A fit's status or reference point beside the true one. A point has no `years`."""

    estimate: Interval
    true: np.ndarray
    comparable: bool
    years: range | None = None


@dataclass(eq=False)
class ScenarioFits:
    base: Fit
    refits: list[Fit] = field(default_factory=list)
    truths: dict[Member, SimulatedTruth] = field(default_factory=dict)
    tuning: list[Block] = field(default_factory=list)
    hindcast_tuning: dict[int, float] = field(default_factory=dict)  # the value, by peel
    notices: list[str] = field(default_factory=list)
    improvement: float = 0.0  # by which a jittered start lowered the objective
    scores: dict[Member, dict[str, StatusScore]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def assessment(self) -> Assessment:
        return self.base.member.assessment

    @property
    def peels(self) -> list[Fit]:
        """The retrospective's, or else the hindcast's."""
        return self.of("retrospective") or self.of("hindcast")

    def update(self, fits: Iterable[Fit]) -> None:
        """Puts each fit in the place of that of the same member.

        A hindcast peel that was fitted as a retrospective one goes on sharing its estimates.
        """
        by_member = {fit.member: fit for fit in fits}
        for peel in self.of("retrospective"):
            for twin in self.of("hindcast"):
                if peel.member in by_member and twin.converged and twin.estimates is peel.estimates:
                    estimates = by_member[peel.member].estimates
                    by_member[twin.member] = replace(twin, estimates=estimates)
        self.base = by_member.get(self.base.member, self.base)
        self.refits = [by_member.get(fit.member, fit) for fit in self.refits]

    def of(self, *runs: str) -> list[Fit]:
        return [fit for fit in self.refits if fit.member.run in runs]

    def null_studies(self, n_peels: int) -> list[tuple[Fit, list[Fit]]]:
        """The base fit and peels of each simulation in which the model is true."""
        studies: dict[int, list[Fit]] = {}
        for fit in self.of("retrospective_bootstrap"):
            studies.setdefault(fit.member.replicate, []).append(fit)
        return [(base, peels[:n_peels]) for base, *peels in studies.values() if base.converged]
