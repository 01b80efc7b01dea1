"""Chooses a fixed setting, such as the ridge penalty, by the retrospective pattern it gives."""

import dataclasses
from collections.abc import Sequence

import numpy as np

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
    members = [member for own in trials.values() for trial in own for member in trial]
    fits = dict(zip(members, engine.fit(members), strict=True))
    return {
        base: _chosen(base, [[fits[member] for member in trial] for trial in own])
        for base, own in trials.items()
    }


def _with_value(base: Member, value: float) -> Member:
    assessment = base.assessment
    assert assessment.tuning
    entries = assessment.entries | {assessment.tuning.entry: value}
    changed = dataclasses.replace(assessment, entries=entries, tuning=None)
    return base_member(changed, len(base.estimated))


def _trials(base: Member) -> list[list[Member]]:
    tuning, trials = base.assessment.tuning, []
    assert tuning
    for value in tuning.values:
        whole = _with_value(base, value).but(run="tuning", label=f"{tuning.entry} = {value:g}")
        trials.append([peel(whole, cut).but(replicate=cut) for cut in range(tuning.peels + 1)])
    return trials


def _chosen(base: Member, trials: list[list[Fit]]) -> ScenarioFits:
    """Among the values with the fewest failed peels, since a rho of fewer peels is another rho."""
    tuning = base.assessment.tuning
    assert tuning
    rho, used = np.array([mohn_rho(whole, peels, tuning.quantity) for whole, *peels in trials]).T
    usable = np.flatnonzero((used == used.max()) & (used > 0))
    best = usable[np.argmin(np.abs(rho[usable]))] if usable.size else -1
    curve = {
        "scenario": base.name,
        "setting": tuning.entry,
        "value": list(tuning.values),
        "rho": rho,
        "n_peels": used,
        "n_failed": [
            sum(not (t[0].converged and peel.converged) for peel in t[1:]) for t in trials
        ],
        "chosen": np.arange(len(rho)) == best,
    }
    message = f"No value of {tuning.entry} gave a converged fit and peel with a rho. Fix it."
    result = ScenarioFits(Fit(base, "tuning", message), [f for t in trials for f in t], {}, [curve])
    if best >= 0:
        value = tuning.values[best]
        result.base.member = _with_value(base, value)
        notice = f"{base.name}: {tuning.entry} = {value:g} has the smallest rho, {rho[best]:.3f}."
        if best in (usable[0], usable[-1]):
            notice += " That is at the edge of the values that could be tried, not a minimum."
        result.notices.append(notice)
    return result
