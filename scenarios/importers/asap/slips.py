"""What an input file has that cannot be carried over, or that is probably not meant."""

import numpy as np

from ...errors import InputError
from ...tables.grid import listing
from .dat_file import DatFile


def refuse_unsupported(dat: DatFile) -> None:
    def refuse(field: str, message: str) -> InputError:
        return InputError(f"{dat.path}, {field}: {message}")

    if dat.ignores_guesses:
        message = "ASAP would replace even fixed values by its own. Set the flag to 0."
        raise refuse("the flag to ignore guesses", message)
    if (dat.fleet_ages[:, 0] > dat.fleet_ages[:, 1]).any():
        raise refuse("the fleets' ages", "a first age is above the last. Correct it.")
    for i in np.flatnonzero(dat.used):
        fault = index_fault(dat, int(i))
        if fault:
            raise refuse(f"index {i + 1}", f"{fault}. Correct it.")


def index_fault(dat: DatFile, i: int) -> str | None:
    low, high = dat.index_ages[i]
    link = dat.links[i]
    month = dat.months[i]
    years = dat.index_data[i, dat.index_data[i, :, 1] > 0, 0]
    has_unit = not dat.fits_composition[i] or dat.composition_units[i] in (1, 2)
    checks = (
        ("unit", dat.index_units[i] in (1, 2), "1 or 2"),
        ("composition's unit", has_unit, "1 or 2"),
        ("weight matrix", 1 <= dat.index_weights[i] <= len(dat.weights), "one of the file's"),
        ("month", -1 <= month <= 13, "from 1 to 13, or -1"),
        ("link to a fleet", link <= dat.n_fleets, "a fleet's number, or -1"),
        ("form of selectivity", dat.index_forms[i] in (1, 2, 3), "1, 2 or 3"),
        ("range of ages", 1 <= low <= high <= dat.n_ages, f"within 1-{dat.n_ages}"),
        ("column of years", set(years) <= set(dat.years), "within the model's years"),
        ("column of years", len(set(years)) == len(years), "without repeats"),
        ("column of values", len(years) > 0, "above 0 in some year"),
        ("order of rows", not dat.estimated["q_steps"] or (np.diff(years) > 0).all(), "by year"),
    )
    return next((f"its {field} must be {wanted}" for field, ok, wanted in checks if not ok), None)


def slips(dat: DatFile) -> list[str]:
    """The objective keeps all of these as ASAP has them."""
    return [*_index_slips(dat), *_fleet_slips(dat), *_stock_slips(dat)]


def _index_slips(dat: DatFile) -> list[str]:
    notes = []
    for i in np.flatnonzero(dat.used):
        name = dat.index_names[i]
        month = dat.months[i]
        rows = dat.index_data[i]
        if -1 < month < 1:
            notes.append(
                f"{name}: its month is {month:g}, but 1 is 1 January, so ASAP places it before the "
                f"year begins. That is kept. If {month:g} is a share of the year, make it `timing`."
            )
        if dat.weight["indices"][i] == 0 and dat.fits_composition[i]:
            notes.append(f"{name}: its lambda is 0, but its composition is still fitted.")
        lacks_cv = (rows[:, 1] > 0) & (rows[:, 2] <= 0)
        if lacks_cv.any():
            notes.append(_without_cv(name, rows[lacks_cv, 0].astype(int)))
    return notes


def _fleet_slips(dat: DatFile) -> list[str]:
    notes = []
    years = np.array(dat.years)
    for f, name in enumerate(dat.fleet_names):
        low, high = dat.fleet_ages[f]
        if (low, high) != (1, dat.n_ages):
            notes.append(
                f"{name}: it kills fish of all ages, but its catch counts only {low}-{high}."
            )
        landings = dat.caught["landings"][f]
        discards = dat.caught["discards"][f]
        lacks_cv = dat.cv["landings"][f] <= 0
        if dat.weight["landings"][f] and lacks_cv.any():
            notes.append(_without_cv(name, years[lacks_cv]))
        zero = landings[:, -1] == 0
        if dat.weight["landings"][f] and zero.any():
            notes.append(
                f"{name}: its landings in {listing(years[zero].tolist())} are fitted as zero. If "
                "they are unknown, make them blank."
            )
        if dat.weight["discards"][f] and discards[:, -1].any() and not dat.released[f].any():
            notes.append(f"{name}: it has discards but releases nothing, so they cannot be fitted.")
        for kind, table in (("landings", landings), ("discards", discards)):
            is_fitted = (table[:, -1] > 0) & (dat.sample_size[kind][f] > 0)
            negative = is_fitted & (table[:, low - 1 : high] < 0).all(1)
            if negative.any():
                notes.append(
                    f"{name}: the ages of its {kind} in {listing(years[negative].tolist())} are "
                    "negative, yet ASAP fits them. If they are missing, set that sample size to 0."
                )
    return notes


def _stock_slips(dat: DatFile) -> list[str]:
    notes = []
    if dat.constants and dat.estimated["recruitment"] and dat.weight["recruitment"]:
        notes.append(
            "With likelihood constants, ASAP adds the log of the expected recruits, which pulls "
            "the stock-recruit curve down. To avoid that, set `likelihood_constants = false`."
        )
    if dat.starts_at_equilibrium and dat.estimated["first_n"] and dat.weight["first_n"]:
        notes.append(
            "The penalty on the first year's numbers adds the log of their equilibrium, which "
            "pulls that year's recruits down and its F up."
        )
    if not dat.directed.any():
        notes.append(
            "No fleet is marked as directed, which leaves ASAP without reference points. Here all "
            "are. That has no part in the fit."
        )
    if dat.projects:
        notes.append(
            "The file's projection is not carried over, since it has a rule for each year and no "
            "uncertainty. It has no part in the fit. Add a [projection] table."
        )
    if dat.samples:
        notes.append('The file asks for MCMC, which is not carried over. Set method = "nuts".')
    return notes


def _without_cv(name: str, years: np.ndarray) -> str:
    return (
        f"{name}: its CV in {listing(years.tolist())} is not above 0. ASAP takes that as 100, "
        "which leaves those values next to no weight."
    )
