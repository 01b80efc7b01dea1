"""The grid of F for each step, so that a stock's points lie well inside it whatever their size."""

from collections.abc import Callable

import numpy as np

from .points import RANGE_SHARE, RISKS, f_at_risk, msy_range
from .runs import ADVICE_ERROR, ByF, Run

_TRIED_SPAN = 500  # the trial's highest F over its lowest
_PAST_THE_RANGE = 1.8  # the grid's end over the upper limit of Fmsy
_PAST_THE_RISK = 1.4  # and over Flim or Fp05
_UNDER_THE_RANGE = 0.2  # the least share of the grid's points


def on_own_grid(
    step: str, steps: int, limit: float, trial: Callable[[ByF], Run], full: Callable[[ByF], Run]
) -> Run:
    """A `trial` with few replicates places the grid. It is doubled while a point is beyond it."""
    tried = trial(np.append(0, np.geomspace(limit / _TRIED_SPAN, limit, steps)))
    lower = np.inf
    if step == ADVICE_ERROR:
        landings = tried.columns["landings"]
        near = tried.f[landings >= RANGE_SHARE * landings.max()]
        lower = max(near[0], tried.f[1])
        end = _PAST_THE_RANGE * near[-1]
    else:
        end = _PAST_THE_RISK * f_at_risk(tried, RISKS[step])
    end = limit / 5 if np.isnan(end) else np.clip(end, tried.f[1], limit)
    while True:
        end = float(f"{end:.2g}")
        # Where the top of the yield curve is wide and flat, equal steps would skip its rise.
        power = max(np.log(lower / end) / np.log(_UNDER_THE_RANGE), 1.0)
        run = full(end * np.linspace(0, 1, steps + 1) ** power)
        if end > 0.9 * limit or not np.isinf(_last_point(step, run)):
            return run
        end = min(2 * end, limit)


def _last_point(step: str, run: Run) -> float:
    if step == ADVICE_ERROR:
        return msy_range(run.f, run.columns["landings"]).upper
    return f_at_risk(run, RISKS[step])
