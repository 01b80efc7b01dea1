"""Stratified swept-area biomass.

A stratum of area A has n tows in a year, whose densities have mean m and sample variance s2.
Then `B = sum A m` and `V = sum A^2 s2 / n`. The interval is that of a lognormal with this mean and
variance. Empty tows count, and there is no finite-population correction.
"""

import numpy as np
import pandas as pd

from ..tables.grid import listing
from .gram import Vector
from .intervals import FEW_GROUPS, TAILS, Z, redraw
from .recipe import Recipe
from .rows import CatchRows
from .variables import Strata


def swept_area(
    recipe: Recipe, rows: CatchRows, strata: Strata, efficiency: float, notices: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables by year, and by year and stratum."""
    shape = len(rows.years), len(strata.names)
    cells = rows.codes("year") * shape[1] + rows.codes("stratum")
    # What the stratum would hold if it were all like this tow.
    raised = strata.areas[rows.codes("stratum")] * rows.catch / (rows.effort * efficiency)

    def sums(values: Vector | None, of: np.ndarray = cells) -> np.ndarray:
        return np.bincount(of, values, shape[0] * shape[1]).reshape(shape)

    def means(weights: Vector) -> np.ndarray:
        counts = sums(weights)
        return sums(weights * raised) / np.where(counts > 0, counts, np.nan)

    tows = sums(None)
    biomass = means(np.ones(len(rows)))
    squares = sums((raised - biomass.ravel()[cells]) ** 2)
    variance = squares / np.where(tows > 1, tows * (tows - 1), np.nan)
    total = np.where(biomass.sum(axis=1) > 0, biomass.sum(axis=1), np.nan)
    error = np.sqrt(variance.sum(axis=1))
    limits = None
    lone = tows == 1
    unit = "tow"

    bootstrap = recipe.settings.bootstrap
    if bootstrap:
        units = np.arange(len(rows))
        pools = cells
        if bootstrap.groups:
            groups = rows.groups[bootstrap.groups]
            unit = f"`{bootstrap.groups}`"
            count = groups.max() + 1
            pairs, units = np.unique(rows.codes("year") * count + groups, return_inverse=True)
            pools = pairs // count
            lone = sums(None, np.unique(cells * count + groups) // count) == 1
            fewest = np.bincount(pools).min()
            if fewest < FEW_GROUPS:
                notices.append(f"a year has as few as {fewest} of {unit}, so its CV is rough.")
        draws = redraw(recipe.random("bootstrap"), pools, bootstrap.replicates)
        drawn = pd.DataFrame([means(times[units]).sum(axis=1) for times in draws])
        error = np.asarray(drawn.std())
        limits = drawn.quantile(list(TAILS)).to_numpy()
        short = rows.years[drawn.isna().to_numpy().any(axis=0) & (total > 0)].tolist()
        if short:
            notices.append(f"in {listing(short)}, replicates with an empty stratum were left out.")

    error = np.where(lone.any(axis=1) | ~(error > 1e-12 * total), np.nan, error)
    cv = error / total
    se_log = np.sqrt(np.log1p(cv**2))
    median = total * np.exp(-(se_log**2) / 2)
    if limits is None:
        limits = median * np.exp([-Z * se_log, Z * se_log])
    lower, upper = np.where(np.isnan(cv), np.nan, limits)

    def reason(year: int) -> str:
        names = np.array(strata.names)
        empty = names[tows[year] == 0].tolist()
        if empty:
            return f"no total: no tow in the stratum {listing(empty)}"
        if np.isnan(total[year]):
            return "no index: no row has a catch"
        single = names[lone[year]].tolist()
        if single:
            return f"no CV: one {unit} in the stratum {listing(single)}"
        return "no CV: the tows do not vary within strata" if np.isnan(cv[year]) else ""

    by_year = {
        "year": rows.years,
        "value": total,
        "cv": cv,
        "lower": lower,
        "upper": upper,
        "absolute": total,
        "absolute_se_log": se_log,
        "se": error,
        "median": median,
        "absolute_lower": lower,
        "absolute_upper": upper,
    }
    by_stratum = {
        "year": np.repeat(rows.years, shape[1]),
        "stratum": strata.names * shape[0],
        "tows": tows.ravel(),
        "biomass": biomass.ravel(),
        "variance": variance.ravel(),
    }
    reasons = list(map(reason, range(shape[0])))
    return pd.DataFrame(by_year).assign(reason=reasons), pd.DataFrame(by_stratum)
