"""What zeros in the catch at age say about fishing."""

import numpy as np
from jaxtyping import Bool, Float

from ..tables.grid import listing
from .stock import AtAge, Stock

_LARGE_SHARE = 0.25


def without_fishing(catch: Float[np.ndarray, "*fleet age year"]) -> Bool[np.ndarray, "*fleet year"]:
    """Years without any catch, in which the ages that are ever caught are mostly 0, not blank."""
    caught = (catch > 0).any(-1, keepdims=True)
    zeros = ((catch == 0) & caught).sum(-2)
    blanks = (np.isnan(catch) & caught).sum(-2)
    return ~(catch > 0).any(-2) & (zeros >= np.maximum(blanks, 1))


def carried_on(
    closed: Bool[np.ndarray, " year"], reported: Bool[np.ndarray, " year"]
) -> Bool[np.ndarray, " year"]:
    """A fishery that is closed at its last report stays so."""
    last = np.flatnonzero(reported).max(initial=0)
    return closed[np.minimum(np.arange(len(closed)), last)]


def closure_notices(
    stock: Stock, label: str, zeros: Bool[np.ndarray, " year"], key: str
) -> list[str]:
    """Says which reported years count as closed, if any do. `key` makes them missing."""
    years = np.array(stock.years)[zeros[: len(stock.years)]].tolist()
    if not years:
        return []
    return [
        f"{label}: it is 0 at every age in {listing(years)}, which counts as no fishing. If it is "
        f'not known, leave it blank, or set {key} = "missing".'
    ]


def closed_ages(stock: Stock, catch: AtAge, weight: AtAge, key: str) -> str:
    """Why the zeros of fished years cannot pass as missing, or nothing. `key` makes them so.

    A sample can miss a rare age. It does not miss much of the usual catch year after year.
    A small simulated one may, but the real catch has passed this check.
    """
    if stock.is_simulated:
        return ""
    landed = np.nan_to_num(catch) * weight
    zero = (catch == 0) & (catch > 0).any(0)
    shares = landed / np.maximum(landed.sum(0), 1e-300)
    usual = np.array([np.median(row[row > 0]) if row.any() else 0.0 for row in shares])
    large = usual @ zero > _LARGE_SHARE
    lasting = np.append(large[:-1] & large[1:], False)
    lasting |= np.roll(lasting, 1)
    if not lasting.any():
        return ""
    ages = np.array(stock.ages)[zero[:, lasting].any(1) & (usual > 0)].tolist()
    years = (stock.years.start + np.flatnonzero(lasting)).tolist()
    return (
        f"the catch is 0 at age {listing(ages)} in {listing(years)}, where much of it usually is. "
        "This model cannot close some ages alone, and would report fishing there. Use a VPA, or "
        f'cut those years. If the catch is not known, leave it blank, or set {key} = "missing".'
    )
