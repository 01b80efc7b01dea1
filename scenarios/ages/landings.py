"""The tables that split the catch into landings and discards."""

import numpy as np

from ...kernels.advice.removals import Landings
from ..years import interpolated
from .biology_tables import BiologyTables
from .data_checks import place
from .stock import AtAge

SHARE = "landed_fraction"
LANDED = "landings_weight_at_age"
DISCARDED = "discard_weight_at_age"

_MISMATCH = 0.05  # of a year's catch in weight


def read_landings(tables: BiologyTables, catch: AtAge, catch_weight: AtAge) -> Landings | None:
    """Those of one fleet, padded as its `catch` is. None if the study does not split the catch."""
    n_years = len(tables.years)
    given = [key for key in (SHARE, LANDED, DISCARDED) if tables.setting(key) is not None]
    if not given:
        return None
    if SHARE not in given:
        message = f"this needs `{SHARE}`, the share of the numbers that is landed. Add it."
        raise tables.scenario.origin.error(f"data.{given[0]}", message)
    padding = ((0, 0), (0, 0), (0, catch.shape[1] - n_years))
    caught = np.nan_to_num(catch[:, :n_years]).clip(0)
    whole = catch_weight[:, :n_years]
    shares = tables.as_given(SHARE)
    share = _share(tables, tables.folded(SHARE, *shares), caught > 0)
    landed = _weight(tables, LANDED, *shares)
    discarded = _weight(tables, DISCARDED, 1 - shares[0], shares[1])
    with np.errstate(all="ignore"):
        rest = (whole - np.where(share < 1, (1 - share) * discarded, 0)) / share
    weight = np.where(np.isnan(landed) & np.isfinite(rest), rest.clip(0), landed)
    gaps = np.isnan(weight) & (caught * share > 0) & (share < 1)
    if len(given) > 1 and gaps.any():
        tables.notices.append(
            f"{given[1]}: there is no weight {place(tables.ages, tables.years, gaps)}, so that of "
            "the catch stands in."
        )
    landed_per_fish = share * np.where(np.isnan(weight), whole, weight)
    _check_sums(tables, caught, whole, landed_per_fish, (1 - share) * discarded)
    return Landings(np.pad(share[None], padding, "edge"), np.pad(weight[None], padding, "edge"))


def _share(tables: BiologyTables, share: AtAge, is_caught: np.ndarray) -> AtAge:
    gaps = np.isnan(share) & is_caught
    if gaps.any():
        tables.notices.append(
            f"{SHARE}: there is no value {place(tables.ages, tables.years, gaps)}, so the years "
            "around it stand in. An age without any value is all landed."
        )
    return np.nan_to_num(interpolated(share), nan=1.0)


def _weight(tables: BiologyTables, key: str, share: AtAge, share_ages: list[int]) -> AtAge:
    """Of the fish that make up `share` of the catch. NaN where it is not known."""
    data = tables.scenario.settings.data
    if tables.setting(key) is None:
        return np.full((len(tables.ages), len(tables.years)), np.nan)
    weight, ages = tables.as_given(key)
    if data.zeros_in_biology == "missing":
        weight = np.where(weight == 0, np.nan, weight)
    if ages != share_ages or len(ages) == len(tables.ages):
        return tables.folded(key, weight, ages)
    # The ages of a plus group count by these fish, and not by all that are caught.
    mass = tables.folded(key, np.where(share == 0, 0, share * weight), ages)
    count = tables.folded(SHARE, share, ages)
    return mass / np.where(count > 0, count, np.nan)


def _check_sums(
    tables: BiologyTables, caught: AtAge, whole: AtAge, landed: AtAge, discarded: AtAge
) -> None:
    """The last three are weights for each fish that is caught."""
    rest = np.where(np.isnan(discarded), (whole - landed).clip(0), discarded)
    total = (caught * whole).sum(0)
    ratio = np.divide(
        (caught * (landed + rest)).sum(0), total, np.ones_like(total), where=total > 0
    )
    worst = np.abs(ratio - 1).argmax()
    if abs(ratio[worst] - 1) > _MISMATCH:
        tables.notices.append(
            f"{SHARE}: by their own weights, landings and discards are {ratio[worst]:.0%} of the "
            f"catch in {tables.years[worst]}. The catch's weight holds, and discards are what is "
            "not landed. Check the weights, and that `catch_weight_at_age` is given."
        )
