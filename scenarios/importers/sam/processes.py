"""The processes of the model: F, survival, recruitment and biology."""

import numpy as np

from ..writing import Keys
from .config import UNUSED
from .constraints import ParameterNames, Scale, logistic
from .couplings import KeyLayout, all_share, groups_of, names_of

_F_CORRELATION = ("independent", "equal", "ar1")
_CENTRES = ("median", "mean", "mode")

_A = ("recruitment_a", np.exp)
_B = ("recruitment_b", np.exp)
_SHAPE = ("recruitment_shape", np.exp)
# Each code's curve, and the parameter that each entry of `rec_pars` becomes.
RECRUITMENT: dict[int, tuple[str, list[tuple[str, Scale]]]] = {
    0: ("random_walk", []),
    1: ("ricker", [_A, _B]),
    2: ("beverton_holt", [_A, _B]),
    3: ("constant", [_A]),
    61: ("hockey_stick", [_A, _B]),
    62: ("ar1", [_A, ("recruitment_rho", lambda t: 2 * logistic(t) - 1)]),
    63: (
        "smooth_hockey_stick",
        [_B, ("recruitment_a", lambda t: 2 * np.exp(t)), ("recruitment_smoothing", np.exp)],
    ),
    64: ("power", [_A, ("recruitment_shape", logistic)]),
    65: ("power", [_A, ("recruitment_shape", lambda t: 1.0001 + np.exp(t))]),
    66: ("shepherd", [_A, _B, _SHAPE]),
    67: ("hassell", [_A, _B, _SHAPE]),
    68: ("saila_lorda", [_A, _B, _SHAPE]),
    69: ("sigmoidal", [_A, _B, _SHAPE]),
}
_POWER_RANGES = {64: {"high": 1.0}, 65: {"low": 1.0001}}

# Shoal's name of each field: the setting that turns it on, and the stems of the package's names.
_FIELDS = {
    "weight": ("stockWeightModel", "keyStockWeight", "SW"),
    "catch_weight": ("catchWeightModel", "keyCatchWeight", "CW"),
    "maturity": ("matureModel", "keyMature", "MO"),
    "natural_mortality": ("mortalityModel", "keyMortality", "NM"),
}


def fishing(layout: KeyLayout, parameters: ParameterNames, notes: list[str]) -> dict[int, Keys]:
    """The walk of each catch fleet's F."""
    config = layout.config
    catches = layout.catches
    lengths = (1, len(catches), layout.original.n_rows)
    flags = config.vector("corFlag", lengths, "one for each catch fleet") or [2]
    flags = (flags * len(catches))[: len(catches)]
    sd_keys = [_f_sd_keys(layout, row, notes) for row in catches]
    walks = {}
    for place, (row, groups) in enumerate(zip(catches, groups_of(sd_keys), strict=True)):
        states = layout.f_states[row]
        suffix = layout.suffix(row)
        first = min(set(states) - {UNUSED})
        groups = groups if suffix else sd_keys[place]
        parameters.add("logSdLogFsta", sd_keys[place], names_of(f"f_sd{suffix}", "f_sd", groups))
        if flags[place]:
            index = np.count_nonzero(flags[:place])
            parameters.add("itrans_rho", [int(index)], [f"f_rho{suffix}"], np.tanh)
        walks[row] = {
            "f_groups": ([max(state - first, UNUSED) for state in states], "keyLogFsta"),
            "f_sd_groups": (groups, "keyVarF"),
            "f_correlation": (_F_CORRELATION[flags[place]], "corFlag"),
        }
    return walks


def _f_sd_keys(layout: KeyLayout, row: int, notes: list[str]) -> list[int]:
    """An F state takes the key of its youngest age."""
    states = layout.f_states[row]
    ages = layout.ages
    keys = layout.matrix("keyVarF", ["catch"], all_share)[row]
    if "keyVarF" not in layout.config.blocks:
        return [max(keys)] * len(ages)
    taken = []
    for age, state, key in zip(ages, states, keys, strict=True):
        youngest = states.index(min(set(states) - {UNUSED}) if state == UNUSED else state)
        if keys[youngest] == UNUSED:
            message = f"age {ages[youngest]} is fished but has no variance. Give it a key."
            raise layout.config.error("keyVarF", message)
        if state != UNUSED and key not in (keys[youngest], UNUSED):
            notes.append(f"keyVarF: age {age} shares a younger age's F, so its key has no effect.")
        taken.append(keys[youngest])
    return taken


def numbers(layout: KeyLayout, parameters: ParameterNames) -> Keys:
    """Survival, and the first year."""
    config = layout.config
    ages = layout.ages
    wanted = f"one for each of ages {ages[0]}-{ages[-1]}"
    usual = [0] + [1] * (len(ages) - 1)
    recruits, *older = config.vector("keyVarLogN", (len(ages),), wanted) or usual
    if min(recruits, *older) < 0:
        raise config.error("keyVarLogN", "every age needs a variance. Give keys from 0 up.")
    survival_keys = sorted(set(older) - {recruits})
    groups = ["recruitment" if key == recruits else survival_keys.index(key) for key in older]
    parameters.add("logSdLogN", older, names_of("survival_sd", "", groups))
    parameters.add("logSdLogN", [recruits], ["recruitment_sd"])
    keys: Keys = {
        "plus_group": (bool(layout.flags("maxAgePlusGroup", 1)[0]), "maxAgePlusGroup"),
        "survival_sd_groups": (groups, "keyVarLogN"),
    }
    centres = config.vector("logNMeanAssumption", (2,), "one for recruits and one for older ages")
    for key, centre in zip(("recruitment_centre", "survival_centre"), centres or (), strict=False):
        if centre:
            keys[key] = (_CENTRES[centre], "logNMeanAssumption")
    if config.number("initState", 0):
        keys["initial_state"] = ("estimated", "initState")
        parameters.add("initN", range(len(ages)), [f"initial_numbers.{age}" for age in ages])
        for row, states in layout.f_states.items():
            distinct = sorted(set(states) - {UNUSED})
            names = [f"initial_f{layout.suffix(row)}.{state - distinct[0]}" for state in distinct]
            parameters.add("initF", distinct, names)
    return keys


def recruitment(layout: KeyLayout, years: range, parameters: ParameterNames) -> Keys:
    config = layout.config
    code = config.number("stockRecruitmentModelCode", 0)
    curve, entries = RECRUITMENT[code]
    keys: Keys = {"recruitment": (curve, "stockRecruitmentModelCode")}
    for place, (name, scale) in enumerate(entries):
        parameters.add("rec_pars", [place], [name], scale)
    if code in _POWER_RANGES:
        parameters.ranges["rec_pars", 1] = _POWER_RANGES[code]
    if code == 63:
        constraints = layout.original.constraints
        given = config.reals("hockeyStickCurve")
        is_given = (
            given and constraints.estimates is None and ("rec_pars", 2) not in constraints.held
        )
        keys["recruitment_smoothing"] = (given[0] if is_given else "estimate", "hockeyStickCurve")
    breaks = config.reals("constRecBreaks") if code == 3 else []
    if breaks:
        # A break year ends its period. The first year's recruits have no density.
        periods = [sum(end < year for end in breaks) for year in years[1:]]
        used = sorted(set(periods))
        del parameters.names["rec_pars", 0]
        parameters.add("rec_pars", used, names_of("recruitment_a", "", range(len(used))))
        starts = [years[1 + periods.index(period)] for period in used[1:]]
        if starts:
            keys["recruitment_break_years"] = (starts, "constRecBreaks")
    return keys


def biology_processes(layout: KeyLayout, parameters: ParameterNames) -> dict[str, Keys]:
    """The tables `[sam.weight_process]` and the like."""
    tables = {}
    for name, (setting, stem, letters) in _FIELDS.items():
        code = layout.config.number(setting, 0)
        if not code:
            continue
        keys: Keys = {"use": (True, setting)}
        links = ["year_link", "cohort_link", "plus_group_link"][: code + 1]
        if code == 2:
            keys["plus_group_link"] = ("estimate", setting)
        is_share = name == "maturity"
        is_caught = name == "catch_weight"
        scale = "Logit" if is_share else "Log"
        owners = [layout.suffix(row) for row in layout.catches] if is_caught else [""]
        names = [f"{name}.{link}{owner}" for owner in owners for link in links]
        parameters.add(f"logPhi{letters}", range(len(names)), names)
        names = [f"{name}.process_sd{owner}" for owner in owners]
        parameters.add(f"logSdProc{scale}{letters}", range(len(names)), names)
        by_age: list[tuple[str, str, str, Scale]] = [
            ("mean", f"{stem}Mean", f"mean{scale}{letters}", logistic if is_share else np.exp)
        ]
        if is_share:
            parameters.add("logSdMO", [0], [f"{name}.precision"], lambda t: 1000 * logistic(t))
        else:
            by_age.append(("observation_sd", f"{stem}ObsVar", f"logSdLog{letters}", np.exp))
        for key, source, vector, natural in by_age:
            rows = _field_keys(layout, source, setting, len(owners))
            flat = [group for row in rows for group in row]
            parameters.add(vector, flat, names_of(f"{name}.{key}", "", flat), natural)
            keys[f"{key}_groups"] = (rows if len(rows) > 1 else rows[0], source)
        tables[f"{name}_process"] = keys
    return tables


def _field_keys(layout: KeyLayout, name: str, setting: str, count: int) -> list[list[int]]:
    config = layout.config
    n_ages = len(layout.ages)
    wanted = f"a key from 0 up for each of the {n_ages} ages"
    if count > 1:
        wanted += " of each catch fleet"
    keys = config.vector(name, (count * n_ages,), wanted)
    if not keys or min(keys) < 0:
        raise config.error(name, f"{setting} needs {wanted}. Give them.")
    return np.reshape(keys, (count, n_ages)).tolist()
