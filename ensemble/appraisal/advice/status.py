"""Stock status and risk: the probability of each quadrant of the Kobe plot."""

from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Bool, Float

from ...rows import Block
from ...uncertainty import weighted
from ...uncertainty.distributions import Distribution, Distributions, of_kind

RATIOS = ("b_over_bmsy", "f_over_fmsy", "depletion")

_MARGIN = 1e-6  # fishing at the target is not overfishing, whatever the rounding

Rows = dict[tuple[str | int, int], Block]
"""Single rows by what they are of, so that those of several scenarios can be averaged."""


def quadrants(
    b: Float[np.ndarray, " draw"],
    f: Float[np.ndarray, " draw"] | None,
    weights: weighted.DrawWeights = None,
    falls_short: Bool[np.ndarray, " draw"] | bool = False,
) -> Block:
    """Yellow is overfished without overfishing, and orange the reverse. One draw gives none.

    A catch that cannot be taken is overfishing, however low the F to which it was cut.
    """
    low = b < 1 - _MARGIN
    events = {"p_overfished": low}
    if f is not None:
        high = (f > 1 + _MARGIN) | falls_short
        events |= {"p_overfishing": high, "p_green": ~low & ~high, "p_yellow": low & ~high}
        events |= {"p_orange": ~low & high, "p_red": low & high}
    defined = np.isfinite(b) if f is None else np.isfinite(b) & ~np.isnan(f)
    if len(b) == 1 or weighted.mean(defined, weights) <= 0.99:
        return dict.fromkeys(events, np.nan)
    weights = weighted.among(weights, defined)
    return {name: weighted.mean(event[defined], weights) for name, event in events.items()}


def mean_over(
    distribution: Distribution, years: range
) -> tuple[Float[np.ndarray, " draw"], float] | None:
    """The draws of the mean over these years, and its estimate; None if a year is missing."""
    if years.start < distribution.years.start or years.stop > distribution.years.stop:
        return None
    draws = distribution.over(years).mean(1, dtype=float)
    if distribution.point is None:
        return draws, weighted.median(draws, distribution.weights)
    return draws, distribution.point[years.start - distribution.years.start :][: len(years)].mean()


def status_rows(distributions: Distributions, recent: int) -> Rows:
    """Each year, and the mean of the `recent` years up to the last catch."""
    series = of_kind(distributions, "series")
    if not set(RATIOS[:2]) <= series.keys():
        return {}
    spans = [range(year, year + 1) for year in series["b_over_bmsy"].years]
    rows = {}
    for years in (*spans, series["f_over_fmsy"].years[-recent:]):
        means = {name: mean_over(series[name], years) for name in RATIOS if name in series}
        means = {name: mean for name, mean in means.items() if mean is not None}
        b, f = (means[name][0] if name in means else None for name in RATIOS[:2])
        assert b is not None
        estimates = {name: estimate for name, (_, estimate) in means.items()}
        rows[years[-1], len(years)] = {
            "year": years[-1],
            "n_years": len(years),
            **estimates,
            **quadrants(b, f, series["b_over_bmsy"].weights),
        }
    return rows


def risk_rows(distributions: Distributions) -> Rows:
    rows = {}
    for option in dict.fromkeys(key[1] for key in distributions if key[0] == "projection"):
        paths = of_kind(distributions, "projection", option)
        b, f, short = (paths[name].draws for name in (*RATIOS[:2], "shortfall"))
        weights = paths["catch"].weights
        for t, year in enumerate(paths["catch"].years):
            shortfall = {
                "p_shortfall": weighted.mean(short[:, t] > 0, weights) if len(b) > 1 else np.nan
            }
            rows[option, year] = {
                "option": option,
                "year": year,
                **quadrants(b[:, t], f[:, t], weights, short[:, t] > 0),
                **shortfall,
            }
    return rows


def averaged(ensemble: Rows, scenarios: Mapping[str, Rows], weights: Mapping[str, float]) -> Rows:
    """The ensemble's rows with the weighted mean of the scenarios' probabilities.

    That uses every draw, which the pool of a large ensemble does not.
    """
    used = [(weight, scenarios[name]) for name, weight in sorted(weights.items()) if weight]
    for key, row in ensemble.items():
        for column in [c for c in row if c.startswith("p_")]:
            parts = [weight * rows[key][column] for weight, rows in used if key in rows]
            row[column] = sum(parts) if len(parts) == len(used) else row[column]
    return ensemble


def kobe_matrix(risk: Rows) -> Iterator[Block]:
    """Options by years: the probability of the green quadrant, and of each of its conditions."""
    for probability in ("green", "not_overfished", "not_overfishing"):
        matrix: dict[str | int, Block] = {}
        for (option, year), row in risk.items():
            p = row[f"p_{probability.removeprefix('not_')}"]
            cells = matrix.setdefault(option, {"probability": probability, "option": option})
            cells[str(year)] = p if probability == "green" else 1 - p
        yield from matrix.values()
