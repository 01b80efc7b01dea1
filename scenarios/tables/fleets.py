"""Add up catches by fleet without counting a total twice."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from .containers import AgeTable
from .grid import Grid, listing, quote
from .labels import is_not_catch, is_subtotal, role
from .records import Record, check_plus_group, tabulate

# Published totals and their parts are rounded separately.
_ROUNDING = 0.005


def add_fleets(grid: Grid, groups: dict[str, list[Record]]) -> AgeTable:
    """The table's own total if it has one, and otherwise the sum of its fleets."""
    everything = [record for records in groups.values() for record in records]
    frame = tabulate(everything)
    if len(groups) == 1:
        return frame
    _check_alike(grid, groups, everything)
    fleets = {name: _spread(tabulate(records), frame) for name, records in groups.items()}
    total = _named_total(grid, groups) or _unnamed_total(grid, fleets)
    if total is not None:
        parts = tuple(_parts(total, fleets).items())
        return replace(frame, values=_use_total(grid, total, fleets, frame), fleets=parts)
    _check_addable(grid, groups, fleets)
    grid.notify(None, f"the catch is the sum of {listing([quote(name) for name in fleets])}.")
    values = _sum(list(fleets.values()))
    gaps = [name for name, part in fleets.items() if (np.isnan(part) & ~np.isnan(values)).any()]
    if gaps:
        names = listing([quote(name) for name in gaps])
        lacking = (np.isnan(list(fleets.values())) & ~np.isnan(values)).any(axis=(0, 2))
        when = f": in {listing(np.array(frame.years)[lacking].tolist())}" if frame.years else ""
        message = f"missing values of {names} count as no catch where others have one{when}."
        grid.notify(None, message)
    return replace(frame, values=values, fleets=tuple(fleets.items()))


def _check_alike(grid: Grid, groups: dict[str, list[Record]], everything: list[Record]) -> None:
    check_plus_group(grid, everything)
    model = everything[0]
    for name, (record, *_) in groups.items():
        if (record.year is None, record.age is None) != (model.year is None, model.age is None):
            raise grid.error(
                record.cell,
                f"only one of {quote(name)} and {quote(model.name)} has both years and ages, so "
                "they cannot be added. Label every row alike.",
            )


def _spread(table: AgeTable, frame: AgeTable) -> Float[np.ndarray, "year age"]:
    values = np.full(frame.values.shape, np.nan)
    rows = np.searchsorted(frame.years or [0], table.years or [0])
    columns = np.searchsorted(frame.ages or [0], table.ages or [0])
    values[np.ix_(rows, columns)] = table.values
    return values


def _sum(parts: list[Float[np.ndarray, "year age"]]) -> Float[np.ndarray, "year age"]:
    """Missing only where every part is missing."""
    with np.errstate(over="ignore"):
        return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


def _differs(
    total: Float[np.ndarray, "year age"], summed: Float[np.ndarray, "year age"]
) -> Bool[np.ndarray, "year age"]:
    return np.abs(total - summed) > _ROUNDING * np.abs(total)


def _named_total(grid: Grid, groups: dict[str, list[Record]]) -> str | None:
    for wanted in ("total", "catch"):
        names = [name for name in groups if role(name) == wanted]
        if len(names) > 1:
            raise grid.error(
                groups[names[1]][0].cell,
                f"both {quote(names[0])} and {quote(names[1])} could be the total catch. "
                "Keep one, or name the fleets and leave out the totals.",
            )
        others = _other_catches(groups, names[0]) if names and wanted == "catch" else []
        if others:
            raise grid.error(
                groups[others[0]][0].cell,
                f"{quote(names[0])} may or may not include {quote(others[0])}. "
                f'Add a total, or set label = "{names[0]}" to read that column alone.',
            )
        if names:
            return names[0]
    return None


def _other_catches(groups: dict[str, list[Record]], catch: str) -> list[str]:
    """Columns beside "catch" that could be catches too, unless they add up to it."""
    others = [name for name in groups if name != catch and not is_not_catch(name)]
    whole = np.nansum([record.value for record in groups[catch]])
    parts = np.nansum([record.value for name in others for record in groups[name]])
    return [] if abs(whole - parts) <= _ROUNDING * abs(whole) else others


def _is_sum(name: str, parts: list[str], fleets: dict[str, Float[np.ndarray, "year age"]]) -> bool:
    """Whether one fleet matches the sum of others too often for chance."""
    summed = _sum([fleets[part] for part in parts])
    shared = (summed > 0) & (fleets[name] > 0)
    matches = shared & ~_differs(fleets[name], summed)
    return bool(matches.sum() >= 3 and matches.sum() >= 0.8 * shared.sum())


def _unnamed_total(grid: Grid, fleets: dict[str, Float[np.ndarray, "year age"]]) -> str | None:
    """A total under a heading that does not say so, found by arithmetic."""
    name = max(fleets, key=lambda name: np.nansum(fleets[name]))
    others = [other for other in fleets if other != name]
    if len(others) > 1 and _is_sum(name, others, fleets):
        grid.notify(None, f"{quote(name)} is the sum of the others, so it was taken as the total.")
        return name
    return None


def _parts(
    total: str, fleets: dict[str, Float[np.ndarray, "year age"]]
) -> dict[str, Float[np.ndarray, "year age"]]:
    return {
        name: part
        for name, part in fleets.items()
        if name != total and not is_not_catch(name) and not is_subtotal(name)
    }


def _use_total(
    grid: Grid, name: str, fleets: dict[str, Float[np.ndarray, "year age"]], frame: AgeTable
) -> Float[np.ndarray, "year age"]:
    total = fleets[name]
    grid.notify(None, f"the catch is {quote(name)}; nothing else was added to it.")
    parts = list(_parts(name, fleets).values())
    if not parts:
        return total
    summed = _sum(parts)

    def years(where: Bool[np.ndarray, "year age"]) -> str:
        return listing(np.array(frame.years or [0])[where.any(axis=1)].tolist())

    differs = _differs(total, summed)
    if differs.any():
        grid.notify(None, f"{quote(name)} differs from the sum of the fleets in {years(differs)}.")
    gaps = np.isnan(total) & ~np.isnan(summed)
    if not gaps.any():
        return total
    if differs.any() or (np.array(parts)[:, gaps] < 0).any():
        grid.notify(None, f"{quote(name)} is missing in {years(gaps)}, and so is the catch.")
        return total
    grid.notify(None, f"{quote(name)} is missing in {years(gaps)}, so the fleets were added.")
    return np.where(gaps, summed, total)


def _check_addable(
    grid: Grid, groups: dict[str, list[Record]], fleets: dict[str, Float[np.ndarray, "year age"]]
) -> None:
    names = list(groups)
    for position, (name, records) in enumerate(groups.items()):
        # A subtotal stands directly before or after its parts.
        runs = [names[start:position] for start in range(max(position - 12, 0), position - 1)]
        runs += [names[position + 1 : stop] for stop in range(position + 3, len(names) + 1)][:12]
        if len(names) == 2 and position == 1:
            runs.append(names[:1])
        negative = [record for record in records if record.value < 0]
        if is_not_catch(name):
            cause = "does not look like a fleet's catch"
        elif is_subtotal(name) or any(_is_sum(name, run, fleets) for run in runs):
            cause = "looks like a sum of other fleets"
        elif negative:
            raise grid.error(
                negative[0].cell, "a negative catch cannot be added. Write NA if it is missing."
            )
        else:
            continue
        raise grid.error(
            records[0].cell,
            f'{quote(name)} {cause}, so it cannot be added. Delete it, or add a "total".',
        )
