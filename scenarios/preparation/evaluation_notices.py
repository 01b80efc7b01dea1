"""What an evaluation assumes of the data to come, and numbers that seem to be in other units."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..assessment import Assessment, Composition
from ..schema.evaluation import Evaluation, Procedure
from .monitored import Monitored
from .schedules import Schedule

_FAR = 10


def evaluation_notices(
    table: Evaluation, procedures: Mapping[str, Procedure], assessments: Sequence[Assessment]
) -> list[str]:
    notices = []
    tacs = [("evaluation.first_tac", tac) for tac in np.atleast_1d(table.first_tac)]
    for name, procedure in procedures.items():
        tacs.append((f"procedures.{name}.lowest_tac", procedure.lowest_tac))
        tacs.append((f"procedures.{name}.highest_tac", procedure.highest_tac))
        tacs.append((f"procedures.{name}.reopening_tac", procedure.reopening_tac))
        f = procedure.rule.f or 0
        if not procedure.rule.relative and f > (table.highest_f or np.inf):
            notices.append(
                f"procedures.{name}.rule.f: {f:g} is above `evaluation.highest_f` "
                f"({table.highest_f:g}), the most that the fleet can fish. If the rule's numbers "
                "are multiples of Fmsy and Bmsy, it needs `relative = true`."
            )
        for reader in _readers(table, procedure, assessments):
            notices += _schedule_notices(name, procedure, reader)
            notices += _bycatch_notices(name, procedure, reader.assessment, assessments)
    catches = np.concatenate([assessment.directed_catch for assessment in assessments])
    catches = catches[catches > 0]
    return notices + [
        f"{key}: {tac:g} is far from every past catch ({catches.min():.4g} to "
        f"{catches.max():.4g}). Give it in the same units."
        for key, tac in tacs
        if tac and catches.size and not catches.min() / _FAR < tac < catches.max() * _FAR
    ]


def _readers(
    table: Evaluation, procedure: Procedure, assessments: Sequence[Assessment]
) -> list[Monitored]:
    """The scenarios whose data a procedure reads."""
    estimator = procedure.estimator
    if estimator.kind not in ("full", "empirical"):
        return []
    return [
        Monitored(assessment, table, procedure)
        for assessment in assessments
        if estimator.scenario in (None, assessment.name)
    ]


def _bycatch_notices(
    name: str, procedure: Procedure, refitted: Assessment, truths: Sequence[Assessment]
) -> Iterator[str]:
    """A model that takes the catch as one known total is given that of the TAC."""
    if procedure.estimator.kind != "full" or refitted.is_catch.any():
        return
    for truth in truths:
        if not truth.bycatch_fleets:
            continue
        yield (
            f"procedures.{name}: where `{truth.name}` is the truth, the new catches that "
            f"`{refitted.name}` is given leave out the bycatch, which no TAC binds."
        )


def _schedule_notices(name: str, procedure: Procedure, reader: Monitored) -> Iterator[str]:
    """Of each series that is not simply annual, unless the study says how it goes on."""
    index = procedure.rule.index
    for read in reader.indices:
        if index in (None, read) and read not in (*reader.intervals, *reader.evaluation.ended):
            yield from _index_notices(read, reader)
    for composition in reader.assessment.compositions:
        if procedure.estimator.kind == "full":
            yield from _composition_notices(composition, reader)
    gaps = [max(reader.schedule(read).gaps) for read in reader.indices if read in reader.lags]
    if procedure.estimator.kind == "full" and procedure.interval < min(gaps, default=1):
        yield (
            f"procedures.{name}: no index is annual, so the last year of a refit may have none. A "
            "refit that fails for want of it keeps the last TAC, and counts in `failed_fits`."
        )
    if index in reader.lags and index in reader.indices and procedure.rule.kind != "index_rate":
        gap = max(reader.schedule(index).gaps)
        if procedure.interval < gap:
            yield (
                f"procedures.{name}: `{index}` has years without a value, after which the rule "
                f"changes the TAC again on the same values. To decide less often, set `interval = "
                f"{gap}`."
            )


def _index_notices(name: str, reader: Monitored) -> Iterator[str]:
    schedule = reader.real_schedules[name]
    first_year = reader.assessment.years.start
    key = f"`evaluation.index_interval.{name}`"
    if name not in reader.lags:
        yield (
            f"The index `{name}` has had no value since {first_year + schedule.last}, so the "
            f"evaluation takes it to have ended. If it goes on, set {key}."
        )
    elif not schedule.is_regular:
        yield (
            f"The index `{name}` has no regular schedule. In the evaluation it has a value in "
            f"{_how_often(schedule, 'year')}. To change that, set {key}."
        )
    elif schedule.gaps != (1,):
        yield (
            f"In the evaluation the index `{name}` keeps its schedule: a value in "
            f"{_how_often(schedule, 'year')}, the next in {first_year + schedule.next}. To change "
            f"that, set {key}."
        )


def _composition_notices(composition: Composition, reader: Monitored) -> Iterator[str]:
    name = reader.name_of(composition)
    samples = reader.real_samples(composition)
    if samples is None or name in reader.evaluation.composition_interval:
        return
    if not reader.continued[composition.total_row]:
        return
    schedule, n_values = samples
    ages = f"The ages of `{reader.labels[composition.total_row].label}`"
    key = f"`evaluation.composition_interval.{name}`"
    is_overdue = schedule.next < n_values - 1  # the last sample may only be late
    if not reader.continued[list(composition.rows)].any():
        yield f"{ages} are no longer sampled, nor in the evaluation. If they will be, set {key}."
    elif is_overdue or not schedule.is_regular or schedule.gaps != (1,):
        yield (
            f"{ages} have not been sampled with every value. In the evaluation they are sampled "
            f"with {_how_often(schedule, 'value')}. To change that, set {key}."
        )


def _how_often(schedule: Schedule, unit: str) -> str:
    if schedule.gaps == (1,):
        return f"every {unit}"
    if len(schedule.gaps) == 1:
        return f"one {unit} in {schedule.gaps[0]}"
    return f"{len(schedule.gaps)} {unit}s in {sum(schedule.gaps)}"
