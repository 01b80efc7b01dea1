"""The report's table of EqSim's stock-recruit curves."""

import pandas as pd

from .selection import Selection

CURVES = {"segmented": "Segmented", "ricker": "Ricker", "beverton_holt": "Beverton-Holt"}
_SHOWN = ["scenario", "curve", "weight", "a", "b", "sd", "rho", "log_likelihood"]
CAPTION = (
    "EqSim's stock-recruit curves, fitted to all pairs, and the share of resamples that each wins. "
    "A tie is a line through the origin, which is cut at the highest SSB."
)


def curves(chosen: Selection) -> pd.DataFrame:
    rows = chosen.rows("eqsim_curves").loc[:, _SHOWN]
    rows = rows.assign(curve=rows["curve"].map(CURVES | {"tie": "Tie"}))
    return chosen.headed("eqsim_curves", rows)
