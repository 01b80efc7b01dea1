"""Chooses a fixed setting, such as the ridge penalty, by the retrospective pattern it gives."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...kernels.laplace.status import Status
from ...scenarios.assessment import Tuning
from ...scenarios.preparation.prepare import FEWEST_YEARS
from ..engine.engine import Engine
from ..engine.fit import Fit
from ..engine.members import Member, base_member, peel
from .mohn import mohn_rho
from .scenario_fits import ScenarioFits


def tune(engine: Engine, bases: Sequence[Member]) -> dict[Member, ScenarioFits]:
    """All values and peels are one batch. Each result's base is a member still to be fitted.

    If no value can be chosen, that member keeps its `tuning`.
    """
    trials = {base: _trials(base) for base in bases if base.assessment.tuning}
    members = [member for by_value in trials.values() for trial in by_value for member in trial]
    fits = dict(zip(members, engine.fit(members), strict=True))
    return {
        base: _chosen(base, [[fits[member] for member in trial] for trial in by_value])
        for base, by_value in trials.items()
    }


def with_tuned_value(base: Member, value: float) -> Member:
    assessment = base.assessment
    assert assessment.tuning
    entries = assessment.entries | {assessment.tuning.entry: value}
    changed = dataclasses.replace(assessment, entries=entries, tuning=None)
    return base_member(changed, len(base.estimated))


def _trials(base: Member) -> list[list[Member]]:
    """By value and cut. A hindcast's peel is tuned on the cuts from its own on."""
    assessment = base.assessment
    tuning = assessment.tuning
    assert tuning
    deepest = tuning.peels + assessment.scenario.settings.runs.hindcast
    deepest = min(deepest, assessment.n_caught - FEWEST_YEARS)
    trials = []
    for value in tuning.values:
        label = f"{tuning.entry} = {value:g}"
        whole = with_tuned_value(base, value).but(run="tuning", label=label)
        trials.append([peel(whole, cut).but(replicate=cut) for cut in range(deepest + 1)])
    return trials


class _Choice(NamedTuple):
    """`usable` and `best` are positions among the values."""

    rho: Float[np.ndarray, " value"]
    n_peels: Float[np.ndarray, " value"]
    usable: list[int]
    best: int | None


def _choice(trials: list[list[Fit]], tuning: Tuning, cut: int) -> _Choice:
    """For the data without their last `cut` years.

    It is among the values with the fewest failed peels, since a rho of fewer peels is another rho.
    """
    outcomes = []
    for fits in trials:
        peels = fits[cut + 1 : cut + 1 + tuning.peels]
        outcomes.append(mohn_rho(fits[cut], peels, tuning.quantity))
    rho, n_peels = np.array(outcomes).T
    usable = np.flatnonzero((n_peels == n_peels.max()) & (n_peels > 0)).tolist()
    best = min(usable, key=lambda position: abs(rho[position]), default=None)
    return _Choice(rho, n_peels, usable, best)


def _chosen(base: Member, trials: list[list[Fit]]) -> ScenarioFits:
    tuning = base.assessment.tuning
    assert tuning
    rho, n_peels, usable, best = _choice(trials, tuning, 0)
    curve = {
        "scenario": base.name,
        "setting": tuning.entry,
        "value": list(tuning.values),
        "rho": rho,
        "n_peels": n_peels,
        "n_failed": [
            sum(not (whole.converged and peel.converged) for peel in peels[: tuning.peels])
            for whole, *peels in trials
        ],
        "chosen": np.arange(len(rho)) == best,
    }
    result = ScenarioFits(untuned(base), [fit for fits in trials for fit in fits], {}, [curve])
    if best is not None:
        value = tuning.values[best]
        result.base = dataclasses.replace(result.base, member=with_tuned_value(base, value))
        notice = f"{base.name}: {tuning.entry} = {value:g} has the smallest rho, {rho[best]:.3f}."
        if best in (usable[0], usable[-1]):
            notice += " That is at the edge of the values that could be tried, not a minimum."
        result.notices.append(notice)
    for cut in range(1, base.assessment.scenario.settings.runs.hindcast + 1):
        best_of_peel = _choice(trials, tuning, cut).best
        if best_of_peel is not None:
            result.hindcast_tuning[cut] = tuning.values[best_of_peel]
    return result


def untuned(member: Member) -> Fit:
    """The outcome of a member for which no value could be chosen."""
    tuning = member.assessment.tuning
    assert tuning
    message = f"No value of {tuning.entry} gave a converged fit and peel with a rho. Fix it."
    return Fit(member, Status.TUNING, message)
