"""The advice of one scenario, or of the ensemble, as rows."""

from collections.abc import Iterator, Mapping

import numpy as np

from ....scenarios.schema.study import Settings
from ...rows import Block, values
from ...uncertainty import weighted
from ...uncertainty.distributions import Distribution, Distributions, of_kind
from .reference_points import MSY
from .status import mean_over

_STOCK = ("ssb", "biomass", "depletion", "b_over_bmsy")
_FISHING = (
    "catch",
    "fbar",
    "harvest_rate",
    "f_over_fmsy",
    "instantaneous_f",
    "instantaneous_f_over_fmsy",
)
_MSY_POINTS = ("f_msy", "instantaneous_f_msy", "msy", "b_msy", "b0")
_PROXY_POINTS = ("f_proxy", "yield_proxy", "b_proxy", "b0_proxy")
_LEAST_DEFINED = 0.95  # the share of draws that an interval needs


def advice_rows(
    distributions: Distributions, settings: Settings, basis: str, interval: float
) -> dict[str, list[Block]]:
    recent = settings.reference_points.recent_years
    return {
        "reference_points": list(_reference_points(distributions, interval)),
        "summary": list(_summary(distributions, basis, recent)),
        "projections": [
            {
                "option": key[1],
                "quantity": key[2],
                "year": distribution.years,
                **values(distribution.interval(interval)),
            }
            for key, distribution in distributions.items()
            if key[0] == "projection"
        ],
        "catch_limits": list(_catch_limits(distributions, settings)),
    }


def limit_rows(limits: Mapping[str, float]) -> list[Block]:
    return [{"quantity": name, "estimate": level} for name, level in limits.items()]


def _reference_points(distributions: Distributions, interval: float) -> Iterator[Block]:
    """A point that does not exist, such as Fmax of a flat-topped yield curve, has no row."""
    for kind in ("point", "yearly"):
        for name, distribution in of_kind(distributions, kind).items():
            draws = distribution.draws.reshape(len(distribution.draws), -1)
            defined = np.isfinite(draws)
            share = np.where(defined.all(0), 1.0, np.average(defined, 0, distribution.weights))
            result = weighted.interval(draws, interval, distribution.weights)
            for t in np.flatnonzero((share >= 0.5) & ~defined.all(0)):
                weights = weighted.among(distribution.weights, defined[:, t])
                result[:, t] = weighted.interval(draws[defined[:, t], t], interval, weights)
            result[0] = result[0] if distribution.point is None else distribution.point
            result[1:, (share < _LEAST_DEFINED) | (not distribution.uncertain)] = np.nan
            kept = np.isfinite(result[0])
            year = np.array(distribution.years)[kept] if kind == "yearly" else None
            yield {
                "quantity": name,
                "year": year,
                **values(result[:, kept]),
                "share_defined": share[kept],
            }


def _summary(distributions: Distributions, basis: str, recent: int) -> Iterator[Block]:
    """The table that NPFC's saury assessments give."""
    series = of_kind(distributions, "series")
    points = of_kind(distributions, "parameter") | of_kind(distributions, "point")
    if "f_over_fmsy" not in series:
        return

    def row(
        name: str, draws: np.ndarray, weights: weighted.DrawWeights, years: range | None = None
    ) -> Block:
        weights = weighted.among(weights, np.isfinite(draws))
        draws = draws[np.isfinite(draws)]
        q10 = median = q90 = np.nan
        if draws.size:
            q10, median, q90 = weighted.quantiles(draws, [0.1, 0.5, 0.9], weights)
        spread = {}
        if draws.size > 1:
            spread = {"mean": weighted.mean(draws, weights), "q10": q10, "q90": q90}
        span = {"first_year": years[0], "last_year": years[-1]} if years else {}
        return {"quantity": name, **span, "median": median, **spread}

    caught = series["f_over_fmsy"].years
    for name in (name for name in (*_FISHING, *_STOCK) if name in series):
        last = series[name].years if name in _STOCK else caught
        for years in dict.fromkeys([caught[-1:], last[-1:], last[-recent:]]):
            mean = mean_over(series[name], years)
            if mean is not None:
                yield row(name, mean[0], series[name].weights, years)
    names = _MSY_POINTS if basis == MSY else _PROXY_POINTS
    yield from (
        row(name, points[name].draws, points[name].weights) for name in names if name in points
    )
    if basis == MSY and "b_msy" in points and "b0" in points:
        with np.errstate(all="ignore"):
            ratio = points["b_msy"].draws / points["b0"].draws
        yield row("b_msy_over_b0", ratio, points["b0"].weights)


def _catch_limits(distributions: Distributions, settings: Settings) -> Iterator[Block]:
    """A draw meets its event if the catch is over that draw's own limit, so risks are quantiles."""
    limits: dict[str, Distribution] = of_kind(distributions, "limit")
    for event, distribution in limits.items():
        if settings.projection and distribution.uncertain:
            risks = settings.projection.risks
            method = "lower" if distribution.weights is None else "inverted_cdf"
            catch = np.quantile(
                distribution.draws[:, 0], risks, method=method, weights=distribution.weights
            )
            yield {
                "event": event,
                "year": distribution.first_year,
                "risk": risks,
                "catch": np.where(catch > 0, catch, np.nan),
            }
