"""Which weights have a meaning for which scenarios. All of this is known before any fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...scenarios.assessment import Assessment
from ...scenarios.preparation.prepare import Prepared
from ...scenarios.schema.fields import suggestion
from ...scenarios.schema.study import Ensemble

AKAIKE = ("akaike", "aic", "aicc")
LIKELIHOOD = (*AKAIKE, "bayes", "stacking")

_WAY_OUT = (
    'Use "hindcast", "equal" or a table with a number for each scenario, or put the scenarios '
    "that can be compared in groups with `group_by` and `within`."
)
_NEEDS = {
    "jitter": ("jitter",),
    "retrospective": ("retrospective", "hindcast"),
    "hindcast": ("hindcast",),
    "forecast_bias": ("hindcast",),
    "self_test": ("self_test",),
    "refits": ("retrospective", "hindcast", "bootstrap", "leave_one_out", "self_test"),
}

Observation = tuple[str, int | None, int, float]


def groups(prepared: Prepared) -> dict[str, list[Assessment]]:
    """Without `group_by`, one group whose name is empty."""
    chosen, found = prepared.ensemble.group_by or [], {}
    for one in prepared.assessments:
        levels = {"model": one.scenario.settings.model, **one.scenario.origin.levels}
        axes = [chosen] if isinstance(chosen, str) else chosen
        for axis in (axis for axis in axes if axis not in levels):
            message = f"there is no axis `{axis}`. {suggestion(axis, levels)}"
            raise prepared.origin.error("ensemble.group_by", message)
        found.setdefault("/".join(levels[axis] for axis in axes), []).append(one)
    return found


def method_within(settings: Ensemble, group: str) -> str | Mapping[str, float]:
    if not settings.group_by:
        return settings.weights
    return settings.within[group] if isinstance(settings.within, dict) else settings.within


def check_weights(prepared: Prepared) -> list[str]:
    """Refuse weights that would have no meaning. Returns notices."""
    settings, origin, grouped = prepared.ensemble, prepared.origin, groups(prepared)
    names = [one.name for one in prepared.assessments]
    _check_table(prepared, "weights", list(grouped) if settings.group_by else names)
    _check_table(prepared, "prior_weights", names)
    _check_screen(prepared)
    if settings.group_by:
        _check_table(prepared, "within", list(grouped))
        if settings.weights in LIKELIHOOD:
            message = 'between groups use "hindcast", "equal" or a table. Move this to `within`.'
            raise origin.error("ensemble.weights", message)
        if fault := objection(settings.weights, prepared.assessments):
            raise origin.error("ensemble.weights", fault)
    elif "within" in settings.model_fields_set:
        raise origin.error("ensemble.within", "this has no effect alone. Add `group_by`.")

    notices, methods = [], [method_within(settings, group) for group in grouped]
    if settings.prior_weights and "bayes" not in methods:
        raise origin.error("ensemble.prior_weights", 'these are for "bayes" weights. Remove them.')
    for method, members in zip(methods, grouped.values(), strict=True):
        if fault := objection(method, members):
            raise origin.error(
                "ensemble.within" if settings.group_by else "ensemble.weights", fault
            )
        if method in LIKELIHOOD and len({one.n_diffuse for one in members}) > 1:
            notices.append(
                "The scenarios differ in how many states have a flat prior (through F groups or "
                "break years). Such a prior has no scale, so their weights rest on a convention."
            )
    return list(dict.fromkeys(notices))


def objection(method: str | Mapping[str, float], members: Sequence[Assessment]) -> str | None:
    """Why these scenarios cannot be weighted in this way, with the way out."""
    if method == "hindcast":
        return _no_skill(members)
    if method not in LIKELIHOOD:
        return None
    title, first = ("Akaike" if method in AKAIKE else str(method).capitalize()), members[0]
    observed = _observations(first)
    for one in members:
        settings = one.scenario.settings
        if method in AKAIKE and (one.penalised or one.scenario.sampled):
            hint = 'With method = "nuts", use "bayes". ' if not one.has_penalty else ""
            return f"`{one.name}` has priors or a penalty, so it has no AIC. {hint}{_WAY_OUT}"
        if method not in AKAIKE and not one.scenario.sampled:
            return (
                f'{title} weights need method = "nuts", and `{one.name}` is not sampled. {_WAY_OUT}'
            )
        if method == "stacking" and (
            not settings.runs.retrospective or settings.runs.hold_in_peels
        ):
            return f"stacking needs `runs.retrospective` for `{one.name}`, without `hold_in_peels`."
        if method == "stacking" and settings.runs.peel == "by_year":
            peeled = one.years.stop - settings.runs.retrospective
            if all(year < peeled for _, _, year, _ in observed):
                return (
                    "stacking needs observations in the peeled years. Raise `runs.retrospective`."
                )
        pair = f"`{first.name}` and `{one.name}`"
        if differing := sorted({key[0] for key in observed ^ _observations(one)}):
            rule = f"{title} weights compare fits to the same observations"
            return f"{rule}, but {pair} differ in {', '.join(differing)}. {_WAY_OUT}"
        if settings.model != first.scenario.settings.model:
            return f"{title} weights do not compare model families, as {pair} are. {_WAY_OUT}"
        if method == "bayes" and _penalties(one) != _penalties(first):
            rule = "Soft bounds and priors on status count as observations in Bayes weights"
            return f"{rule}, and {pair} differ in them. {_WAY_OUT}"
    return None


def _penalties(assessment: Assessment) -> list[object]:
    table = getattr(assessment.scenario.settings, "production", None)
    bounds = getattr(table, "soft_bounds", None)
    return [bounds and bounds.model_dump(), sorted(map(repr, getattr(table, "status_priors", ())))]


def _no_skill(members: Sequence[Assessment]) -> str | None:
    for one in (one for one in members if not one.scenario.settings.runs.hindcast):
        return f"hindcast weights need forecasts, and `{one.name}` makes none. Set `runs.hindcast`."
    if any(one.scenario.settings.runs.hold_in_peels for one in members):
        return "held parameters have seen the years to forecast. Remove `runs.hold_in_peels`."
    shared = set.intersection(*map(_observations, members))
    first = max(one.years.stop - one.scenario.settings.runs.hindcast for one in members)
    others = {"the catch", *(c.series for c in members[0].channels if c.is_table)}
    if not any(name not in others and year >= first for name, _, year, _ in shared):
        return (
            "hindcast weights need an index that all scenarios fit in the peeled years. "
            'Add one, raise `runs.hindcast`, or use "equal" or a table of numbers.'
        )
    return None


def _observations(assessment: Assessment) -> set[Observation]:
    observations = assessment.model.observations
    values = np.round(np.asarray(observations.value), 9).tolist()
    return {
        (
            channel.source or channel.series or "the catch",
            channel.age,
            assessment.years[t],
            values[row][t],
        )
        for row, channel in enumerate(assessment.channels)
        for t in np.flatnonzero(observations.seen[row])
    }


def _check_table(prepared: Prepared, key: str, names: list[str]) -> None:
    table, origin = getattr(prepared.ensemble, key), prepared.origin
    if not isinstance(table, dict):
        return
    kind = "group" if prepared.ensemble.group_by and key != "prior_weights" else "scenario"
    for name in (name for name in table if name not in names):
        message = f"there is no such {kind}. {suggestion(name, names)}"
        raise origin.error(["ensemble", key, name], message)
    for name in (name for name in names if name not in table):
        raise origin.error(["ensemble", key], f"`{name}` is missing. Give every {kind} a value.")
    if not any(table.values()):
        raise origin.error(["ensemble", key], "all are zero. Make at least one positive.")


def _check_screen(prepared: Prepared) -> None:
    every = [one.scenario.settings.runs for one in prepared.assessments]
    for check in prepared.ensemble.screen:
        needs = _NEEDS.get(check, ())
        if needs and not any(getattr(runs, key) for runs in every for key in needs):
            message = f"no scenario runs the check `{check}`. Set `runs.{needs[0]}`."
            raise prepared.origin.error("ensemble.screen", message)
