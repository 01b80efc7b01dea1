"""Numbers of an evaluation that can be run, but seem to be in other units."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..assessment import Assessment
from ..schema.evaluation import Evaluation, Procedure

_FAR = 10


def evaluation_notices(
    table: Evaluation, procedures: Mapping[str, Procedure], assessments: Sequence[Assessment]
) -> list[str]:
    notices, tacs = [], [("evaluation.first_tac", tac) for tac in np.atleast_1d(table.first_tac)]
    for name, one in procedures.items():
        for key in ("lowest_tac", "highest_tac", "reopening_tac"):
            tacs.append((f"procedures.{name}.{key}", getattr(one, key)))
        if not one.rule.relative and (f := one.rule.f or 0) > (table.highest_f or np.inf):
            notices.append(
                f"procedures.{name}.rule.f: {f:g} is above `evaluation.highest_f` "
                f"({table.highest_f:g}), the most that the fleet can fish. If the rule's numbers "
                "are multiples of Fmsy and Bmsy, it needs `relative = true`."
            )
    catches = np.concatenate([one.catch[one.catch > 0] for one in assessments])
    return notices + [
        f"{key}: {tac:g} is far from every past catch ({catches.min():.4g} to "
        f"{catches.max():.4g}). Give it in the same units."
        for key, tac in tacs
        if tac and catches.size and not catches.min() / _FAR < tac < catches.max() * _FAR
    ]
