"""Joins the rows of every scenario and of the ensemble into the result tables."""

from collections import defaultdict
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
    blocks: dict[str, list[Block]] = defaultdict(list)

    def extend(rows: Mapping[str, list[Block]], scenario: str, basis: str) -> None:
        for name, own in rows.items():
            keys = {
                k: v for k, v in (("scenario", scenario), ("basis", basis)) if k in COLUMNS[name]
            }
            for block in own:
                plain = name == "series" and not any(map(block["quantity"].endswith, RATIOS))
                blocks[name].append(keys | block | ({"basis": ""} if plain else {}))

    for one in scenarios:
        fits = [one.fits.base, *one.fits.refits]
        reported = [fit for fit in fits if fit.estimates and fit.member.run not in _SUMMARISED]
        own = {
            "fits": [_fit_row(fit) for fit in fits],
            "series": [block for fit in reported for block in _series(fit)],
            "parameters": [*_tuned(one), *(_parameters(fit) for fit in reported)],
        }
        extend(own | one.rows, one.name, one.basis)
    extend(ensemble.rows, ENSEMBLE, ensemble.basis)
    extend(others, "", "")
    return {name: table(name, blocks.pop(name, ())) for name in COLUMNS}


def _keys(fit: Fit) -> Block:
    return {"run": fit.member.run, "replicate": fit.member.replicate}


def _fit_row(fit: Fit) -> Block:
    return {
        **_keys(fit),
        "status": fit.status,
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
    found = fit.estimates.parameters
    intervals = np.array(list(found.values())).reshape(-1, 4).T
    return {**_keys(fit), "parameter": list(found), **values(intervals)}


def _tuned(one: Appraisal) -> Iterator[Block]:
    for curve in one.fits.tuning if one.fits.base.converged else ():
        chosen = np.array(curve["value"])[curve["chosen"]]
        yield {**_keys(one.fits.base), "parameter": curve["setting"], "estimate": chosen}
