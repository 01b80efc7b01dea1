"""Mohn's rho, and how large it is by chance."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....scenarios.schema.runs import MIN_SIMULATIONS
from ...rows import Block
from ...runs.mohn import loses_data, mohn_rho
from ...runs.scenario_fits import ScenarioFits

_STATUS = ("b_over_bmsy", "f_over_fmsy")


def chance(observed: float, null: Sequence[float]) -> float:
    """The two-sided Monte Carlo p-value: the rank of a distance from the median of all."""
    every = np.array([observed, *(value for value in null if np.isfinite(value))])
    if len(every) <= MIN_SIMULATIONS or not np.isfinite(observed):
        return np.nan
    distance = np.abs(every - np.median(every))
    return float((distance >= distance[0]).mean())


def peel_notices(scenario: ScenarioFits, rows: Sequence[Block]) -> Iterator[str]:
    """Why a rho has fewer peels than converged."""
    peels = [peel for peel in scenario.peels if peel.converged]
    idle = [str(peel.member.replicate) for peel in peels if not loses_data(scenario.base, peel)]
    if idle:
        yield (
            f"{scenario.name}: a peel that removes no observation tests nothing, and is left out "
            f"of Mohn's rho and the hindcasts. That is so of peel {', '.join(idle)}. Ask for more "
            'peels, or set `runs.peel = "by_series"`.'
        )
    names = [row["quantity"] for row in rows if row["n_peels"] < len(peels) - len(idle)]
    if names:
        yield (
            f"{scenario.name}: Mohn's rho is relative, so it leaves out each peel that ends in a "
            f"year in which the quantity is zero, and is blank if all do: {', '.join(names)}."
        )


def mohn_rows(scenario: ScenarioFits, interval: float) -> Iterator[Block]:
    base = scenario.base
    peels = scenario.peels
    quantities = scenario.assessment.quantities
    if not peels or not base.estimates:
        return
    names = [name for name, quantity in quantities.items() if quantity.informed_by is not None]
    studies = scenario.null_studies(len(peels))
    failed = sum(not peel.converged for peel in peels)
    ratios = [name for name in _STATUS if name in base.estimates.series and name not in names]
    for name in names + ratios:
        rho, count = mohn_rho(base, peels, name)
        row = {"quantity": name, "rho": rho, "n_peels": count, "n_failed": failed}
        null = np.array([mohn_rho(*study, name)[0] for study in studies if name in names])
        p = chance(np.log1p(rho), np.log1p(null).tolist())
        if np.isfinite(p):
            lower, upper = np.nanquantile(
                null, [0.5 - interval / 2, 0.5 + interval / 2], method="weibull"
            )
            row |= {"null_lower": lower, "null_upper": upper, "p_value": p}
        yield row
