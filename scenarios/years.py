"""The years of a model, and tables placed on them by their labels."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from .study.scenario import Scenario
from .tables import Series
from .tables.grid import listing

_MOST_LATE = 5  # years by which an index may outlast the catch


def span(labels: Sequence[int]) -> str:
    return f"{labels[0]}-{labels[-1]}" if len(labels) > 1 else str(labels[0])


def years_of(cells: Bool[np.ndarray, "*row year"], years: range) -> str:
    """The years that have any of these cells, for a message."""
    return listing((years.start + np.flatnonzero(np.atleast_2d(cells).any(0))).tolist())


def on_years(
    values: Float[np.ndarray, "row column"], labels: Sequence[int], years: range, length: int = 0
) -> Float[np.ndarray, "column year"]:
    """Rows put at their years, with NaN elsewhere."""
    placed = np.full((values.shape[1], max(length, len(years))), np.nan)
    for row, year in zip(values, labels, strict=True):
        if year in years:
            placed[:, year - years.start] = row
    return placed


def interpolated(values: Float[np.ndarray, "row year"]) -> Float[np.ndarray, "row year"]:
    """Each row's gaps on a line between their neighbours. A row without any value stays so."""
    years = np.arange(values.shape[1])
    filled = values.copy()
    for row in filled:
        known = np.isfinite(row)
        if known.any():
            row[~known] = np.interp(years[~known], years[known], row[known])
    return filled


def model_years(
    scenario: Scenario,
    caught: Sequence[int],
    indices: dict[str, Series],
    notices: list[str],
    early_surveys: bool = False,
) -> range:
    """From the first catch to the last observation of any kind, within the study's cut.

    With `early_surveys` they start with the first index, if that is before the first catch.
    """
    data = scenario.settings.data

    def kept(years: Sequence[int]) -> list[int]:
        return [y for y in years if (data.first_year or y) <= y <= (data.last_year or y)]

    catch_years = kept(caught)
    if len(catch_years) < 5:
        raise scenario.origin.error(
            "data",
            f"a fit needs at least 5 years of catch, and there are {len(catch_years)}. "
            "Check the catch table, `first_year` and `last_year`.",
        )
    first = catch_years[0]
    last = catch_years[-1]
    for name, series in indices.items():
        if scenario.settings.indices[name].use:
            years = kept(np.array(series.years)[(series.values > 0).any(1)].tolist())
            last = max([last, *years])
            if last > catch_years[-1] + _MOST_LATE:
                raise scenario.origin.error(
                    ["indices", name],
                    f"it has a value for {last}, but the catch ends in {catch_years[-1]}. Correct "
                    "that year, or set `data.last_year`.",
                )
            early = [year for year in years if year < first]
            if early_surveys:
                first = min([first, *years])
            elif early:
                notices.append(f"{name}: {span(early)} is before the first catch and is not used.")
    return range(first, last + 1)
