"""Refuses an evaluation that cannot be run, before any fit."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ...kernels.advice.removals import has_removals
from ...kernels.evaluation.monitoring import RECENT
from ...kernels.evaluation.rules import CustomRule, Perceived
from ...kernels.model import AbstractModel, catch_field, defines
from ..assessment import Assessment
from ..schema.fields import suggestion
from ..schema.harvest_rules import HarvestRule
from ..schema.study import Outline
from ..study import rules
from ..study.origin import Origin, validated
from ..study.plugin_files import blamed_on
from .future import is_misreported
from .monitored import CATCH, LACKING, Monitored

NO_FISHING, PERFECT = "no_fishing", "perfect_knowledge"


def check_evaluation(outline: Outline, origin: Origin, assessments: Sequence[Assessment]) -> None:
    table, by_name = outline.evaluation, {one.name: one for one in assessments}
    if table is None:
        raise origin.error(
            "evaluation", "`[procedures]` needs this table, with `first_tac`. Add it."
        )
    if not outline.procedures:
        raise origin.error("procedures", "there is none to evaluate. Add `[procedures.NAME]`.")
    indices = list(dict.fromkeys(name for one in assessments for name in one.index_rows))

    def known(place: list[str], names: Any, among: Any, kind: str) -> None:
        for name in (name for name in names if name not in among):
            raise origin.error(place, f"there is no {kind} `{name}`. {suggestion(name, among)}")

    def check_lags(place: list[str], lags: Any) -> None:
        if isinstance(lags, dict):
            known([*place, "data_lag"], lags, [CATCH, *indices], "series")
            if lags.get(CATCH) == 0 or lags.keys() & set(table.ended):
                message = "the catch needs a lag of 1 or more, and an index that `ended` has none."
                raise origin.error([*place, "data_lag"], message)

    def check_intervals(place: list[str], intervals: dict[str, int]) -> None:
        known([*place, "index_interval"], intervals, indices, "index")
        for name in (name for name in intervals if name in table.ended):
            message = f"`{name}` is also in `evaluation.ended`. Remove it from one of them."
            raise origin.error([*place, "index_interval"], message)

    if CATCH in indices:
        raise origin.error(
            ["indices", CATCH], "an evaluation keeps this name for the catch. Rename it."
        )
    known(["evaluation", "ended"], table.ended, indices, "index")
    check_lags(["evaluation"], table.data_lag)
    check_intervals(["evaluation"], table.index_interval)
    sampled = dict.fromkeys(
        one.channels[composition.total_row].series or CATCH
        for one in assessments
        for composition in one.compositions
    )
    place = ["evaluation", "composition_interval"]
    if table.composition_interval and not sampled:
        raise origin.error(place, "no scenario has samples of ages. Remove it.")
    known(place, table.composition_interval, sampled, "sample of the ages of")
    weights = outline.ensemble.weights
    given = weights if isinstance(weights, dict) and not outline.ensemble.group_by else {}
    weighted = [one for one in assessments if given.get(one.name, 1)]
    truths = list(weighted)
    for name, one in table.robustness.items():
        place = ["evaluation", "robustness", name]
        known([*place, "scenarios"], one.scenarios or (), by_name, "scenario")
        known([*place, "creeping"], one.creeping or (), indices, "index")
        own = [by_name[scenario] for scenario in one.scenarios] if one.scenarios else weighted
        for lacking in (o for o in own if one.recruitment != 1 and not has_removals(o.model)):
            raise origin.error([*place, "recruitment"], f"`{lacking.name}` has none. Remove it.")
        truths += own
    if table.resampled and not any(has_removals(one.model) for one in truths):
        raise origin.error("evaluation.resampled", "no operating model has ages. Remove it.")
    for one in truths:
        _check_scenario(one, truths[0], origin)
        if (
            one.scenario.settings.reference_points.b_lim
            and "b_lim_over_b_msy" in table.model_fields_set
        ):
            message = "`reference_points.b_lim` is set too. Keep one of them."
            raise origin.error("evaluation.b_lim_over_b_msy", message)
    for name, procedure in outline.procedures.items():
        place, estimator = ["procedures", name], procedure.estimator
        if name in (NO_FISHING, PERFECT) or not name.strip() or not name.isprintable():
            raise origin.error(place, "this name is taken or blank. Rename the procedure.")
        check_lags(place, procedure.data_lag)
        check_intervals(place, procedure.index_interval)
        if (procedure.management_lag or 0) > table.management_lag:
            message = "it may not be longer than `evaluation.management_lag`. Raise that."
            raise origin.error([*place, "management_lag"], message)
        if tuning := procedure.tuning:
            known([*place, "tuning", "period"], [tuning.period], table.every_period, "period")
            for numbers in trials(tuning.searched):
                validated(
                    HarvestRule, procedure.rule.values_with(numbers), origin, [*place, "tuning"]
                )
        reader = None
        if estimator.kind == "full":
            if estimator.scenario is None and len(assessments) > 1:
                message = f"say which scenario is refitted. {suggestion('', by_name)}"
                raise origin.error([*place, "estimator", "scenario"], message)
            chosen = estimator.scenario or assessments[0].name
            known([*place, "estimator", "scenario"], [chosen], by_name, "scenario")
            _check_scenario(reader := by_name[chosen], truths[0], origin)
        for truth in dict.fromkeys(truths):
            _check_data(Monitored(reader or truth, table, procedure), truth, origin, place)


def trials(grid: dict[str, list[float]]) -> list[dict[str, float]]:
    """Every combination of the values."""
    cells = np.stack(np.meshgrid(*grid.values(), indexing="ij"), -1).reshape(-1, len(grid))
    return [dict(zip(grid, cell, strict=True)) for cell in cells.astype(float).tolist()]


def _check_scenario(one: Assessment, first: Assessment, origin: Origin) -> None:
    last, problem = one.years[one.n_caught - 1], ""
    if not defines(one.model, AbstractModel.dynamics):
        problem = "its model has no `dynamics`. Add them, or give it a weight of 0"
    elif len(one.years) > one.n_caught + 1:
        problem = f"its indices run over a year past the catch. Set `data.last_year = {last + 1}`"
    elif last != first.years[first.n_caught - 1]:
        problem = f"its catch ends in another year than that of `{first.name}`. Cut them alike"
    elif is_misreported(one):
        problem = (
            "its future catches have a multiplier. Set `projection.catch_multiplier = 1`, and test "
            "misreporting with `unreported_catch` in a robustness set"
        )
    if problem:
        raise origin.error("evaluation", f"`{one.name}` cannot be used: {problem}.")


def _check_data(reader: Monitored, truth: Assessment, origin: Origin, place: list[str]) -> None:
    procedure, table, model = reader.procedure, reader.evaluation, reader.assessment.model
    assert procedure
    rule, kind = procedure.rule, procedure.estimator.kind
    if kind in ("full", "empirical") and not truth.model.can_observe_year:
        raise origin.error(
            [*place, "estimator"],
            f"the model of `{truth.name}` cannot give new data in the loop. Define its "
            "`observe_year`, use `perfect` or `shortcut`, or give that scenario a weight of 0.",
        )
    going = [name for name in reader.lags if name != CATCH]
    if rule.index is not None and rule.index not in going:
        message = f"`{truth.name}` has no index `{rule.index}` that goes on."
        raise origin.error([*place, "rule", "index"], f"{message} {suggestion(rule.index, going)}")
    if rule.kind == "custom":
        _check_function(rule, list(reader.indices) * (kind in ("full", "empirical")), origin, place)
    if kind != "full":
        return
    takes_total = catch_field(model) is not None or defines(model, AbstractModel.with_data)
    if not (takes_total or reader.assessment.is_catch.any()):
        message = (
            "its model has no field `catch` to take the new catches. Name that field so, or define "
            "`with_data`."
        )
        raise origin.error([*place, "estimator"], message)
    for row in np.flatnonzero(reader.sources(Monitored(truth, table)) == LACKING):
        label = reader.labels[row]
        what = label.label + (f" at age {label.age}" if label.age is not None else "")
        raise origin.error(
            [*place, "estimator"],
            f"it needs `{what}`, which `{truth.name}` does not have in that form. Choose another "
            "estimator, list an index in `evaluation.ended`, or give that scenario a weight of 0.",
        )
    if reader.lags[CATCH] - reader.stock_lag > model.most_years_after_catch:
        message = "these indices need a catch that is not yet known. Give them a longer lag."
        raise origin.error([*place, "data_lag"], message)


def _check_function(
    rule: HarvestRule, indices: list[str], origin: Origin, place: list[str]
) -> None:
    """Traces it, so that a fault shows before any fit."""
    if rule.name not in rules.registered:
        raise origin.error(
            [*place, "rule", "name"],
            f"there is no rule `{rule.name}`. Pass `--plugin FILE.py` with it in `RULES`, or call "
            "`register_rule`.",
        )
    function = rules.registered[rule.name]
    _check_parameters(rule, function, origin, [*place, "rule", "parameters"])

    def advice(year: Any, x: Any, recent: Any) -> Any:
        each: Any = dict.fromkeys(indices, recent)
        given: Any = dict.fromkeys(rule.parameters, x)
        seen = Perceived(year, x, x, x, lambda f: f * x, x, x, x, each)
        return CustomRule(function, given).advice(seen)

    with blamed_on(f"The rule `{rule.name}`", "could not be run"), jax.enable_x64(True):
        jax.eval_shape(advice, np.int32(1), np.float64(1), np.ones(RECENT))


def _check_parameters(
    rule: HarvestRule, function: Callable[..., Any], origin: Origin, place: list[str]
) -> None:
    try:
        every = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    except (TypeError, ValueError):
        return
    named = {p.name: p for p in every[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes = f"Its function takes {', '.join(f'`{name}`' for name in named) or 'no parameters'}."
    if not any(one.kind == one.VAR_KEYWORD for one in every):
        for key in (key for key in rule.parameters if key not in named):
            message = f"the rule `{rule.name}` has no such argument. {takes} Rename or remove it."
            raise origin.error([*place, key], message)
    for name, one in named.items():
        if one.default is one.empty and name not in rule.parameters:
            raise origin.error(place, f"the rule `{rule.name}` needs `{name}`. {takes} Add it.")
