"""The ensemble's limits in weight, and its catch-scenario table."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..appraisal.advice.catch_advice import ensemble_tables
from ..appraisal.advice.catch_options import FROM_EQSIM
from ..appraisal.advice.tables import limit_rows
from ..appraisal.scenario import Appraisal
from ..engine.fit import Reporting
from .weighted_ensemble import WeightedEnsemble


def add_catch_scenarios(
    ensemble: WeightedEnsemble,
    scenarios: Sequence[Appraisal],
    weights: Mapping[str, float],
    reporting: Reporting,
) -> None:
    used = [one for one in scenarios if weights.get(one.name)]
    if not used:
        return
    points = ensemble.rows["reference_points"]
    if ("point", "b0_proxy") in ensemble.distributions or ("point", "b0") in ensemble.distributions:
        points += limit_rows(_mean_limits(used, weights))  # the stock means the same in all
    if any(one.prospect for one in used):
        eqsim = {
            row["quantity"]: float(np.ravel(row["estimate"])[0])
            for row in points
            if row["quantity"] in FROM_EQSIM.values()
        }
        prospects = {one.name: one.prospect for one in used}
        ensemble.rows |= ensemble_tables(
            prospects, weights, eqsim, reporting.n_draws, reporting.interval, ensemble.notices
        )


def _mean_limits(used: Sequence[Appraisal], weights: Mapping[str, float]) -> dict[str, float]:
    shares, limits = [weights[one.name] for one in used], {}
    for name in used[0].limits if all(one.limits for one in used) else ():
        levels = [one.limits[name] for one in used]
        limits[name] = float(np.average(levels, weights=shares) if np.ptp(levels) else levels[0])
    return limits
