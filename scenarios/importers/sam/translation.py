"""The study keys that give the likelihood of a stockassessment configuration."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...tables.grid import listing, quote
from .config import UNUSED, Config
from .fleets import Fleets, Keys, fleet_matrix
from .folder import Folder
from .support import refuse_unsupported

_RECRUITMENT = ("random_walk", "ricker", "beverton_holt", "constant")
_F_CORRELATION = ("independent", "equal", "ar1")


@dataclass(frozen=True)
class Translation:
    data: Keys
    sam: Keys
    indices: dict[str, Keys]


def translate(folder: Folder, notes: list[str]) -> Translation:
    config, count = folder.config, 1 + len(folder.surveys)
    refuse_unsupported(config)
    _refuse_early_surveys(folder)
    ages = _ages(folder)
    f_groups = _f_groups(folder, ages)
    fleets = Fleets(folder, ages, _fished_columns(folder, ages, f_groups))

    # Older files have one flag, which is the catch's.
    flags = config.vector("maxAgePlusGroup", (1, count), fleets.one_each) or [1]
    if not set(flags) <= {0, 1}:
        raise config.error("maxAgePlusGroup", "give 1 for a plus group and 0 for none.")
    code = config.number("stockRecruitmentModelCode", 0)
    if code == 3 and config.words("constRecBreaks"):
        message = "Shoal lacks recruitment that is constant by periods. Empty it for one level."
        raise config.error("constRecBreaks", message)
    # Files of the multi-fleet version may have a flag for each fleet. Only the catch's is used.
    correlation, *_ = config.vector("corFlag", (1, count), "one number") or [2]
    sam: Keys = {
        "plus_group": (bool(flags[0]), "maxAgePlusGroup"),
        "recruitment": (_RECRUITMENT[code], "stockRecruitmentModelCode"),
        "survival_sd_groups": (_survival_groups(config, ages), "keyVarLogN"),
        "f_groups": (f_groups, "keyLogFsta"),
        "f_sd_groups": (_f_sd_groups(config, count, ages, f_groups, notes), "keyVarF"),
        "f_correlation": (_F_CORRELATION[correlation], "corFlag"),
        **fleets.catch(),
        **_scaled_years(config, ages),
    }
    data: Keys = (
        {} if tuple(ages) == folder.catch.ages else {"ages": ([ages[0], ages[-1]], "minAge")}
    )
    data["fbar_ages"] = (_fbar_ages(folder, ages), "fbarRange")
    data["zeros_in_biology"] = ("kept", "the package uses a 0 as it stands")
    indices = fleets.indices(flags + [0] * (count - len(flags)))
    notes.extend(
        f"{quote(survey.name)} is total biomass at the time of the survey. Some versions of the "
        "package take it at the start of the year; to match those, give it timing = 0."
        for survey in folder.surveys
        if survey.timing and "biomass" in indices[survey.name].get("measures", ())
    )
    return Translation(data, sam, indices)


def _refuse_early_surveys(folder: Folder) -> None:
    first = np.array(folder.catch.years)[np.isfinite(folder.catch.values).any(1)][0]
    for survey in folder.surveys:
        years = np.array(survey.years)[(survey.values > 0).any(1)]
        if early := years[years < first].tolist():
            raise InputError(
                f"{folder.paths['indices']}: {quote(survey.name)} has values in {listing(early)}, "
                f"before the first catch in {first}. The package would start its model then, and "
                "Shoal cannot. Remove those years, if that model will do."
            )


def _ages(folder: Folder) -> range:
    config, caught = folder.config, folder.catch.ages
    assert caught
    observed = [*caught, *(age for survey in folder.surveys for age in survey.ages or ())]
    for name, age in (("minAge", min(observed)), ("maxAge", max(observed))):
        if (given := config.number(name, age)) != age:
            raise config.error(
                name,
                f"{given}, but cn.dat and survey.dat have ages {min(observed)}-{max(observed)}. "
                "If a script cuts the tables, save them as cut; otherwise correct this.",
            )
    if max(observed) > caught[-1]:
        raise config.error(
            "maxAge",
            f"a survey has age {max(observed)}, and Shoal lacks ages beyond the catch's oldest, "
            f"{caught[-1]}. Combine the survey's oldest ages.",
        )
    return range(min(observed), max(observed) + 1)


def _catch_row(config: Config, name: str, count: int, ages: range) -> list[int] | None:
    matrix = fleet_matrix(config, name, count, ages)
    if matrix and any(max(row) != UNUSED for row in matrix[1:]):
        message = "a second fleet fishes, and Shoal has one. Give -1 in all rows but the first."
        raise config.error(name, message)
    return matrix[0] if matrix else None


def _f_groups(folder: Folder, ages: range) -> list[int]:
    config, catch = folder.config, folder.catch
    caught = np.array(catch.ages)[(catch.values > 0).any(0)].tolist()
    groups = _catch_row(config, "keyLogFsta", 1 + len(folder.surveys), ages)
    if groups is None:
        last = max(len(caught) - 2, 0)
        return [min(caught.index(age), last) if age in caught else UNUSED for age in ages]
    states = sorted(set(groups) - {UNUSED})
    if not states or states != list(range(len(states))):
        raise config.error("keyLogFsta", "number the F states 0, 1, 2 and so on, without a gap.")
    return groups


def _fished_columns(folder: Folder, ages: range, f_groups: list[int]) -> list[int]:
    """An age below those of the catch may share an F state, but it has no observations."""
    columns = [age - ages.start for age in folder.catch.ages or ()]
    if fished := [column for column in columns if f_groups[column] != UNUSED]:
        return fished
    raise folder.config.error("keyLogFsta", "no age of cn.dat is fished. Give them F states.")


def _f_sd_groups(
    config: Config, count: int, ages: range, f_groups: list[int], notes: list[str]
) -> list[int]:
    """An F state takes the key of its youngest age."""
    keys = _catch_row(config, "keyVarF", count, ages) or [0] * len(ages)
    groups = []
    for age, state, own in zip(ages, f_groups, keys, strict=True):
        key = keys[f_groups.index(max(state, 0))]
        if key == UNUSED:
            first = ages[f_groups.index(max(state, 0))]
            raise config.error(
                "keyVarF", f"age {first} is fished but has no variance. Give it a key."
            )
        if state != UNUSED and own not in (key, UNUSED):
            notes.append(
                f"keyVarF: age {age} shares a younger age's F, so its own key has no effect."
            )
        groups.append(key)
    return groups


def _survival_groups(config: Config, ages: range) -> list[int | str]:
    wanted = f"one for each of ages {ages[0]}-{ages[-1]}"
    usual = [0] + [1] * (len(ages) - 1)
    recruits, *older = config.vector("keyVarLogN", (len(ages),), wanted) or usual
    if min(recruits, *older) < 0:
        raise config.error("keyVarLogN", "every age needs a variance. Give keys from 0 up.")
    own = sorted(set(older) - {recruits})
    return ["recruitment" if key == recruits else own.index(key) for key in older]


def _scaled_years(config: Config, ages: range) -> Keys:
    count = config.number("noScaledYears", 0)
    wanted = f"as many as noScaledYears, which is {count}"
    years = config.vector("keyScaledYears", (count,), wanted) or []
    wanted = f"a row for each of the {count} scaled years, and a column for each age"
    matrix = config.matrix("keyParScaledYA", (count, len(ages)), wanted) or []
    if not count == len(years) == len(matrix):
        message = "give keyScaledYears and keyParScaledYA for that many years, or set this to 0."
        raise config.error("noScaledYears", message)
    if not count:
        return {}
    keys: Keys = {"catch_multiplier_years": (years, "keyScaledYears")}
    groups = [row if len(set(row)) > 1 else row[0] for row in matrix]
    if len({g for g in groups if isinstance(g, int) and g != UNUSED}) < count:
        keys["catch_multiplier_groups"] = (groups, "keyParScaledYA")
    return keys


def _fbar_ages(folder: Folder, ages: range) -> list[int]:
    given = folder.config.vector("fbarRange", (2,), "the lowest and the highest age")
    if given and not ages[0] <= given[0] <= given[1] <= ages[-1]:
        raise folder.config.error("fbarRange", f"give two of ages {ages[0]}-{ages[-1]}, in order.")
    return given or _middle_ages(folder, ages)


def _middle_ages(folder: Folder, ages: range) -> list[int]:
    """The package's default: the middle half of summed log catch times summed catch weight."""
    catch, weight = folder.catch, folder.catch_weight
    assert catch.ages
    with np.errstate(all="ignore"):
        by_age = np.nansum(weight.values, 0)
        known = dict(zip(weight.ages, by_age, strict=True)) if weight.ages else {}
        weights = np.array([known.get(age, 0.0 if known else 1.0) for age in catch.ages])
        score = np.log(np.where(catch.values > 0, catch.values, 1)).sum(0) * weights
        share = score / score.sum()
    if np.isfinite(share).all():
        low = int(np.argmax(share.cumsum() >= 0.25))
        high = len(share) - 1 - int(np.argmax(share[::-1].cumsum() >= 0.25))
        if low <= high:
            return [ages[low], ages[high]]
    return [ages[0], ages[-1]]
