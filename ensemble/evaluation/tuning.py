"""The search for a rule's numbers. Every trial meets the same random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...scenarios.preparation.evaluation import trials
from ...scenarios.schema.evaluation import Procedure
from ...scenarios.schema.harvest_rules import HALVINGS, HarvestRule
from ..rows import Block

_AT_ONCE = 16  # cells of a grid whose paths are held together
_AT_LEAST = ("p_green", "b_over_bmsy")


class TrialScore(NamedTuple):
    estimate: float
    se: float
    catch: float


Scorer = Callable[[Sequence[Procedure], bool], list[TrialScore]]
"""Scores procedures; on new replicates, if its flag is set."""


@dataclass
class Tuned:
    procedure: Procedure
    rows: list[Block] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def tuned(name: str, procedure: Procedure, score: Scorer) -> Tuned:
    """If no trial meets the objective, the nearest is used, with a notice."""
    tuning = procedure.tuning
    assert tuning

    def with_numbers(numbers: dict[str, float]) -> Procedure:
        rule = HarvestRule.model_validate(procedure.rule.values_with(numbers))
        return procedure.model_copy(update={"rule": rule, "tuning": None})

    def miss(trial: TrialScore) -> float:
        gap = trial.estimate - tuning.target
        if tuning.range:
            return max(abs(gap) - tuning.tolerance, 0.0)
        return max((-gap if tuning.statistic in _AT_LEAST else gap) - 1e-12, 0.0)

    cells = trials(tuning.searched)
    scores: list[TrialScore] = []
    notices = []
    for first in range(0, len(cells), _AT_ONCE):
        scores += score([with_numbers(cell) for cell in cells[first : first + _AT_ONCE]], False)
    wanted = f"{tuning.statistic} of {tuning.target:g} in the period `{tuning.period}`"
    if tuning.range:
        ((key, ends),) = tuning.range.items()
        ends = list(ends)
        above = [trial.estimate > tuning.target for trial in scores]
        is_bracketed = above[0] != above[1]
        for _ in range(HALVINGS if is_bracketed else 0):
            if not min(map(miss, scores)):
                break
            cells.append({key: sum(ends) / 2})
            scores += score([with_numbers(cells[-1])], False)
            is_above = scores[-1].estimate > tuning.target
            ends[1 if is_above == above[1] else 0] = cells[-1][key]
        lacking = "the search did not reach" if is_bracketed else "the range does not bracket"
    else:
        lacking = "no cell of the grid meets"
    best = min(range(len(cells)), key=lambda i: (miss(scores[i]), -scores[i].catch))
    numbers = ", ".join(f"{key} = {value:.4g}" for key, value in cells[best].items())
    if miss(scores[best]):
        notices.append(
            f"{name}: {lacking} a {wanted}. The nearest is used: {numbers}, which gives "
            f"{scores[best].estimate:.3g}. Widen the search."
        )
    chosen = with_numbers(cells[best])
    (again,) = score([chosen], True)
    if miss(again) and not miss(scores[best]):
        notices.append(
            f"{name} was tuned to a {wanted}. On new replicates {numbers} gives "
            f"{again.estimate:.3g}, with a standard error of {again.se:.2g}."
        )
    tried = [*zip(range(len(cells)), cells, scores, strict=True), (best, cells[best], again)]
    rows = [
        {"procedure": name, "trial": i + 1, "parameter": list(cell), "value": list(cell.values())}
        | {"statistic": tuning.statistic, **trial._asdict(), "meets": not miss(trial)}
        | {"chosen": i == best, "confirmation": place == len(cells)}
        for place, (i, cell, trial) in enumerate(tried)
    ]
    return Tuned(chosen, rows, notices)
