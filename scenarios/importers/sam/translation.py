"""The study that has the likelihood of a stockassessment model."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...tables.grid import quote
from ..writing import Keys
from .config import UNUSED
from .constraints import ParameterNames, logistic
from .couplings import KeyLayout, names_of
from .observations import TOTALS, SurveyKeys, VarianceKeys, measures_of
from .original import BIOLOGY, Original
from .processes import biology_processes, fishing, numbers, recruitment
from .support import refuse_unsupported
from .tables import TableFiles, with_plain_names


@dataclass(frozen=True)
class SamTranslation:
    sections: dict[tuple[str, ...], Keys]  # the study's tables, by their headings
    files: dict[str, str]  # the text of each table of data
    parameters: ParameterNames
    years: range  # of the package's model


def translate(original: Original, folder: str, notes: list[str]) -> SamTranslation:
    """`folder` is where the study will find its tables."""
    refuse_unsupported(original.config)
    original = dataclasses.replace(original, fleets=with_plain_names(original.fleets))
    layout = KeyLayout(original)
    parameters = ParameterNames()
    observed = [year for fleet in original.fleets for year in fleet.years]
    observed.extend(original.tags.get("ReleaseY", ()))
    years = range(int(min(observed)), int(max(observed)) + 1)
    tables = TableFiles(layout, years, folder, notes)
    measures = measures_of(layout)
    surveys = SurveyKeys(layout, parameters)
    variances = VarianceKeys(layout, parameters, notes)

    data: Keys = {}
    sam = recruitment(layout, years, parameters) | numbers(layout, parameters)
    sections: dict[tuple[str, ...], Keys] = {("data",): data, ("sam",): sam}
    for name, keys in biology_processes(layout, parameters).items():
        sections["sam", name] = keys
    walks = fishing(layout, parameters, notes)
    is_single = len(original.rows("survey")) + 1 == len(original.fleets)
    for row, fleet in enumerate(original.fleets):
        errors = variances.keys(row)
        errors |= _given_errors(layout, tables, row, variances.prefix(row), notes)
        if fleet.kind == "survey":
            sections["indices", fleet.name] = surveys.keys(row) | errors
            continue
        catch: Keys = {"catch_at_age": (tables.catch(row), "")}
        if is_single:
            data |= catch
            sam |= walks[row] | errors
        elif fleet.kind == "catch":
            sections["fleets", fleet.name] = catch | walks[row] | errors
        else:
            parts = [original.fleets[part].name for part in fleet.parts]
            sections["fleets", fleet.name] = catch | {"sum_of": (parts, "sumof")}

    for key, given in original.biology.items():
        if all(np.array_equal(table.values, given[0].values, equal_nan=True) for table in given):
            data[key] = (tables.biology(key, given[0]), BIOLOGY[key].stem)
            continue
        for row, table in zip(layout.catches, given, strict=True):
            keys = sections["fleets", original.fleets[row].name]
            keys[key] = (tables.biology(key, table, row), BIOLOGY[key].stem)
    if original.rows("survey"):
        data["indices"] = (tables.indices(), "")
    data["fbar_ages"] = (_fbar_ages(layout), "fbarRange")
    data["zeros_in_biology"] = ("kept", "the package takes a 0 as it stands")
    if _has_early_surveys(original):
        data["early_surveys"] = (True, "the package starts at the first observation")

    sam |= _scaled_years(layout, parameters)
    sam["zero_catch"] = ("missing", "as in the package")
    for row, fleet in enumerate(original.fleets):
        if variances.is_linked(row) or fleet.kind == "sum" or measures[row] in TOTALS:
            sam["missing_cells"] = ("latent", "as in the package")
            notes += _empty_ages(layout, row)
    if original.tags:
        sections["tags",] = _tags(original, tables, parameters)
    notes.extend(
        f"{quote(fleet.name)} is total biomass at the time of the survey. Some versions of the "
        "package take it at the start of the year; to match those, give it timing = 0."
        for fleet, measure in zip(original.fleets, measures, strict=True)
        if fleet.timing and measure == "biomass"
    )
    sections["runs",] = {"peel": ("by_series", "as the package's retro() cuts")}
    return SamTranslation(sections, tables.texts, parameters, years)


def _given_errors(
    layout: KeyLayout, tables: TableFiles, row: int, prefix: str, notes: list[str]
) -> Keys:
    """The weights and yearly correlations that a script gave a fleet."""
    fleet = layout.fleets[row]
    keys: Keys = {}
    has_weights = fleet.weights is not None and np.isfinite(fleet.weights).any()
    if fleet.kind == "sum" and (has_weights or fleet.correlations):
        raise InputError(
            f"{layout.original.source}: Shoal lacks weights on a sum of fleets, such as fleet "
            f"{row + 1}. Remove them, if that model will do."
        )
    if measures_of(layout)[row] in TOTALS:
        if has_weights:
            notes.append(f"The package gives the weights of {layout.label(row)} no effect.")
        return {}
    key = prefix + ("known_variance" if layout.flags("fixVarToWeight", 0)[row] else "precision")
    path = tables.weights(key, row)
    if path:
        keys[key] = (path, "weight, fixVarToWeight")
    if fleet.correlations and len(layout.columns[row]) > 1:
        key = f"{prefix}known_correlations"
        keys[key] = (tables.correlations(key, row), "corList")
    return keys


def _empty_ages(layout: KeyLayout, row: int) -> list[str]:
    fleet = layout.fleets[row]
    ages = np.array(fleet.ages or layout.ages[:1])[(fleet.values > 0).any(0)] - layout.ages.start
    if set(layout.columns[row]) <= set(ages):
        return []
    return [
        f"{layout.label(row)} has an age without any value. The package keeps its cells as "
        "latent variables and Shoal drops them, so the objectives may differ a little."
    ]


def _has_early_surveys(original: Original) -> bool:
    starts = {"catch": [], "survey": [], "sum": []}
    for fleet in original.fleets:
        seen = fleet.values > 0 if fleet.kind == "survey" else np.isfinite(fleet.values)
        starts[fleet.kind] += np.array(fleet.years)[seen.any(1)].tolist()
    return any(year < min(starts["catch"] + starts["sum"]) for year in starts["survey"])


def _tags(original: Original, tables: TableFiles, parameters: ParameterNames) -> Keys:
    types = sorted({int(kind) for kind in original.tags["Type"]})
    if types != list(range(1, len(types) + 1)):
        message = f"the tags have the types {types}. Number them 1, 2 and so on, without a gap."
        raise InputError(f"{original.source}: {message}")
    keys = range(len(types))
    parameters.add("logitReleaseSurvival", keys, names_of("tag_survival", "", types), logistic)
    names = names_of("tag_dispersion", "", types)
    parameters.add("logitRecapturePhi", keys, names, lambda t: 1 / logistic(t))
    return {
        "file": (tables.tags(), ""),
        "scale": (1000, "the package takes numbers to be in thousands"),
        "peel_by": ("release", "as the package's retro() cuts"),
    }


def _scaled_years(layout: KeyLayout, parameters: ParameterNames) -> Keys:
    config = layout.config
    count = config.number("noScaledYears", 0)
    if not count and layout.original.constraints.estimates is not None:
        return {}
    wanted = f"as many as noScaledYears, which is {count}"
    years = config.vector("keyScaledYears", (count,), wanted) or []
    wanted = f"a row for each of the {count} scaled years, and a column for each age"
    matrix = config.matrix("keyParScaledYA", (count, len(layout.ages)), wanted) or []
    if not count == len(years) == len(matrix):
        message = "give keyScaledYears and keyParScaledYA for that many years, or set this to 0."
        raise config.error("noScaledYears", message)
    if not count:
        return {}
    keys: Keys = {"catch_multiplier_years": (years, "keyScaledYears")}
    groups = [row if len(set(row)) > 1 else row[0] for row in matrix]
    is_yearly = len({g for g in groups if isinstance(g, int) and g != UNUSED}) == count
    if not is_yearly:
        keys["catch_multiplier_groups"] = (groups, "keyParScaledYA")
    for year, row in zip(years, matrix, strict=True):
        names = [f"catch_multiplier.{year if is_yearly else key}" for key in row]
        parameters.add("logScale", row, names)
    return keys


def _fbar_ages(layout: KeyLayout) -> list[int]:
    ages = layout.ages
    given = layout.config.vector("fbarRange", (2,), "the lowest and highest age")
    if given and not ages[0] <= given[0] <= given[1] <= ages[-1]:
        raise layout.config.error("fbarRange", f"give two of ages {ages[0]}-{ages[-1]}, in order.")
    return given or _middle_ages(layout)


def _middle_ages(layout: KeyLayout) -> list[int]:
    """The package's default: the middle half of summed log catch times summed catch weight."""
    ages = layout.ages
    catch = layout.fleets[0]
    biology = layout.original.biology
    weight = biology.get("catch_weight_at_age", biology["weight_at_age"])[0]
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
