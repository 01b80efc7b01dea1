"""The ensemble as a mixture, in which each scenario's draws count by its weight.

Its tables come from `pool`, where the draws carry weights, and a scenario's add up to its own
exactly. Where draws must be of one weight, as in `draws.nc`, `dealt` shares them out.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int, Shaped

from .distributions import Distribution, Distributions, common_years
from .weighted import DrawWeights

Levels = Mapping[str, str]
"""A scenario's level of each axis of the grid."""

POOLED_DRAWS = 20_000  # about the most that are pooled, unless one scenario has more
_NEGLIGIBLE = 1e-9  # a share of the weight that moves no digit of a table
_DEALS = 200  # that are tried, for the one that is truest to the weights of the levels


@dataclass(frozen=True)
class Allotment:
    """The rows that are pooled of each scenario's draws, and the weights of all, end to end."""

    rows: dict[str, Int[np.ndarray, " row"]]
    weights: DrawWeights


def shares_of(weights: Mapping[str, float]) -> dict[str, float]:
    """The scenarios with weight, in the order of their names. The shares add up to 1."""
    total = math.fsum(weights.values())
    return {name: weights[name] / total for name in sorted(weights) if weights[name]}


def allot(weights: Mapping[str, float], n_draws: Mapping[str, int]) -> Allotment:
    """All the draws of a small ensemble, and of a large one a number that follows the weight.

    A scenario without uncertainty gives its one value as often as it would have given draws.
    """
    shares = {name: share for name, share in shares_of(weights).items() if share > _NEGLIGIBLE}
    most = max(n_draws.values())
    rows = {}
    for name, share in shares.items():
        available = most if most > 1 or len(n_draws) == 1 else POOLED_DRAWS
        count = min(available, math.ceil(round(share * max(POOLED_DRAWS, most), 6)))
        rows[name] = np.arange(count) * n_draws[name] // count  # spread over a sampler's chains
    counts = np.array([len(chosen) for chosen in rows.values()])
    each = np.array(list(shares.values())) / counts
    alike = np.allclose(each, each[0], rtol=1e-12, atol=0)
    return Allotment(rows, None if alike else np.repeat(each, counts))


def pool(scenarios: Mapping[str, Distributions], weights: Mapping[str, float]) -> Distributions:
    """The mixture, over the distributions and years that all scenarios with weight have in common.

    Their order plays no part.
    """
    names = list(shares_of(weights))
    pooled: Distributions = {}
    allotments: dict[tuple[int, ...], Allotment] = {}
    for key, first in scenarios[names[0]].items():
        if not all(_alike(first, scenarios[name].get(key)) for name in names):
            continue
        if len(names) == 1:
            pooled[key] = first
            continue
        parts = {name: scenarios[name][key] for name in names}
        years = None
        if first.first_year is not None:
            years = common_years([part.years for part in parts.values()])
            if not years:
                continue
        sizes = tuple(len(part.draws) for part in parts.values())
        if sizes not in allotments:
            allotments[sizes] = allot(weights, dict(zip(names, sizes, strict=True)))
        allotment = allotments[sizes]
        draws = [_over(parts[name], years)[rows] for name, rows in allotment.rows.items()]
        first_year = years.start if years else None
        pooled[key] = Distribution(
            np.concatenate(draws), first.meaning, first_year, weights=allotment.weights
        )
    return pooled


def dealt(weights: Sequence[float], levels: Sequence[Levels], count: int) -> list[int]:
    """How many of `count` draws of one weight each scenario gives: its share, to one draw.

    Which shares are rounded up is left to chance, since any fixed order of a grid favours some of
    its levels. Of many such deals, the one is kept in which the levels come nearest their weights.
    """
    due = count * np.array(weights) / math.fsum(weights)
    level_numbers = _level_numbers(levels)
    generator = np.random.default_rng(0)
    deals = [_rounded_by_chance(due, generator) for _ in range(_DEALS)]

    def imbalance(deal: Int[np.ndarray, " scenario"]) -> float:
        surpluses = [np.bincount(numbers, deal - due) for numbers in level_numbers]
        return sum(np.square(surplus).sum() for surplus in surpluses)

    return min(deals, key=imbalance).tolist()


def sources(
    weights: Mapping[str, float], levels: Mapping[str, Levels], count: int
) -> Shaped[np.ndarray, " draw"]:
    """The name of the scenario behind each of `count` draws of one weight, in no order."""
    shares = shares_of(weights)
    counts = dealt(list(shares.values()), [levels[name] for name in shares], count)
    return np.random.default_rng(0).permutation(np.repeat(list(shares), counts))


def sample(
    pooled: Distributions,
    scenarios: Mapping[str, Distributions],
    source: Shaped[np.ndarray, " draw"],
) -> Distributions:
    """The mixture as draws of one weight. Row `i` is row `i` of the scenario `source[i]`."""
    rows = {str(name): np.flatnonzero(source == name) for name in np.unique(source)}
    sampled: Distributions = {}
    for key, whole in pooled.items():
        years = None if whole.first_year is None else whole.years
        draws = np.empty((len(source), *whole.draws.shape[1:]), whole.draws.dtype)
        for name, chosen in rows.items():
            given = _over(scenarios[name][key], years)
            draws[chosen] = given[chosen % len(given)]
        sampled[key] = Distribution(draws, whole.meaning, whole.first_year)
    return sampled


def _alike(first: Distribution, other: Distribution | None) -> bool:
    return other is not None and other.meaning is not None and other.meaning == first.meaning


def _over(part: Distribution, years: range | None) -> Float[np.ndarray, "draw *year"]:
    return part.draws if years is None else part.over(years)


def _rounded_by_chance(
    due: Float[np.ndarray, " scenario"], generator: np.random.Generator
) -> Int[np.ndarray, " scenario"]:
    """Systematic sampling in a random order: each is rounded up with the chance of its fraction."""
    order = generator.permutation(len(due))
    ends = np.floor(np.cumsum(due[order]).round(9) + generator.random()).astype(int)
    counts = np.empty(len(due), int)
    counts[order] = np.diff(ends, prepend=0)
    return counts


def _level_numbers(levels: Sequence[Levels]) -> list[Int[np.ndarray, " scenario"]]:
    """For each axis, a number for each scenario's level."""
    return [
        np.unique([scenario[axis] for scenario in levels], return_inverse=True)[1]
        for axis in sorted({axis for scenario in levels for axis in scenario})
    ]
