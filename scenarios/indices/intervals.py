"""An index's columns from its logs, with errors by formula or from replicates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtri

from .gram import Vector

Z = float(ndtri(0.975))
TAILS = (0.025, 0.975)
FEW_GROUPS = 20


def by_formula(logs: Vector, covariance: Float[np.ndarray, "year year"]) -> dict[str, Vector]:
    """The relative index has a geometric mean of 1, so no year is a baseline without error."""
    centring = np.eye(len(logs)) - 1 / len(logs)
    columns = {}
    for name, matrix in (("absolute", np.eye(len(logs))), ("relative", centring)):
        values = matrix @ logs
        error = np.sqrt(np.abs(np.diag(matrix @ covariance @ matrix.T)))
        with np.errstate(over="ignore"):
            limits = np.exp([values - Z * error, values + Z * error])
            columns |= _columns(name, values, error, limits)
    return columns


def by_bootstrap(
    logs: Vector, replicates: Float[np.ndarray, "replicate year"]
) -> dict[str, Vector]:
    columns = {}
    for name, share in (("absolute", 0), ("relative", 1)):
        drawn = replicates - share * replicates.mean(axis=1, keepdims=True)
        limits = np.exp(np.quantile(drawn, TAILS, axis=0))
        columns |= _columns(name, logs - share * logs.mean(), drawn.std(axis=0, ddof=1), limits)
    return columns


def index_table(years: np.ndarray, columns: dict[str, Vector], is_biomass: bool) -> pd.DataFrame:
    name = "absolute" if is_biomass else "relative"
    with np.errstate(over="ignore"):
        cv = np.sqrt(np.expm1(columns[f"{name}_se_log"] ** 2))
    limits = {side: columns[f"{name}_{side}"] for side in ("lower", "upper")}
    return pd.DataFrame({"year": years, "value": columns[name], "cv": cv, **limits, **columns})


def redraw(
    random: np.random.Generator, pools: Int[np.ndarray, " unit"], replicates: int
) -> Iterator[Vector]:
    """Each unit's weight, when every pool is drawn again from its own units.

    Drawing n of n would give only (n - 1) / n of the variance. So n - 1 are drawn, and each counts
    n / (n - 1) times (Rao and Wu 1988, JASA 83: 231-241). A pool of one keeps its unit.
    """
    order = np.argsort(pools, kind="stable")
    sizes = np.bincount(pools)
    starts = np.cumsum(sizes) - sizes
    draws = np.where(sizes > 1, sizes - 1, sizes)
    pool_of_draw = np.repeat(np.arange(len(sizes)), draws)
    weights = sizes[pools] / draws[pools]
    for _ in range(replicates):
        drawn = order[starts[pool_of_draw] + random.integers(sizes[pool_of_draw])]
        yield weights * np.bincount(drawn, minlength=len(pools))


def _columns(name: str, logs: Vector, error: Vector, limits: np.ndarray) -> dict[str, Vector]:
    parts = {"": np.exp(logs), "_se_log": error, "_lower": limits[0], "_upper": limits[1]}
    return {name + suffix: values for suffix, values in parts.items()}
