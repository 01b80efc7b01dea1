"""Mohn's rho: how the estimates of a base fit's peels differ from its own."""

from collections.abc import Sequence

import numpy as np

from ..engine.fit import Fit


def last_informed(peel: Fit, name: str) -> int:
    """The position of the last year in which the peel's data say something of this series."""
    member, last = peel.member, len(peel.series(name)) - 1
    assessment, quantity = member.assessment, member.assessment.quantities.get(name)
    rows = list(quantity.informed_by or ()) if quantity else []
    seen = np.flatnonzero(member.seen[rows or ~assessment.is_table].any(0))
    caught = assessment.n_caught - 1 - (len(assessment.years) - len(member.years))
    if len(rows) in (0, np.count_nonzero(~assessment.is_table)):
        return min(int(seen.max(initial=caught)), last)
    return min(int(seen[-1]), last) if seen.size else last


def mohn_rho(base: Fit, peels: Sequence[Fit], name: str) -> tuple[float, int]:
    """The mean relative difference from the base, and the number of peels in it."""
    differences = []
    for peel in (peel for peel in peels if peel.converged and base.converged):
        t = last_informed(peel, name)
        if base.series(name)[t] > 0:
            differences.append(peel.series(name)[t] / base.series(name)[t] - 1)
    return float(np.mean(differences)) if differences else np.nan, len(differences)
