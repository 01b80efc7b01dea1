"""Which fleets of a SAM have errors that are correlated between ages, and their parameters."""

import itertools
import math
from typing import Any

import numpy as np

from ....kernels.models.sam.covariances import KnownCorrelations
from ....kernels.parameters import Entry, Free
from ...entries import RHO_LIMIT, Entries, Setting
from ...library import Library
from ...schema.priors import PriorSetting
from .keys import Cells, Source

_HEADINGS: dict[str, str] = dict.fromkeys(("year", "age", "other_age", "correlation"), "")
_STANDARD = PriorSetting(prior="normal", mean=0.0, sd=1.0)


def correlated_ages(
    sources: list[Source], seen: Cells, entries: Entries
) -> tuple[dict[str, Any], dict[str, list[Entry]]]:
    """The kernel's arguments, and its parameters."""
    chains, blocks, rho, cholesky = [], [], [], []
    for source in sources:
        kind = source.keys["correlation"]
        rows = [row for row in source.rows if kind == "ar1" or seen[row].any()]
        if kind != "independent" and len(source.rows) < 2:
            message = "this needs a survey with two or more ages. Remove the key."
            raise source.keys.error("correlation", message)
        if kind == "ar1":
            chains.append(tuple(rows))
            rho += _chain(source, seen, entries)
        elif kind == "unstructured" and len(rows) > 1:
            blocks.append(tuple(rows))
            cholesky += _unstructured(source, rows, seen, entries)
    parameters = {"age_rho": rho, "age_cholesky": cholesky}
    arguments = {"chains": tuple(chains), "unstructured": tuple(blocks)}
    return arguments, {name: own for name, own in parameters.items() if own}


def _chain(source: Source, seen: Cells, entries: Entries) -> list[Entry]:
    keys, rows, made = source.keys, source.rows, []
    groups = [0] * (len(rows) - 1) if keys["rho_groups"] is None else keys["rho_groups"]
    assert source.ages
    if len(groups) != len(rows) - 1:
        raise keys.error(
            "rho_groups",
            f"this list has {len(groups)} entries. Give one for each of the "
            f"{len(rows) - 1} steps between ages {source.ages[0]}-{source.ages[-1]}.",
        )
    given = entries.by_group(keys.setting("rho"), groups)
    for step, (name, setting) in enumerate(zip(keys.names("rho", groups), given, strict=True), 1):
        informed_by = np.zeros_like(seen)
        informed_by[rows[step:]] = seen[rows[:step]].any(0)
        # An estimate is positive, but one that ends at its lower limit may be fixed at zero.
        support, limits = (-1.0 if setting.value == 0 else 0.0, 1.0), (1 - RHO_LIMIT, RHO_LIMIT)
        free = Free(name, 0.5, support, limits, informed_by, ordinary=(True, True))
        made.append(entries.make(setting, free))
    return made


def _unstructured(source: Source, rows: list[int], seen: Cells, entries: Entries) -> list[Entry]:
    setting, made = Setting(source.keys.setting("correlation").key, "estimate"), []
    pairs = [(older, younger) for i, older in enumerate(rows) for younger in rows[:i]]
    for number, (older, younger) in enumerate(pairs, 1):
        informed_by = np.zeros_like(seen)
        informed_by[older] = seen[younger]
        name, support = f"{source.keys.stem('cholesky')}.{number}", (-math.inf, math.inf)
        free = Free(name, 0.0, support, (-10.0, 10.0), informed_by, imposed=(True, True))
        made.append(entries.make(setting, free, _STANDARD))
    return made


def known_correlations(
    source: Source, years: range, seen: Cells, library: Library, notices: list[str]
) -> KnownCorrelations | None:
    keys, key, ages = source.keys, "known_correlations", source.ages
    if keys[key] is None:
        return None
    if ages is None or len(ages) < 2:
        raise keys.error(key, "this needs a survey with two or more ages. Remove the key.")
    table = library.columns(keys.origin_of(key), key, keys[key], _HEADINGS)
    notices.extend(table.grid.notices)
    pairs: dict[tuple[float, ...], float] = {}
    columns = zip(*(table.values[name].tolist() for name in _HEADINGS), strict=True)
    for row, (year, age, other, value) in zip(table.rows, columns, strict=True):
        if pairs.setdefault((year, *sorted((age, other))), 1 if age == other else value) != value:
            message = "a pair of ages has one correlation a year, and an age has 1 with itself."
            raise keys.error(key, str(table.grid.error(row, f"{message} Correct this row.")))
    root = np.tile(np.eye(len(ages))[..., None], seen.shape[1])
    given = np.isin(years.start + np.arange(seen.shape[1]), table.values["year"])
    for t in np.flatnonzero(given[: len(years)]):
        matrix = np.eye(len(ages))
        for i, j in itertools.combinations(np.flatnonzero(seen[source.rows, t]), 2):
            if (pair := (years[t], ages[i], ages[j])) not in pairs:
                message = f"{table.grid.name} lacks ages {ages[i]} and {ages[j]} in {years[t]}."
                raise keys.error(key, f"{message} Give every pair of a year, or none.")
            matrix[i, j] = matrix[j, i] = pairs[pair]
        if np.linalg.eigvalsh(matrix)[0] < 1e-10:
            message = f"the correlations of {years[t]} in {table.grid.name} are not possible"
            raise keys.error(key, f"{message} together. Make their matrix positive definite.")
        root[..., t] = np.linalg.cholesky(matrix)
    arrays: Any = (root, given)
    return KnownCorrelations(tuple(source.rows), *arrays)
