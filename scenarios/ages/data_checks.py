"""Age-structured data that are probably not what was meant, such as codes for "not measured"."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from ..tables.grid import listing
from ..tables.jumps import is_all_nines
from .stock import AtAge, Stock

Cells = Bool[np.ndarray, "age year"]

_WEIGHT_RATIO = 5
_CATCH_RATIO = 1.2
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
    zero = values == 0
    positive = values > 0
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


def biology_notices(stock: Stock, has_mortality: bool = True) -> list[str]:
    """Maturity above 1, doubtful zeros, and catch weights that are far from the stock's."""
    notices = []
    maturity = stock.maturity[:, : len(stock.years)]
    over = maturity > 1 + 1e-9
    if over.any():
        notices.append(
            f"maturity_at_age: maturity is above 1 {_where(stock, over)}, up to "
            f"{maturity.max():g}. SSB is scaled by it, so give shares, not percentages."
        )
    fished = stock.catch > 0
    zeros = {
        "weight_at_age": (stock.weight == 0) & (fished | (stock.maturity > 0)),
        "catch_weight_at_age": (stock.catch_weight == 0) & (stock.weight > 0) & fished,
        "maturity_at_age": (maturity == 0) & (np.maximum.accumulate(maturity) >= 0.5),
        "natural_mortality": (stock.natural_mortality == 0) & has_mortality,
    }
    for key, cells in zeros.items():
        cells = cells[:, : len(stock.years)]
        if cells.any():
            notices.append(
                f"{key}: the 0 {_where(stock, cells)} is used as it stands. If it means that "
                "nothing was measured, give a value."
            )
    caught = stock.catch_weight[:, : len(stock.years)]
    alive = stock.weight[:, : len(stock.years)]
    known = (caught > 0) & (alive > 0)
    ratio = np.divide(caught, alive, out=np.ones_like(caught), where=known)
    # The youngest fish grow so fast that they are caught at many times their weight in January.
    allowed = np.where(np.arange(len(ratio))[:, None] == 0, 100, _WEIGHT_RATIO)
    far = (ratio > allowed) | (ratio < 1 / _WEIGHT_RATIO)
    if far.any():
        worst = ratio[far][np.abs(np.log(ratio[far])).argmax()]
        notices.append(
            f"catch_weight_at_age: the catch weight is far from the stock weight "
            f"{_where(stock, far)}, at worst {worst:,.4g} times it. Check the units of both."
        )
    return notices


def total_catch_notices(stock: Stock, total: Float[np.ndarray, " year"]) -> list[str]:
    """Years in which the total catch is not the sum of numbers times weight, in some unit."""
    catch = stock.catch[:, : len(stock.years)]
    products = np.nansum(np.maximum(catch, 0) * stock.catch_weight[:, : len(stock.years)], 0)
    known = np.isfinite(total) & np.isfinite(catch).any(0)
    both = known & (total > 0) & (products > 0)
    if not both.any():
        return ["catch: no year has both a total and a catch at age, so they were not compared."]
    unit = 10.0 ** np.round(np.median(np.log10(products[both]) - np.log10(total[both])))
    notices = []
    if unit != 1:
        notices.append(
            f"catch: numbers x weight is about {unit:,g} times the total catch. "
            "Check that their units differ by that much."
        )
    total = total * unit
    far = known & ((products > _CATCH_RATIO * total) | (total > _CATCH_RATIO * products))
    if far.any():
        years = np.array(stock.years)[far].tolist()
        first = far.argmax()
        notices.append(
            f"catch: the total catch is far from numbers x weight in {listing(years)} "
            f"({total[first] / unit:g} against {products[first] / unit:g} in {years[0]}). "
            "Check the catch at age, its weights and the total."
        )
    return notices


def place(ages: Sequence[int], years: Sequence[int], cells: Bool[np.ndarray, "age year"]) -> str:
    """The first of some cells and how many more there are, with their years if those are few."""
    year, age = np.argwhere(cells.T)[0]
    more = f" and in {cells.sum() - 1} more cells" if cells.sum() > 1 else ""
    if 1 < cells.any(0).sum() < len(years):
        more += f" (of {listing(np.array(years)[cells.any(0)].tolist())})"
    return f"at age {ages[age]} in {years[year]}{more}"


def _where(stock: Stock, cells: Bool[np.ndarray, "age year"]) -> str:
    return place(stock.ages, stock.years, cells)
