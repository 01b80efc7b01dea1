"""Joins the rows of every scenario and of the ensemble into the result tables."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..appraisal.advice.status import RATIOS
from ..appraisal.scenario import Appraisal
from ..engine.fit import Fit
from ..pooling.weighted_ensemble import WeightedEnsemble
from ..rows import Block, values
from ..uncertainty.distributions import ENSEMBLE
from .columns import COLUMNS, table

# Their own tables summarise these runs, whose series would be most of the folder.
_SUMMARISED = ("tuning", "cross_test", "retrospective_bootstrap")


def result_tables(
    scenarios: Sequence[Appraisal], ensemble: WeightedEnsemble, others: Mapping[str, list[Block]]
) -> dict[str, pd.DataFrame]:
    blocks: dict[str, list[Block]] = {name: [] for name in COLUMNS}

    def extend(rows: Mapping[str, list[Block]], scenario: str, basis: str) -> None:
        for name, new_blocks in rows.items():
            blocks[name] += [_labelled(name, block, scenario, basis) for block in new_blocks]

    for scenario in scenarios:
        fits = [scenario.fits.base, *scenario.fits.refits]
        reported = [fit for fit in fits if fit.estimates and fit.member.run not in _SUMMARISED]
        of_fits = {
            "fits": [_fit_row(fit) for fit in fits],
            "series": [block for fit in reported for block in _series(fit)],
            "parameters": [*_tuned(scenario), *(_parameters(fit) for fit in reported)],
        }
        extend(of_fits | scenario.rows, scenario.name, scenario.basis)
    extend(ensemble.rows, ENSEMBLE, ensemble.basis)
    extend(others, "", "")
    return {name: table(name, blocks.pop(name)) for name in COLUMNS}


def _labelled(name: str, block: Block, scenario: str, basis: str) -> Block:
    """With its scenario and basis, if its table has them. Of series, only status has a basis."""
    labels = {"scenario": scenario, "basis": basis}
    block = {column: label for column, label in labels.items() if column in COLUMNS[name]} | block
    if name == "series" and not block["quantity"].endswith(RATIOS):
        block["basis"] = ""
    return block


def _keys(fit: Fit) -> Block:
    return {"run": fit.member.run, "replicate": fit.member.replicate}


def _fit_row(fit: Fit) -> Block:
    return {
        **_keys(fit),
        "status": fit.status.label,
        "objective": fit.objective,
        "n_parameters": fit.n_parameters,
        "aic": fit.aic,
        "max_gradient": fit.max_gradient,
        "label": fit.member.label,
        "aicc": fit.aicc,
        "n_observations": int(fit.member.seen.sum()),
        "evaluations": fit.evaluations,
        "attempts": fit.attempts,
        **{key: value for key, value in fit.sampling.items() if key in COLUMNS["fits"]},
        "message": " ".join(filter(None, [fit.message, *fit.member.notices])),
        "at_limit": ", ".join(fit.at_limit),
    }


def _series(fit: Fit) -> Iterator[Block]:
    assert fit.estimates
    for name, interval in fit.estimates.series.items():
        years = fit.member.years[: interval.shape[1]]
        block = {**_keys(fit), "quantity": name, "year": years, **values(interval)}
        yield block
        if name in fit.estimates.means:
            yield block | {
                "quantity": f"{name}_bias_corrected",
                "estimate": fit.estimates.means[name],
            }


def _parameters(fit: Fit) -> Block:
    assert fit.estimates
    parameters = fit.estimates.parameters
    intervals = np.array(list(parameters.values())).reshape(-1, 4).T
    return {**_keys(fit), "parameter": list(parameters), **values(intervals)}


def _tuned(scenario: Appraisal) -> Iterator[Block]:
    base = scenario.fits.base
    if base.converged:
        for curve in scenario.fits.tuning:
            chosen = np.array(curve["value"])[curve["chosen"]]
            yield {**_keys(base), "parameter": curve["setting"], "estimate": chosen}
