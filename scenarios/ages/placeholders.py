"""Values in a table of biology that stand for "not measured"."""

import numpy as np
from jaxtyping import Bool

from ..tables.jumps import is_all_nines
from .stock import AtAge

Cells = Bool[np.ndarray, "age year"]

_MOSTLY_MATURE = 0.5
_FAR_ABOVE = 10
OUTLYING = 8


def false_zeros(
    key: str, values: AtAge, may_be_weightless: Bool[np.ndarray, " age"], n_modelled: int
) -> Cells:
    """The zeros that cannot be measurements.

    Fish of the youngest ages may weigh nothing in the stock, where a table mostly says so. Ages
    after the first `n_modelled` are folded into a plus group, whose mean would hide a zero.
    """
    zero, positive = values == 0, values > 0
    folded = np.arange(len(values))[:, None] >= n_modelled
    if key == "catch_weight_at_age":
        return zero
    if key in ("weight_at_age", "spawning_weight_at_age"):
        weightless = np.logical_and.accumulate(may_be_weightless & (zero.sum(1) > positive.sum(1)))
        return zero & ~weightless[:, None]
    if key == "natural_mortality":
        return zero & (positive.any(1, keepdims=True) | (folded & positive.any()))
    if key == "maturity_at_age":
        mostly_mature = 2 * (values >= _MOSTLY_MATURE).sum(1) > (values >= 0).sum(1)
        above_spawners = (mostly_mature[:, None] | folded) & np.logical_or.accumulate(positive)
        no_spawners = positive.any(1, keepdims=True) & ~positive.any(0)
        return zero & (above_spawners | no_spawners)
    return np.zeros_like(zero)


def false_nines(values: AtAge) -> Cells:
    """Values such as 999 that are far above everything else in the table."""
    nines = is_all_nines(values)
    others = values[~nines & (values > 0)]
    return nines & (values > _FAR_ABOVE * others.max()) if others.size else np.zeros_like(nines)


def outlying(values: AtAge) -> Cells:
    """Values far above their age's median, but not those that are small for the whole table."""
    usual = [np.median(row[row > 0]) if (row > 0).any() else np.inf for row in values]
    return (values > OUTLYING * np.array(usual)[:, None]) & (values > np.median(usual))
