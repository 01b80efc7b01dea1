"""Mohn's rho: how the estimates of a base fit's peels differ from its own."""

from collections.abc import Sequence

import numpy as np

from ..engine.fit import Fit
from ..engine.members import cuts_by_series

_NEGLIGIBLE = 1e-6  # of the largest value of a series


def loses_data(base: Fit, peel: Fit) -> bool:
    """A peel with all the base fit's data repeats that fit, and tests nothing.

    A model without states works back from the catches, of which each peel loses some.
    """
    lost = (base.member.seen & ~peel.member.seen)[~base.member.assessment.is_table]
    return not len(base.states) or bool(lost.any())


def last_informed(peel: Fit, name: str) -> int:
    """The position of the last year in which the peel's data say something of this series."""
    last = min(_last_observed(peel, name), len(peel.series(name)) - 1)
    estimated = ~peel.member.problem.model.stand_ins(name)[: last + 1]
    return int(np.flatnonzero(estimated).max(initial=0))


def _last_observed(peel: Fit, name: str) -> int:
    """As in SAM, a cut by series takes all but fishing in the last year with any data."""
    member = peel.member
    assessment = member.assessment
    quantity = member.assessment.quantities.get(name)
    rows = list(quantity.informed_by or ()) if quantity else []
    if cuts_by_series(member) and (name == "recruitment" or not assessment.is_catch[rows].all()):
        rows = []
    seen = np.flatnonzero(member.seen[rows or ~assessment.is_table].any(0))
    caught = assessment.n_caught - 1 - (len(assessment.years) - len(member.years))
    if len(rows) in (0, np.count_nonzero(~assessment.is_table)):
        return int(seen.max(initial=caught))
    return int(seen[-1]) if seen.size else len(member.years) - 1


def mohn_rho(base: Fit, peels: Sequence[Fit], name: str) -> tuple[float, int]:
    """The mean relative difference from the base, and the number of peels in it.

    Left out are peels that failed, lose no data, or end where the base's value is zero.
    """
    if not base.converged:
        return np.nan, 0
    differences = []
    for peel in peels:
        if peel.converged and loses_data(base, peel):
            t = last_informed(peel, name)
            whole = base.series(name)
            if whole[t] > _NEGLIGIBLE * np.fmax.reduce(whole):
                differences.append(peel.series(name)[t] / whole[t] - 1)
    return float(np.mean(differences)) if differences else np.nan, len(differences)
