"""Blim, Bpa and Btrigger, in weight."""

import math

import numpy as np

from ...engine.fit import Fit
from ...uncertainty.distributions import Distribution, Distributions

_Z = 1.645  # ICES's rounding of the normal's 95th percentile
_USUAL_SD = 0.2
_FAR = 10


def biomass_limits(
    fit: Fit, distributions: Distributions, stock: str, notices: list[str]
) -> dict[str, float]:
    """Empty without a `b_lim`. They are levels of the series `stock`."""
    table = fit.member.assessment.scenario.settings.reference_points
    if table.b_lim is None:
        return {}
    history = fit.series(stock)
    if not history.min() / _FAR < table.b_lim < history.max() * _FAR:
        notices.append(
            f"{fit.name}: `b_lim` is {table.b_lim:g}, far from every estimate of {stock} "
            f"({history.min():.4g} to {history.max():.4g}). Give it in the same units."
        )
    sd = table.b_pa_sd or _last_log_sd(fit, stock, distributions["series", stock])
    if table.b_pa is None and not math.isfinite(sd):
        sd = _USUAL_SD
        notices.append(f"{fit.name} has no se of its last {stock}, so Bpa takes it to be {sd}.")
    b_pa = table.b_pa or table.b_lim * math.exp(_Z * sd)
    return {"b_lim": table.b_lim, "b_pa": b_pa, "b_trigger": table.b_trigger or b_pa}


def _last_log_sd(fit: Fit, name: str, series: Distribution) -> float:
    if fit.member.sampled or fit.member.assessment.bootstrapped:
        return float(np.log(series.draws[:, -1]).std(ddof=1)) if series.uncertain else math.nan
    assert fit.estimates
    estimate, se = fit.estimates.series[name][:2, -1]
    return float(se / estimate)
