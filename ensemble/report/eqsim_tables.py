"""The report's table of EqSim's stock-recruit curves."""

import pandas as pd

from .selection import Selection

CURVES = {"segmented": "Segmented", "ricker": "Ricker", "beverton_holt": "Beverton-Holt"}
CAPTION = (
    "EqSim's stock-recruit curves, fitted to all pairs, and the share of resamples that each wins. "
    "A tie is a line through the origin, which is cut at the highest SSB."
)


def curves(chosen: Selection) -> pd.DataFrame:
    rows = chosen.rows("eqsim_curves")
    headings = {"weight": "Share", "a": "a", "b": "b", "sd": "sd", "rho": "Autocorrelation"}
    return pd.DataFrame(
        {
            "Scenario": rows["scenario"],
            "Curve": rows["curve"].map(CURVES | {"tie": "Tie"}),
            **{heading: rows[column] for column, heading in headings.items()},
            "Log likelihood": rows["log_likelihood"],
        }
    )
