"""Which weights have a meaning for which scenarios. All of this is known before any fit."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool

from ...scenarios.assessment import Assessment, Convention
from ...scenarios.preparation.prepare import Prepared
from ...scenarios.schema.fields import suggestion
from ...scenarios.schema.study import Ensemble
from ..engine.members import Member, base_member, peel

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
    chosen = prepared.ensemble.group_by or []
    grouped = {}
    for assessment in prepared.assessments:
        levels = {"model": assessment.scenario.settings.model, **assessment.scenario.origin.levels}
        axes = [chosen] if isinstance(chosen, str) else chosen
        for axis in axes:
            if axis not in levels:
                message = f"there is no axis `{axis}`. {suggestion(axis, levels)}"
                raise prepared.origin.error("ensemble.group_by", message)
        grouped.setdefault("/".join(levels[axis] for axis in axes), []).append(assessment)
    return grouped


def method_within(settings: Ensemble, group: str) -> str | Mapping[str, float]:
    if not settings.group_by:
        return settings.weights
    return settings.within[group] if isinstance(settings.within, dict) else settings.within


def check_weights(prepared: Prepared) -> list[str]:
    """Refuse weights that would have no meaning. Returns notices."""
    settings = prepared.ensemble
    origin = prepared.origin
    grouped = groups(prepared)
    names = [assessment.name for assessment in prepared.assessments]
    _check_table(prepared, "weights", list(grouped) if settings.group_by else names)
    _check_table(prepared, "prior_weights", names)
    _check_screen(prepared)
    if settings.group_by:
        _check_table(prepared, "within", list(grouped))
        if settings.weights in LIKELIHOOD:
            message = 'between groups use "hindcast", "equal" or a table. Move this to `within`.'
            raise origin.error("ensemble.weights", message)
        fault = objection(settings.weights, prepared.assessments)
        if fault:
            raise origin.error("ensemble.weights", fault)
    elif "within" in settings.model_fields_set:
        raise origin.error("ensemble.within", "this has no effect alone. Add `group_by`.")

    notices = []
    methods = [method_within(settings, group) for group in grouped]
    if settings.prior_weights and "bayes" not in methods:
        raise origin.error("ensemble.prior_weights", 'these are for "bayes" weights. Remove them.')
    for method, members in zip(methods, grouped.values(), strict=True):
        fault = objection(method, members)
        if fault:
            raise origin.error(
                "ensemble.within" if settings.group_by else "ensemble.weights", fault
            )
        if method in LIKELIHOOD and len(members) > 1:
            compared = _compared_conventions(members[0], _scored_years(method, members))
            notices += [convention.caveat for convention in compared.values() if convention.caveat]
        if method in LIKELIHOOD and len({assessment.n_diffuse for assessment in members}) > 1:
            notices.append(
                "The scenarios differ in how many states have a flat prior (through F groups or "
                "break years). Such a prior has no scale, so their weights rest on a convention."
            )
    return list(dict.fromkeys(notices))


def objection(method: str | Mapping[str, float], members: Sequence[Assessment]) -> str | None:
    """Why these scenarios cannot be weighted in this way, with the way out."""
    if method == "hindcast":
        return _no_skill(members)
    if not isinstance(method, str) or method not in LIKELIHOOD:
        return None
    for member in members:
        fault = _lacks_criterion(method, member)
        if fault:
            return fault
    if len(members) == 1:
        return None

    scored = _scored_years(method, members)
    for member in members:
        fault = _sees_too_much(method, member, scored)
        if fault:
            return fault
    first, *others = members
    observed = _observations(first)
    for other in others:
        fault = _other_data(method, first, other, observed)
        if fault:
            return fault
        fault = _other_conventions(method, first, other, scored)
        if fault:
            return fault
    return _other_peels(members, len(scored)) if scored else None


def _title(method: str) -> str:
    return "Akaike" if method in AKAIKE else method.capitalize()


def _lacks_criterion(method: str, member: Assessment) -> str | None:
    """Why one scenario has no AIC, marginal likelihood or predictive densities."""
    name = member.name
    runs = member.scenario.settings.runs
    if method in AKAIKE and (member.penalised or member.scenario.sampled):
        hint = 'With method = "nuts", use "bayes". ' if not member.has_penalty else ""
        return f"`{name}` has priors or a penalty, so it has no AIC. {hint}{_WAY_OUT}"
    if method not in AKAIKE and not member.scenario.sampled:
        rule = f'{_title(method)} weights need method = "nuts"'
        return f"{rule}, and `{name}` is not sampled. {_WAY_OUT}"
    if method == "stacking" and (not runs.retrospective or runs.hold_in_peels):
        return f"stacking needs `runs.retrospective` for `{name}`, without `hold_in_peels`."
    if method == "stacking" and runs.peel == "by_year":
        first_peeled = member.years.stop - runs.retrospective
        if all(year < first_peeled for _, _, year, _ in _observations(member)):
            return "stacking needs observations in the peeled years. Raise `runs.retrospective`."
    return None


def _scored_years(method: object, members: Sequence[Assessment]) -> range | None:
    """The years that stacking predicts. None for a method that judges the whole fit."""
    if method != "stacking":
        return None
    first = max(
        assessment.years.stop - assessment.scenario.settings.runs.retrospective
        for assessment in members
    )
    return range(first, min(assessment.years.stop for assessment in members))


def _sees_too_much(method: str, member: Assessment, scored: range | None) -> str | None:
    if member.reweighted and member.compositions:
        return (
            f"{_title(method)} weights need given sample sizes, and `{member.name}` fits its own "
            "to all the years. Remove `reweighting`, and give every scenario the same "
            f"`sample_size_scale`. {_WAY_OUT}"
        )
    for convention in member.conventions:
        foreseen = [year for year in convention.years if year in (scored or ())]
        if convention.foresees and foreseen:
            return (
                f"stacking would score `{convention.key}` of `{member.name}` as if it were data "
                f"of {foreseen[-1]}, a peeled year. Remove it, or peel only later years with "
                f"`runs.retrospective`. {_WAY_OUT}"
            )
    return None


def _other_data(
    method: str, first: Assessment, other: Assessment, observed: Counter[Observation]
) -> str | None:
    """`observed` is of the first."""
    pair = f"`{first.name}` and `{other.name}`"
    rule = f"{_title(method)} weights compare fits to the same observations"
    table = _other_sample_sizes(first, other)
    if table:
        return (
            f"{rule}, and a composition's are counts, but {pair} differ in `{table}.sample_size` "
            f"or its `sample_size_scale`. Give both the same. {_WAY_OUT}"
        )
    observed_by_other = _observations(other)
    unshared = (observed - observed_by_other) + (observed_by_other - observed)
    differing = sorted({series for series, *_ in unshared})
    if differing:
        return f"{rule}, but {pair} differ in {', '.join(differing)}. {_WAY_OUT}"
    if other.scenario.settings.model != first.scenario.settings.model:
        return f"{_title(method)} weights do not compare model families, as {pair} are. {_WAY_OUT}"
    return None


def _other_sample_sizes(first: Assessment, other: Assessment) -> str | None:
    """The study's table of a composition that both fit in some year, with different sizes."""
    first_sizes = _sample_sizes(first)
    for (table, year), size in _sample_sizes(other).items():
        if abs(first_sizes.get((table, year), size) - size) > 1e-9 * size:
            return table
    return None


def _sample_sizes(assessment: Assessment) -> dict[tuple[str, int], float]:
    seen = np.asarray(assessment.model.observations.seen)
    sizes = {}
    for composition in assessment.compositions:
        table = ".".join(composition.scale_key[:-1])
        for t in np.flatnonzero(seen[list(composition.rows)].any(0)):
            sizes[table, assessment.years[t]] = composition.sample_size[t]
    return sizes


def _compared_conventions(member: Assessment, scored: range | None) -> dict[str, Convention]:
    """Stacking takes ratios of peels, in which all cancels that is not of the scored years."""
    return {
        convention.key: convention
        for convention in member.conventions
        if scored is None or any(year in scored for year in convention.years)
    }


def _other_conventions(
    method: str, first: Assessment, other: Assessment, scored: range | None
) -> str | None:
    of_first = _compared_conventions(first, scored)
    of_other = _compared_conventions(other, scored)
    for key, convention in (of_first | of_other).items():
        in_both = key in of_first and key in of_other
        if not in_both or of_first[key].setting != of_other[key].setting:
            return (
                f"{convention.reason}, and `{first.name}` and `{other.name}` differ in `{key}`. "
                f"For {_title(method)} weights, make it the same in both. {_WAY_OUT}"
            )
    return None


def _other_peels(members: Sequence[Assessment], n_peels: int) -> str | None:
    """A cut by series may take other observations from scenarios that have the same ones."""
    if all(assessment.scenario.settings.runs.peel == "by_year" for assessment in members):
        return None
    first, *others = (base_member(assessment, len(assessment.free)) for assessment in members)
    expected = _kept_by_peels(first, n_peels)
    for other in others:
        if _kept_by_peels(other, n_peels) != expected:
            return (
                f"stacking scores the same observations, but the peels of `{first.name}` and "
                f'`{other.name}` remove different ones. Set `runs.peel = "by_year"` for all.'
            )
    return None


def _kept_by_peels(base: Member, n_peels: int) -> list[Counter[Observation]]:
    return [_observations(base.assessment, peel(base, cut).seen) for cut in range(1, n_peels + 1)]


def _no_skill(members: Sequence[Assessment]) -> str | None:
    for assessment in members:
        if not assessment.scenario.settings.runs.hindcast:
            return (
                f"hindcast weights need forecasts, and `{assessment.name}` makes none. "
                "Set `runs.hindcast`."
            )
    shared = set.intersection(*(set(_observations(assessment)) for assessment in members))
    first = max(
        assessment.years.stop - assessment.scenario.settings.runs.hindcast for assessment in members
    )
    others = {"the catch", *(c.series for c in members[0].channels if c.is_table)}
    if not any(name not in others and year >= first for name, _, year, _ in shared):
        return (
            "hindcast weights need an index that all scenarios fit in the peeled years. "
            'Add one, raise `runs.hindcast`, or use "equal" or a table of numbers.'
        )
    return None


def _observations(
    assessment: Assessment, seen: Bool[np.ndarray, "channel year"] | None = None
) -> Counter[Observation]:
    """With how often each is fitted: a series that two indices name counts twice."""
    observations = assessment.model.observations
    seen = np.asarray(observations.seen) if seen is None else seen
    values = np.round(np.asarray(observations.value), 9).tolist()
    return Counter(
        (
            channel.source or channel.series or "the catch",
            channel.age,
            assessment.years[t],
            values[row][t],
        )
        for row, channel in enumerate(assessment.channels)
        for t in np.flatnonzero(seen[row])
    )


def _check_table(prepared: Prepared, key: str, names: list[str]) -> None:
    table = getattr(prepared.ensemble, key)
    origin = prepared.origin
    if not isinstance(table, dict):
        return
    kind = "group" if prepared.ensemble.group_by and key != "prior_weights" else "scenario"
    for name in table:
        if name not in names:
            message = f"there is no such {kind}. {suggestion(name, names)}"
            raise origin.error(["ensemble", key, name], message)
    for name in names:
        if name not in table:
            message = f"`{name}` is missing. Give every {kind} a value."
            raise origin.error(["ensemble", key], message)
    if not any(table.values()):
        raise origin.error(["ensemble", key], "all are zero. Make at least one positive.")


def _check_screen(prepared: Prepared) -> None:
    every = [assessment.scenario.settings.runs for assessment in prepared.assessments]
    for check in prepared.ensemble.screen:
        needs = _NEEDS.get(check, ())
        if needs and not any(getattr(runs, key) for runs in every for key in needs):
            message = f"no scenario runs the check `{check}`. Set `runs.{needs[0]}`."
            raise prepared.origin.error("ensemble.screen", message)
