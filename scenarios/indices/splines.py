"""Natural cubic splines, whose coefficients are their values at the knots (mgcv's `bs = "cr"`)."""

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicSpline

Knots = Float[np.ndarray, " knot"]


def place_knots(values: Float[np.ndarray, " row"], count: int) -> Knots:
    """Evenly through the distinct values, and no more than there are of those."""
    distinct = np.unique(values)
    return np.quantile(distinct, np.linspace(0, 1, min(count, len(distinct))))


def basis(knots: Knots, values: Float[np.ndarray, " row"]) -> Float[np.ndarray, "row knot"]:
    """Beyond the outer knots, a spline goes on straight."""
    splines = _cardinal(knots)
    inside = np.clip(values, knots[0], knots[-1])
    columns = splines(inside)
    is_beyond = inside != values
    columns[is_beyond] += (values - inside)[is_beyond, None] * splines(inside[is_beyond], 1)
    return columns


def roughness(knots: Knots) -> Float[np.ndarray, "knot knot"]:
    """S, such that b'Sb is the integral of f''(x)^2. Between knots, f'' is linear."""
    second = _cardinal(knots)(knots, 2)
    widths = np.diff(knots)[:, None]
    middle = (second[1:] + second[:-1]) / 2
    change = np.diff(second, axis=0)
    return middle.T @ (widths * middle) + change.T @ (widths * change) / 12


def _cardinal(knots: Knots) -> CubicSpline:
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
