"""Reference points from the long runs.

Inside this file, infinity stands for a point beyond the grid and NaN for one that does not exist.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .runs import ADVICE_ERROR, ADVICE_RULE, NO_ERROR, ByF, Run

RANGE_SHARE = 0.95  # of the highest median landings
RISKS = {NO_ERROR: 0.5, ADVICE_RULE: 0.05}  # of SSB under Blim, at Flim and at Fp05

_SPAN = 0.2
_FEWEST_NEIGHBOURS = 6
_FINE = 2001
_MOST_DRIFT = 0.01
_CAPPED: tuple[str, ...] = ("f_msy_lower", "f_msy_eqsim", "f_msy_upper")


class MsyRange(NamedTuple):
    lower: float
    f: float
    upper: float


def smoothed(f: ByF, values: ByF, at: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
    """Loess: a quadratic about each point, with tricube weights on the grid's nearest fifth."""
    offset = f[None] - at[:, None]
    reach = np.sort(abs(offset))[:, max(int(_SPAN * len(f)), _FEWEST_NEIGHBOURS) - 1, None]
    weights = np.clip(1 - abs(offset / reach) ** 3, 0, None) ** 3
    design = (offset / reach)[..., None] ** np.arange(3)
    weighted = design.transpose(0, 2, 1) * weights[:, None]
    return np.linalg.solve(weighted @ design, (weighted @ values)[..., None])[:, 0, 0]


def msy_range(f: ByF, landings: ByF) -> MsyRange:
    if not landings.max() > 0:
        return MsyRange(np.nan, np.nan, np.nan)
    fine = np.interp(np.linspace(0, len(f) - 1, _FINE), np.arange(len(f)), f)
    curve = smoothed(f, landings, fine)
    if fine[curve.argmax()] > f[-2]:
        return MsyRange(np.inf, np.inf, np.inf)
    near = fine[curve >= RANGE_SHARE * curve.max()]
    return MsyRange(near[0], fine[curve.argmax()], near[-1] if near[-1] < f[-1] else np.inf)


def f_at_risk(run: Run, level: float) -> float:
    """Where the risk rises through this level, after the last F at which it is lower."""
    risk = run.columns["p_below_b_lim"]
    safe = np.flatnonzero(risk < level)
    if not safe.size:
        return np.nan
    if safe[-1] == len(risk) - 1:
        return np.inf
    pair = slice(safe[-1], safe[-1] + 2)
    return float(np.interp(level, risk[pair], run.f[pair]))


def points_of(runs: Mapping[str, Run], name: str, notices: list[str]) -> dict[str, float]:
    """Only those that exist and are on their grid. Notices tell of the others."""
    run = runs[ADVICE_ERROR]
    uncapped = dict(zip(_CAPPED, msy_range(run.f, run.columns["landings"]), strict=True))
    limits = {}
    points = dict(uncapped)
    if ADVICE_RULE in runs:
        f_p05 = f_at_risk(runs[ADVICE_RULE], RISKS[ADVICE_RULE])
        limits = {"f_p05": f_p05, "f_lim": f_at_risk(runs[NO_ERROR], RISKS[NO_ERROR])}
        for key, f in uncapped.items():
            # Of two points the lower is known only if it lies within both grids.
            end = np.inf
            if np.isinf(f):
                end = run.f[-1]
            elif np.isinf(f_p05):
                end = runs[ADVICE_RULE].f[-1]
            capped = np.minimum(f, f_p05)
            points[key] = np.inf if capped > end else capped
    notices += [f"{name}: {notice}" for notice in _notices(runs, uncapped, limits)]
    f_msy = points["f_msy_eqsim"]
    if np.isfinite(f_msy):
        points["msy_eqsim"] = smoothed(run.f, run.columns["landings"], np.array([f_msy]))[0]
        for key, column in (("b_msy_eqsim", "ssb"), ("b_msy_eqsim_q05", "ssb_q05")):
            points[key] = np.interp(f_msy, run.f, run.columns[column])
    points |= {f"{key}_uncapped": f for key, f in uncapped.items()} | limits
    return {key: float(value) for key, value in points.items() if np.isfinite(value)}


def _notices(
    runs: Mapping[str, Run], uncapped: Mapping[str, float], limits: Mapping[str, float]
) -> Iterator[str]:
    f_msy = uncapped["f_msy_eqsim"]
    f_p05 = limits.get("f_p05", np.inf)
    sought = [
        ("Fmsy", f_msy, ADVICE_ERROR),
        ("upper limit of Fmsy", uncapped["f_msy_upper"] if f_msy < np.inf else 0, ADVICE_ERROR),
        ("Fp05", limits.get("f_p05", 0), ADVICE_RULE),
        ("Flim", limits.get("f_lim", 0), NO_ERROR),
    ]
    for label, f, step in sought:
        if np.isinf(f):
            yield (
                f"EqSim's {label} is off the grid, which ends at F = {runs[step].f[-1]:.3g}, so "
                "it is not given. `reference_points.eqsim.highest_f` sets that end."
            )
    run = runs[ADVICE_ERROR]
    if np.isfinite(f_msy) and run.drift is not None:
        change = np.expm1(np.interp(f_msy, run.f, run.drift))
        if abs(change) > _MOST_DRIFT:
            yield (
                f"EqSim's runs have not settled: at Fmsy, SSB changes by {change:+.0%} over the "
                "kept years. Raise `reference_points.eqsim.years`."
            )
    if np.isnan(f_msy):
        yield "EqSim's long runs have no landings at any F, so they give no Fmsy."
    if not limits:
        yield "without `reference_points.b_lim`, EqSim gives no Fp05 or Flim, and Fmsy has no cap."
    if np.isnan(limits.get("f_lim", 0)):
        yield "even without fishing, EqSim's median SSB is under Blim, so there is no Flim."
    cut = sum(f_p05 < f for f in uncapped.values())
    if np.isnan(f_p05):
        yield (
            "even without fishing, EqSim's risk of SSB under Blim is over 5%. So there is no Fp05, "
            "and Fmsy is given only without its cap."
        )
    elif cut:
        what = ["the upper limit of Fmsy", "Fmsy and its upper limit", "Fmsy and its whole range"]
        yield f"EqSim's Fp05 of {f_p05:.3g} caps {what[cut - 1]}."
