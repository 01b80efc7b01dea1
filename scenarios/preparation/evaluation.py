"""Refuses an evaluation that cannot be run, before any fit."""

import inspect
from collections.abc import Callable, Collection, Iterable, Sequence

import jax
import numpy as np
from jaxtyping import Array

from ...kernels.advice.removals import has_removals
from ...kernels.evaluation.monitoring import RECENT
from ...kernels.evaluation.rules import CustomRule, Perceived
from ...kernels.model import AbstractModel, catch_field, defines
from ..assessment import Assessment
from ..schema.evaluation import Evaluation, Procedure
from ..schema.fields import suggestion
from ..schema.harvest_rules import HarvestRule
from ..schema.study import Outline
from ..study import rules
from ..study.origin import Origin, validated
from ..study.plugin_files import blamed_on
from .future import is_misreported
from .monitored import CATCH, LACKING, Monitored

NO_FISHING = "no_fishing"
PERFECT = "perfect_knowledge"


def check_evaluation(outline: Outline, origin: Origin, assessments: Sequence[Assessment]) -> None:
    table = outline.evaluation
    if table is None:
        raise origin.error(
            "evaluation", "`[procedures]` needs this table, with `first_tac`. Add it."
        )
    if not outline.procedures:
        raise origin.error("procedures", "there is none to evaluate. Add `[procedures.NAME]`.")
    indices = _index_names(assessments)
    if CATCH in indices:
        raise origin.error(
            ["indices", CATCH], "an evaluation keeps this name for the catch. Rename it."
        )
    _check_names(origin, ["evaluation", "ended"], table.ended, indices, "index")
    _check_schedules(origin, ["evaluation"], table, table.ended, indices)
    _check_composition_intervals(origin, table, assessments)
    truths = _truths(outline, table, origin, assessments)
    for truth in truths:
        _check_scenario(truth, truths[0], origin)
        has_b_lim = truth.scenario.settings.reference_points.b_lim
        if has_b_lim and "b_lim_over_b_msy" in table.model_fields_set:
            message = "`reference_points.b_lim` is set too. Keep one of them."
            raise origin.error("evaluation.b_lim_over_b_msy", message)
    for name, procedure in outline.procedures.items():
        place = ["procedures", name]
        if name in (NO_FISHING, PERFECT) or not name.strip() or not name.isprintable():
            raise origin.error(place, "this name is taken or blank. Rename the procedure.")
        _check_schedules(origin, place, procedure, table.ended, indices)
        if (procedure.management_lag or 0) > table.management_lag:
            message = "it may not be longer than `evaluation.management_lag`. Raise that."
            raise origin.error([*place, "management_lag"], message)
        _check_tuning(origin, [*place, "tuning"], procedure, table)
        refitted = _refitted(origin, [*place, "estimator", "scenario"], procedure, assessments)
        if refitted is not None:
            _check_scenario(refitted, truths[0], origin)
        for truth in dict.fromkeys(truths):
            _check_data(Monitored(refitted or truth, table, procedure), truth, origin, place)


def trials(grid: dict[str, list[float]]) -> list[dict[str, float]]:
    """Every combination of the values."""
    cells = np.stack(np.meshgrid(*grid.values(), indexing="ij"), -1).reshape(-1, len(grid))
    return [dict(zip(grid, cell, strict=True)) for cell in cells.astype(float).tolist()]


def _index_names(assessments: Sequence[Assessment]) -> list[str]:
    return list(dict.fromkeys(name for scenario in assessments for name in scenario.index_rows))


def _check_names(
    origin: Origin, place: list[str], names: Iterable[str], known: Collection[str], kind: str
) -> None:
    for name in names:
        if name not in known:
            raise origin.error(place, f"there is no {kind} `{name}`. {suggestion(name, known)}")


def _check_schedules(
    origin: Origin,
    place: list[str],
    keys: Evaluation | Procedure,
    ended: Collection[str],
    indices: list[str],
) -> None:
    lags = keys.data_lag
    if isinstance(lags, dict):
        _check_names(origin, [*place, "data_lag"], lags, [CATCH, *indices], "series")
        if lags.get(CATCH) == 0 or lags.keys() & set(ended):
            message = "the catch needs a lag of 1 or more, and an index that `ended` has none."
            raise origin.error([*place, "data_lag"], message)
    _check_names(origin, [*place, "index_interval"], keys.index_interval, indices, "index")
    for name in keys.index_interval:
        if name in ended:
            message = f"`{name}` is also in `evaluation.ended`. Remove it from one of them."
            raise origin.error([*place, "index_interval"], message)


def _check_composition_intervals(
    origin: Origin, table: Evaluation, assessments: Sequence[Assessment]
) -> None:
    sampled = dict.fromkeys(
        assessment.channels[composition.total_row].series or CATCH
        for assessment in assessments
        for composition in assessment.compositions
    )
    place = ["evaluation", "composition_interval"]
    if table.composition_interval and not sampled:
        raise origin.error(place, "no scenario has samples of ages. Remove it.")
    _check_names(origin, place, table.composition_interval, sampled, "sample of the ages of")


def _truths(
    outline: Outline, table: Evaluation, origin: Origin, assessments: Sequence[Assessment]
) -> list[Assessment]:
    """The scenarios that may be an operating model, in the reference set or a robustness set."""
    by_name = {assessment.name: assessment for assessment in assessments}
    weights = outline.ensemble.weights
    given = weights if isinstance(weights, dict) and not outline.ensemble.group_by else {}
    weighted = [assessment for assessment in assessments if given.get(assessment.name, 1)]
    truths = list(weighted)
    for name, changes in table.robustness.items():
        place = ["evaluation", "robustness", name]
        chosen = changes.scenarios or ()
        _check_names(origin, [*place, "scenarios"], chosen, by_name, "scenario")
        creeping = changes.creeping or ()
        _check_names(origin, [*place, "creeping"], creeping, _index_names(assessments), "index")
        for truth in [by_name[scenario] for scenario in chosen] or weighted:
            if changes.recruitment != 1 and not has_removals(truth.model):
                raise origin.error([*place, "recruitment"], f"`{truth.name}` has none. Remove it.")
            truths.append(truth)
    if table.resampled and not any(has_removals(truth.model) for truth in truths):
        raise origin.error("evaluation.resampled", "no operating model has ages. Remove it.")
    return truths


def _check_tuning(
    origin: Origin, place: list[str], procedure: Procedure, table: Evaluation
) -> None:
    tuning = procedure.tuning
    if tuning is None:
        return
    _check_names(origin, [*place, "period"], [tuning.period], table.every_period, "period")
    for numbers in trials(tuning.searched):
        validated(HarvestRule, procedure.rule.values_with(numbers), origin, place)


def _refitted(
    origin: Origin, place: list[str], procedure: Procedure, assessments: Sequence[Assessment]
) -> Assessment | None:
    """The scenario of a full estimator."""
    estimator = procedure.estimator
    if estimator.kind != "full":
        return None
    by_name = {assessment.name: assessment for assessment in assessments}
    if estimator.scenario is None and len(assessments) > 1:
        raise origin.error(place, f"say which scenario is refitted. {suggestion('', by_name)}")
    chosen = estimator.scenario or assessments[0].name
    _check_names(origin, place, [chosen], by_name, "scenario")
    return by_name[chosen]


def _check_scenario(assessment: Assessment, first: Assessment, origin: Origin) -> None:
    last = assessment.years[assessment.n_caught - 1]
    problem = ""
    if not defines(assessment.model, AbstractModel.dynamics):
        problem = "its model has no `dynamics`. Add them, or give it a weight of 0"
    elif len(assessment.years) > assessment.n_caught + 1:
        problem = f"its indices run over a year past the catch. Set `data.last_year = {last + 1}`"
    elif last != first.years[first.n_caught - 1]:
        problem = f"its catch ends in another year than that of `{first.name}`. Cut them alike"
    elif is_misreported(assessment):
        problem = (
            "its future catches have a multiplier. Set `projection.catch_multiplier = 1`, and test "
            "misreporting with `unreported_catch` in a robustness set"
        )
    if problem:
        raise origin.error("evaluation", f"`{assessment.name}` cannot be used: {problem}.")


def _check_data(reader: Monitored, truth: Assessment, origin: Origin, place: list[str]) -> None:
    assert reader.procedure
    rule = reader.procedure.rule
    kind = reader.procedure.estimator.kind
    reads_data = kind in ("full", "empirical")
    # The default `observe_year` sets only the stock, so a fitted catch would not follow the TAC.
    follows_tac = defines(truth.model, AbstractModel.observe_year) or not truth.is_catch.any()
    if reads_data and not (truth.model.can_observe_year and follows_tac):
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
        _check_function(rule, list(reader.indices) if reads_data else [], origin, place)
    if kind == "full":
        _check_refit(reader, truth, origin, place)


def _check_refit(reader: Monitored, truth: Assessment, origin: Origin, place: list[str]) -> None:
    """Whether the estimator's model can take what the truth gives."""
    model = reader.assessment.model
    takes_total = catch_field(model) is not None or defines(model, AbstractModel.with_data)
    if not (takes_total or reader.assessment.is_catch.any()):
        message = (
            "its model has no field `catch` to take the new catches. Name that field so, or define "
            "`with_data`."
        )
        raise origin.error([*place, "estimator"], message)
    for row in np.flatnonzero(reader.sources(Monitored(truth, reader.evaluation)) == LACKING):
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

    def advice(year: Array, x: Array, recent: Array) -> Array:
        seen = Perceived(year, x, x, x, lambda f: f * x, x, x, x, dict.fromkeys(indices, recent))
        return CustomRule(function, dict.fromkeys(rule.parameters, x)).advice(seen)

    with blamed_on(f"The rule `{rule.name}`", "could not be run"), jax.enable_x64(True):
        jax.eval_shape(advice, np.int32(1), np.float64(1), np.ones(RECENT))


def _check_parameters(
    rule: HarvestRule, function: Callable[..., object], origin: Origin, place: list[str]
) -> None:
    try:
        every = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    except (TypeError, ValueError):
        return
    named = {p.name: p for p in every[1:] if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes = f"Its function takes {', '.join(f'`{name}`' for name in named) or 'no parameters'}."
    if not any(argument.kind == argument.VAR_KEYWORD for argument in every):
        for key in rule.parameters:
            if key not in named:
                message = f"the rule `{rule.name}` has no such argument. {takes}"
                raise origin.error([*place, key], f"{message} Rename or remove it.")
    for name, argument in named.items():
        if argument.default is argument.empty and name not in rule.parameters:
            raise origin.error(place, f"the rule `{rule.name}` needs `{name}`. {takes} Add it.")
