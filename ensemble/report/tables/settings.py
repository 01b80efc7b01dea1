"""Tables of what the scenarios assume: their settings, priors and indices."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....scenarios.schema.priors import PriorSetting
from ..selection import Selection, side_by_side
from ..text.units import significant, unit_of
from ..text.words import quantity_name, setting_name, setting_text

Key = tuple[str, ...]
Entry = tuple[str, float | None, float]
"""A parameter's name, its value if the study fixes it, and a factor on both."""

_NOT_ASSUMED = ("runs", "nuts", "seed")
_CONSTANTS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "log_sd"),
    "gamma": ("shape", "rate"),
    "inverse_gamma": ("shape", "scale"),
    "beta": ("alpha", "beta"),
}


def flat(settings: Mapping[str, Any], above: Key = ()) -> dict[Key, Any]:
    """Each value under its whole key. A prior is one value."""
    by_key = {}
    for name, value in settings.items():
        if isinstance(value, dict) and not _is_prior(value):
            by_key |= flat(value, (*above, name))
        else:
            by_key[*above, name] = value
    return by_key


def stated_keys(study: Mapping[str, Any]) -> set[Key]:
    """Those that the file or a level of its grid sets, rather than leaves to a default."""
    levels = [level for axis in study.get("grid", {}).values() for level in axis.values()]
    return {("model",), ("method",), *(key for part in (study, *levels) for key in flat(part))}


def assumptions(chosen: Selection) -> pd.DataFrame:
    """What differs comes first, and then what the study file sets for all, but for priors."""
    by_scenario = {name: flat(settings) for name, settings in chosen.settings.items()}
    stated = stated_keys(chosen.results.manifest["study"])
    differing = []
    shared = []
    for key in dict.fromkeys(key for values in by_scenario.values() for key in values):
        given = [values[key] for values in by_scenario.values() if key in values]
        partial = key in stated and len(given) < len(by_scenario)
        if key[0] in _NOT_ASSUMED:
            continue
        if partial or any(value != given[0] for value in given):
            differing.append(key)
        elif key in stated and not _is_prior(given[0]):
            shared.append(key)
    keys = differing + shared
    labels = {"Setting": [setting_name(key) for key in keys]}
    return side_by_side(
        pd.DataFrame({**labels, "Differs": [key in differing for key in keys]}),
        {
            name: [setting_text(values.get(key)) for key in keys]
            for name, values in by_scenario.items()
        },
    )


def priors(chosen: Selection) -> pd.DataFrame:
    """Folders of format 1 record only the priors that the study states."""
    manifest = chosen.results.manifest
    users = {}
    for scenario, settings in chosen.settings.items():
        stated = dict(_stated_priors(settings))
        if "priors" not in manifest:
            for key, prior in stated.items():
                users.setdefault((setting_name(key), setting_text(prior)), []).append(scenario)
        for name, record in manifest.get("priors", {}).get(scenario, {}).items():
            label = unit_of(manifest, name).label(quantity_name(name))
            users.setdefault((label, _prior_text(record, stated)), []).append(scenario)
    rank = {label: i for i, label in enumerate(dict.fromkeys(label for label, _ in users))}
    rows = [
        (*key, "all" if len(names) == len(chosen.settings) else ", ".join(names))
        for key, names in sorted(users.items(), key=lambda item: rank[item[0][0]])
    ]
    return pd.DataFrame(rows, columns=["Parameter", "Prior", "Scenarios"])


def _is_prior(value: object) -> bool:
    return isinstance(value, dict) and isinstance(value.get("prior"), str)


def _stated_priors(settings: Mapping[str, Any]) -> Iterator[tuple[Key, dict[str, Any]]]:
    for key, value in flat(settings).items():
        if _is_prior(value):
            yield key, value
        for group, entry in enumerate(value) if isinstance(value, list) else ():
            if _is_prior(entry):
                yield (*key[:-1], f"{key[-1]}.{group}"), entry


def _prior_text(record: Mapping[str, Any], stated: Mapping[Key, dict[str, Any]]) -> str:
    """In the study's own terms, if it states this prior."""
    family = record["prior"]
    a, b = record["constants"]
    low, high = record["range"]
    as_stated = [
        {name: value for name, value in prior.items() if name not in ("low", "high")}
        for prior in stated.values()
        if prior["prior"] == family
        and all(map(_same, PriorSetting.model_construct(**prior).constants, (a, b)))
    ]
    constants = (float(f"{x:.4g}") for x in (math.exp(a) if family == "lognormal" else a, b))
    usual = {"prior": family, **dict(zip(_CONSTANTS[family], constants, strict=True))}
    text = setting_text(as_stated[0] if as_stated and family != "uniform" else usual)
    ends = {"uniform": (a, b), "normal": (None, None), "beta": (0, 1)}.get(family, (0, None))
    for word, end, natural in zip(("from", "up to"), (low, high), ends, strict=True):
        text += "" if _same(end, natural) else f", {word} {significant(end)}"
    if record["of_variance"]:
        text += " on the variance"
    return text if as_stated else f"{text}, by default"


def _same(a: float | None, b: float | None) -> bool:
    return a == b if a is None or b is None else math.isclose(a, b, abs_tol=1e-300)


def indices(chosen: Selection) -> pd.DataFrame:
    fitted = chosen.rows("parameters", run="base").set_index(["scenario", "parameter"])
    values = fitted[["estimate", "lower", "upper"]].to_numpy()
    estimates = dict(zip(fitted.index, values, strict=True))
    observed = chosen.rows("observations").drop_duplicates(["scenario", "index", "age"])
    ages: dict[tuple[str, str], list[int]] = {}
    for scenario, name, age in observed[["scenario", "index", "age"]].itertuples(index=False):
        ages.setdefault((scenario, name), []).extend([] if pd.isna(age) else [age])
    lower, upper = chosen.limits
    rows = []
    for scenario, settings in chosen.settings.items():
        for name in (name for name in settings["indices"] if (scenario, name) in ages):
            for span, *entries in _age_groups(settings, name, sorted(ages[scenario, name])):
                power, sd = (_value(settings, estimates, scenario, *entry) for entry in entries)
                rows.append(
                    {"Scenario": scenario, "Index": name, "Ages": span, "Power": power[0]}
                    | {f"Power, {lower.lower()}": power[1], f"Power, {upper.lower()}": power[2]}
                    | {"Power differs from 1": _verdict(power, (scenario, entries[0][0]), fitted)}
                    | {"Sd": sd[0], f"Sd, {lower.lower()}": sd[1], f"Sd, {upper.lower()}": sd[2]}
                )
    return pd.DataFrame(rows)


def _age_groups(
    settings: Mapping[str, Any], name: str, seen: list[int]
) -> Iterator[tuple[str, *tuple[Entry, ...]]]:
    """Each run of ages that shares a power and an sd, with `_entries` for the two."""
    index = settings["indices"][name]
    count = max(len(index.get(f"{key}_groups") or [0]) for key in ("power", "sd"))
    low, high = index.get("ages") or (min(seen, default=0), max(seen, default=0))
    ages = range(low, high + 1) if seen and count in (1, high - low + 1) else ()
    pairs = zip(*(_entries(settings, name, key, count) for key in ("power", "sd")), strict=True)
    for pair, run in itertools.groupby(enumerate(pairs), lambda item: item[1]):
        places = [i for i, _ in run]
        sharing = ages if count == 1 else ages[places[0] : places[-1] + 1]
        yield "-".join(map(str, dict.fromkeys([*sharing[:1], *sharing[-1:]]))), *pair


def _entries(settings: Mapping[str, Any], name: str, key: str, count: int) -> list[Entry]:
    """One for each age."""
    index = settings["indices"][name]
    factor = 1.0
    if key == "sd" and index.get("variance_of"):
        factor = math.sqrt(index["variance_ratio"])
        name = index["variance_of"]
        index = settings["indices"][name]
    groups = index.get(f"{key}_groups") or [index.get(f"{key}_group") or 0] * count
    is_variance = key == "sd" and "variance" in index
    setting = index.get("variance" if is_variance else key)
    numbered = {g for g in groups if isinstance(g, int)}
    distinct = list(dict.fromkeys(groups))
    entries = []
    for group in groups:
        if isinstance(group, str):
            suffix = group
        else:
            suffix = f"{name}.{group}" if len(numbered) > 1 else name
        given = setting[distinct.index(group)] if isinstance(setting, list) else setting
        fixed = given ** (0.5 if is_variance else 1) if isinstance(given, int | float) else None
        entries.append((f"{key}.{suffix}", fixed, factor))
    return entries


def _value(
    settings: Mapping[str, Any],
    estimates: Mapping[tuple[str, str], np.ndarray],
    scenario: str,
    name: str,
    fixed: float | None,
    factor: float,
) -> np.ndarray:
    """The estimate and its limits. A model's `parameters` may hold it, or tie it to another."""
    held = _held_parameters(settings)
    while (scenario, name) not in estimates and held.get(name, {}).get("same_as"):
        name = held[name]["same_as"]
    if (scenario, name) in estimates:
        return factor * estimates[scenario, name]
    fixed = held.get(name, {}).get("value") if fixed is None else fixed
    return factor * np.array([fixed, None, None], float)


def _held_parameters(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The tables under `[MODEL.parameters]`, if the model has such a key."""
    held: dict[str, dict[str, Any]] = {}
    for key, value in flat(settings).items():
        if len(key) == 4 and key[:2] == (settings["model"], "parameters"):
            held.setdefault(key[2], {})[key[3]] = value
    return held


def _verdict(power: np.ndarray, key: tuple[str, str], fitted: pd.DataFrame) -> str:
    estimate, lower, upper = power
    if np.isnan(lower):
        return "not tested" if key in fitted.index else "" if np.isnan(estimate) else "fixed"
    return "yes: hyperstable" if upper < 1 else "yes: hyperdepleted" if lower > 1 else "no"
