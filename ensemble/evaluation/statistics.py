"""How a procedure performed, on the true stock. Errors come from resampling whole replicates."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from ...kernels.laplace.status import Status

Counts = Float[np.ndarray, "sample replicate"]
"""How often each replicate counts in each sample. A row sums to the number of replicates."""
Samples = Float[np.ndarray, " sample"]

_RESAMPLES = 200
_CLOSED = 0.01  # a catch below this share of MSY
_QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}


@lru_cache(maxsize=2)
def resampled(count: int) -> Counts:
    """The replicates as they are, and then bootstrap samples, the same for every procedure."""
    drawn = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    return np.vstack([np.ones(count), drawn])


def summary(samples: Samples) -> dict[str, float]:
    known = samples[1:][np.isfinite(samples[1:])]
    se = known.std(ddof=1) if len(known) > 1 and np.isfinite(samples[0]) else np.nan
    return {"estimate": float(samples[0]), "se": float(se)}


def below_limit(paths: Mapping[str, np.ndarray]) -> np.ndarray:
    """A stock that is not a number counts as below."""
    return ~(paths["stock"] >= paths["b_lim"][:, None])


def quadrants(paths: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A catch that the stock cannot give is overfishing, however little was left to take."""
    large = paths["stock"] >= paths["b_msy"][:, None]
    light = paths["f"] <= paths["f_msy"][:, None] * (1 + 1e-6)  # Fmsy itself, found from its catch
    light &= paths["exhausted"] == 0
    return {
        "p_green": large & light,
        "p_yellow": ~large & light,
        "p_orange": large & ~light,
        "p_red": ~large & ~light,
    }


def statistics(
    paths: Mapping[str, np.ndarray], steps: slice, before: float, counts: Counts
) -> dict[str, Samples]:
    """Over some steps. `before` stands for the catch of the year before the first of all."""
    total = counts.sum(1)
    n_years = steps.stop - steps.start

    def mean(values: np.ndarray | np.bool_) -> Samples:
        return (
            counts @ (np.asarray(values)[:, steps].mean(1) if values.ndim > 1 else values) / total
        )

    def ratio(above: np.ndarray, below: np.ndarray | np.floating) -> Samples:
        return (counts @ np.where(below > 0, above, 0.0)) / (counts @ below)

    low = below_limit(paths)
    ever = low[:, steps].any(1)
    catch = paths["catch"]
    with_year_before = np.hstack([np.full((len(catch), 1), before), catch])
    change = np.abs(np.diff(with_year_before))[:, steps]
    earlier = with_year_before[:, steps]
    taken = catch[:, steps].sum(1)
    fished = earlier > 0
    status = paths["status"][:, steps]
    decided = (status != Status.NONE).sum(1)
    failed = (status > Status.CONVERGED).sum(1)
    any_failed = (paths["status"] > Status.CONVERGED).any(1)
    recovered = paths["stock"][:, steps] >= paths["b_msy"][:, None]
    with np.errstate(all="ignore"):
        error = np.log(paths["assessed_stock"] / paths["true_stock"])[:, steps]
        assessed = np.isfinite(error) & paths["alike"][:, None]
        samples = {
            "risk_1": mean(low),
            "risk_2": mean(ever),
            "risk_3": (counts @ low[:, steps]).max(1) / total,
            **{name: mean(inside) for name, inside in quadrants(paths).items()},
        }
        levels = {
            "catch": catch,
            "b_over_bmsy": paths["stock"] / paths["b_msy"][:, None],
            "f_over_fmsy": paths["f"] / paths["f_msy"][:, None],
        }
        for name, values in levels.items():
            samples[name] = mean(values)
            samples |= {
                f"{name}_{k}": q for k, q in _quantiles(values[:, steps].mean(1), counts).items()
            }
        relative = np.where(fished, change / earlier, 0.0).sum(1) / fished.sum(1)
        samples |= {
            "aav": ratio(change.sum(1) / taken, 1.0 * (taken > 0)),
            "relative_change": ratio(relative, 1.0 * fished.any(1)),
            "closed": mean(catch < _CLOSED * paths["msy"][:, None]),
            "p_recovered": mean(recovered.any(1)),
            "recovery_years": ratio(1.0 + recovered.argmax(1), 1.0 * recovered.any(1)),
            "failed_fits": ratio(failed, 1.0 * decided),
            "capped": mean(paths["capped"]),
            "constrained": ratio(paths["constrained"][:, steps].sum(1), 1.0 * decided),
            "stock_bias": np.expm1(
                ratio(np.where(assessed, error, 0).sum(1), 1.0 * assessed.sum(1))
            ),
        }
        if any_failed.any():
            years_low = low[:, steps].sum(1)
            samples["risk_1_with_failure"] = ratio(years_low, 1.0 * n_years * any_failed)
            samples["risk_1_without_failure"] = ratio(years_low, 1.0 * n_years * ~any_failed)
    return samples


def _quantiles(values: Float[np.ndarray, " replicate"], counts: Counts) -> dict[str, Samples]:
    """R's and NumPy's default, of the values each repeated by its count."""
    order = np.argsort(values)
    ranked = values[order]
    reached = counts[:, order].cumsum(1)

    def at(rank: float) -> Samples:
        return ranked[np.minimum((reached <= rank).sum(1), len(ranked) - 1)]

    ranks = {name: divmod(share * (len(values) - 1), 1) for name, share in _QUANTILES.items()}
    return {
        name: (1 - part) * at(rank) + part * at(rank + 1) for name, (rank, part) in ranks.items()
    }
