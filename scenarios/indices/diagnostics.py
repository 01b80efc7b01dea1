"""Small tables that show how a model fits, however many rows it has."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from .design import Block, compressed
from .intervals import Z
from .parts import Part
from .rows import CatchRows, combinations_in, is_factor

_POINTS = 60
_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def nominal(rows: CatchRows) -> pd.DataFrame:
    counts = rows.by_year()
    return pd.DataFrame(
        {
            "year": rows.years,
            "rows": counts,
            "positive_rows": rows.positive.by_year(),
            "catch": rows.by_year(rows.catch),
            "effort": rows.by_year(rows.effort),
            "ratio_of_sums": rows.by_year(rows.catch) / rows.by_year(rows.effort),
            "mean_of_ratios": rows.by_year(rows.catch / rows.effort) / counts,
        }
    )


def effects(part: Part) -> list[pd.DataFrame]:
    """On the link scale, about their mean over the rows. A number's powers are taken together."""
    grouped: dict[tuple[str, ...], list[tuple[Block, slice]]] = {}
    for block, columns in list(part.design)[1:]:
        grouped.setdefault(tuple(block.term.names), []).append((block, columns))
    frame = part.rows.variables
    fit = part.fit
    mean = part.matrix.columns.sum(axis=1) / len(frame)
    tables = []
    for names, blocks in grouped.items():
        names = sorted(names, key=lambda name: (is_factor(frame, name), name != "year"))
        points = _points(frame, names)
        entries = [(block.entries(points), columns.start) for block, columns in blocks]
        places = np.hstack([codes + start for (codes, _), start in entries])
        values = np.hstack([values for (_, values), _ in entries])
        x = compressed((places, values), part.design.width)
        centre = np.zeros(part.design.width)
        for _, columns in blocks:
            centre[columns] = mean[columns]
        effect = x @ fit.coefficients - centre @ fit.coefficients
        error = np.sqrt(np.abs(fit.covariance.variances(x, centre)))

        variable, *others = names
        table: dict[str, object] = {
            "term": " + ".join(block.term.label for block, _ in blocks),
            "variable": variable,
        }
        if is_factor(frame, variable):
            table["level"] = points[variable].astype(str)
        else:
            table["x"] = points[variable]
        labels = [_text(points, name) for name in others]
        table["within"] = [", ".join(of_point) for of_point in zip(*labels, strict=True)] or ""
        table["effect"] = effect
        table["lower"] = effect - Z * error
        table["upper"] = effect + Z * error
        tables.append(pd.DataFrame(table))
    return tables


def residuals(part: Part) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of log CPUE, over their sd: quantiles in each year, and overall against the normal's."""
    scaled = part.response - part.matrix.rows @ part.fit.coefficients
    scaled /= np.sqrt(part.fit.variance)
    years = pd.Series(scaled).groupby(part.rows.variables["year"].to_numpy(int))
    by_year = pd.DataFrame({name: years.quantile(share) for name, share in _QUANTILES.items()})
    expected = ndtri((np.arange(len(scaled)) + 0.5) / len(scaled))
    shown = np.unique(np.searchsorted(expected, np.linspace(expected[0], expected[-1], 200)))
    quantiles = pd.DataFrame({"normal": expected[shown], "residual": np.sort(scaled)[shown]})
    return by_year.rename_axis("year").reset_index(), quantiles


def presence(part: Part) -> pd.DataFrame:
    """The share of rows with a catch, in ten classes of the fitted chance."""
    fitted = expit(part.matrix.rows @ part.fit.limit).round(10)
    classes = np.searchsorted(np.quantile(fitted, np.arange(1, 10) / 10), fitted)
    groups = pd.DataFrame({"fitted": fitted, "observed": part.response}).groupby(classes)
    return pd.DataFrame(groups.mean()).assign(rows=groups.size())


def _points(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The combinations of factors that occur, along the first number and at others' deciles."""
    factors = [name for name in names if is_factor(frame, name)]
    numbers = [name for name in names if name not in factors]
    axes = [combinations_in(frame, factors)] if factors else []
    for name in numbers:
        if name == numbers[0]:
            count = 3 if factors and len(axes[0]) > 50 else _POINTS
            values = np.linspace(frame[name].min(), frame[name].max(), count)
        else:
            values = pd.Series(frame[name]).quantile([0.1, 0.9]).to_numpy()
        axes.append(pd.DataFrame({name: values}))
    points = axes[0]
    for axis in axes[1:]:
        points = points.merge(axis, how="cross")
    return points


def _text(points: pd.DataFrame, name: str) -> list[str]:
    return [f"{name} {v:.4g}" if isinstance(v, float) else f"{name} {v}" for v in points[name]]
