"""The numbers that a figure shows, read from its artists."""

import copy

import numpy as np
from matplotlib.collections import PolyCollection
from numpy.testing import assert_allclose

from shoal.ensemble.results.columns import where


def drawn(axis, label):
    """The x and y of each line that has this label."""
    return [line.get_xydata().T for line in axis.lines if line.get_label() == str(label)]


def shows(points, rows, y="estimate", x="year"):
    assert len(rows)
    assert_allclose(points, rows[[x, y]].to_numpy(float).T, rtol=1e-9)


def shows_line(axis, label, rows, y="estimate", x="year"):
    (points,) = drawn(axis, label)
    shows(points, rows, y, x)


def band_of(axis, position=0):
    """The x, lower and upper limits of a panel's band."""
    shape = [one for one in axis.collections if isinstance(one, PolyCollection)][position]
    outline = shape.get_paths()[0].vertices[:-1]
    lower, upper = outline[: len(outline) // 2], outline[len(outline) // 2 :][::-1]
    assert_allclose(lower[:, 0], upper[:, 0])
    return np.array([*lower.T, upper[:, 1]])


def shows_band(axis, rows, position=0):
    assert_allclose(band_of(axis, position), rows[["year", "lower", "upper"]].to_numpy(float).T)


def height(axis, label):
    """Of a horizontal line."""
    ((_, (left, right)),) = drawn(axis, label)
    assert left == right
    return left


def titled(figure):
    return {axis.get_title(): axis for axis in figure.axes}


def base(results, scenario, quantity):
    return where(results.series, scenario=scenario, run="base", quantity=quantity)


def point(results, scenario, quantity):
    rows = where(results.reference_points, scenario=scenario, quantity=quantity)
    return rows[rows["year"].isna()]["estimate"].item()


def draws(results, quantity, scenario, **place):
    return results.draws[quantity].sel(scenario=scenario, **place).to_numpy().ravel()


def altered(results, **tables):
    """A copy with other tables."""
    other = copy.copy(results)
    vars(other).update(tables)
    return other
