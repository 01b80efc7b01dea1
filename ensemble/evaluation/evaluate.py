"""An evaluation from start to finish: tune on the reference set, then run on every set."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...scenarios.preparation.evaluation import NO_FISHING, PERFECT
from ...scenarios.preparation.monitored import CATCH, Monitored
from ...scenarios.schema.evaluation import Estimator, Procedure, Robustness
from ...scenarios.schema.harvest_rules import HarvestRule, RuleTuning
from ..engine.engine import Engine
from ..rows import Block
from ..runs.scenario_fits import ScenarioFits
from .operating_models import FittedScenario
from .simulation import Simulator, Truths
from .statistics import summary
from .tables import EvaluationTables, Performance, difference_rows, performance_rows
from .tuning import TrialScore, tuned

REFERENCE = "reference"
_MOST_FAILED = 0.01


@dataclass
class Evaluated:
    rows: dict[str, list[Block]] = field(default_factory=lambda: defaultdict(list))
    notices: list[str] = field(default_factory=list)
    description: dict[str, Any] = field(default_factory=dict)  # for the manifest


def evaluate(
    engine: Engine, fits: Sequence[ScenarioFits], weights: Mapping[str, float]
) -> Evaluated:
    prepared = engine.prepared
    evaluated = Evaluated()
    table = prepared.evaluation
    assert table
    if not any(weights.values()):
        return Evaluated(notices=["No procedure was evaluated, since no scenario has any weight."])
    stocks = {scenario.name: FittedScenario(scenario, engine, table) for scenario in fits}
    simulator = Simulator(engine, table, stocks)
    reference = Truths(weights, Robustness())
    used = [stocks[name] for name in simulator.shares(reference)]
    first = used[0].assessment.years.start + used[0].assessment.n_caught
    tables = EvaluationTables(
        table, first + np.arange(table.n_steps), engine.local.reporting.interval
    )

    procedures = dict(prepared.procedures)
    for name, procedure in prepared.procedures.items():
        if procedure.tuning:
            score = partial(_scores, simulator, tables, reference, procedure.tuning)
            result = tuned(name, procedure, score)
            procedures[name] = result.procedure
            evaluated.rows["evaluation_tuning"] += result.rows
            evaluated.notices += result.notices
    procedures = _with_baselines(procedures)

    sets = {REFERENCE: reference}
    for name, changes in table.robustness.items():
        chosen = changes.scenarios or ()
        failed = [scenario for scenario in chosen if not stocks[scenario].fits.base.converged]
        if failed:
            evaluated.notices.append(
                f"The robustness set {name} is left out: {failed[0]} has no fit."
            )
        else:
            sets[name] = Truths(dict.fromkeys(chosen, 1.0) or weights, changes)
    for label, truths in sets.items():
        _report(evaluated, label, procedures, simulator, truths, tables)
    evaluated.notices += _notices(procedures, simulator, used)
    evaluated.description = {
        "first_year": first + table.management_lag,
        "periods": table.every_period,
        "replicates": table.replicates,
        "measures": sorted({truth.measures for truth in used}),
        "b_lim": sorted(
            {truth.assessment.scenario.settings.reference_points.b_lim or 0 for truth in used}
        ),
        "procedures": {
            name: procedure.model_dump(exclude_none=True) for name, procedure in procedures.items()
        },
    }
    return evaluated


def _scores(
    simulator: Simulator,
    tables: EvaluationTables,
    truths: Truths,
    tuning: RuleTuning,
    procedures: Sequence[Procedure],
    anew: bool,
) -> list[TrialScore]:
    first = tables.table.replicates if anew else 0
    scores = []
    for paths in simulator.run(procedures, truths._replace(first=first)):
        samples = tables.performance(paths, [tuning.period])[tuning.period]
        scores.append(TrialScore(**summary(samples[tuning.statistic]), catch=samples["catch"][0]))
    return scores


def _with_baselines(procedures: dict[str, Procedure]) -> dict[str, Procedure]:
    """No fishing, and perfect knowledge under the first rule on the stock, or else at Fmsy."""
    perfect = Estimator(kind="perfect")
    added = {NO_FISHING: Procedure(estimator=perfect, rule=HarvestRule(kind="constant", catch=0))}
    if all(procedure.estimator.kind != "perfect" for procedure in procedures.values()):
        at_msy = Procedure(estimator=perfect, rule=HarvestRule(kind="constant", f=1, relative=True))
        twin = next(
            (procedure for procedure in procedures.values() if procedure.rule.reads_stock), at_msy
        )
        added[PERFECT] = twin.model_copy(update={"estimator": perfect})
    return added | procedures


def _report(
    evaluated: Evaluated,
    label: str,
    procedures: Mapping[str, Procedure],
    simulator: Simulator,
    truths: Truths,
    tables: EvaluationTables,
) -> None:
    scenarios = simulator.shares(truths)
    performances: dict[str, Performance] = {}
    stocks, fs = zip(*(simulator.stocks[name].measures for name in scenarios), strict=True)
    pooled = {"stock": len(set(stocks)) == 1, "f": len(set(fs)) == 1}
    for name, procedure in procedures.items():
        (paths,) = simulator.run([procedure], truths)
        keys = {"set": label, "procedure": name}
        whole = tables.performance(paths)
        parts = {"ensemble": (whole, tables.table.replicates)}
        for scenario in scenarios if len(scenarios) > 1 else ():
            its_paths = {
                key: values[paths["scenario"] == scenario] for key, values in paths.items()
            }
            parts[scenario] = tables.performance(its_paths), len(its_paths["stock"])
        for scenario, (performance, count) in parts.items():
            place = keys | {"scenario": scenario, "replicates": count}
            evaluated.rows["evaluation_sets"] += [
                place | row for row in performance_rows(performance)
            ]
        evaluated.rows["evaluation_years"] += [keys | row for row in tables.by_year(paths, pooled)]
        share = whole["all"]["failed_fits"][0]
        if share > _MOST_FAILED:
            where = "" if label == REFERENCE else f" in the set {label}"
            evaluated.notices.append(
                f"{name}: {share:.1%} of its decisions{where} failed, and kept the last TAC. "
                "Compare `risk_1_with_failure` with `risk_1_without_failure`."
            )
        if label == REFERENCE:
            performances[name] = whole
            kind = {"procedure": name, "estimator": procedure.estimator.kind}
            evaluated.rows["evaluation"] += [kind | row for row in performance_rows(whole)]
            evaluated.rows["evaluation_paths"].append(
                {"procedure": name} | tables.every_path(paths)
            )
    evaluated.rows["evaluation_differences"] += difference_rows(performances)


def _notices(
    procedures: Mapping[str, Procedure], simulator: Simulator, truths: Sequence[FittedScenario]
) -> Iterator[str]:
    if len({truth.measures for truth in truths}) > 1:
        listed = "; ".join(sorted({" and ".join(truth.measures) for truth in truths}))
        yield (
            f"The operating models measure the stock and F differently ({listed}). A perfect or "
            "shortcut estimator applies its rule's numbers to each one's own."
        )
    for truth in truths:
        if len(truth.joint.theta) == 1:
            yield f"{truth.fits.name} has no draws, so its replicates all start from its estimate."
    for name, procedure in procedures.items():
        refitted = simulator.refitted(procedure)
        if procedure.estimator.kind == "shortcut":
            yield (
                f"{name} is a shortcut: its errors do not respond to the stock, so it cannot show "
                "an assessment that is misled. Confirm it with a full estimator."
            )
        if refitted is None:
            continue
        reader = Monitored(refitted.assessment, simulator.table, procedure)
        if refitted.fits.base.member.sampled:
            yield f"{name} refits {refitted.fits.name} to its posterior mode, without sampling."
        going = {*reader.indices, CATCH, *simulator.table.ended}  # an ended index has its notice
        every = dict.fromkeys(label.series or CATCH for label in reader.labels)
        stopped = [series for series in every if series not in going]
        if stopped:
            yield f"{name} gets no new values of {', '.join(stopped)}."
