"""The three kinds of table that a study names."""

from dataclasses import replace

import numpy as np

from .containers import AgeTable, Series, Source
from .delimited import split_text
from .fleets import add_fleets
from .grid import Grid, listing, quote
from .jumps import slip_notices
from .lowestoft import Lowestoft, detect_lowestoft, read_surveys, read_table
from .records import read_records, tabulate
from .text import decode, read_bytes
from .workbook import is_workbook, read_sheet


def read_age_table(source: Source, *, additive: bool = False) -> AgeTable:
    """Read values by year and age. With `additive`, as for catches, fleets are added up."""
    grid, lowestoft = open_table(source)
    if lowestoft:
        table = _lowestoft_table(lowestoft, source)
    else:
        groups = read_records(grid, source, "ages", "caa" if additive else None)
        if len(groups) > 1 and not additive:
            raise grid.error(
                list(groups.values())[1][0].cell,
                f"the table has rows for {listing([quote(name) for name in groups])}, and only "
                "catches can be added up. Give one value for each year and age.",
            )
        table = add_fleets(grid, groups)
    _check_values(grid, table)
    if additive and table.years and table.ages:
        is_cut = np.isnan(table.values[:, -1]) & ~np.isnan(table.values).all(axis=1)
        if is_cut.any():
            grid.notify(
                None,
                f"the oldest age is missing in {listing(np.array(table.years)[is_cut].tolist())}. "
                "If the plus group was younger then, combine the oldest ages in every year.",
            )
    notices = (*grid.notices, *slip_notices(str(source.path), table))
    return replace(table, notices=notices, is_lowestoft=lowestoft is not None)


def read_indices(source: Source, *, every: bool = False) -> dict[str, Series]:
    """Read abundance indices by name. Each keeps only the years in which it has a value.

    One without any is left out. Where positions matter, `every` refuses it, and keeps all years.
    """
    grid, lowestoft = open_table(source)
    if lowestoft and lowestoft.kind == "surveys":
        in_file = read_surveys(lowestoft, source)
    elif lowestoft:
        in_file = [_series(grid, source.path.stem, read_table(lowestoft, source.decimal))]
    else:
        in_file = [
            replace(
                _series(grid, name or source.path.stem, tabulate(records)),
                cvs=tuple((r.year, r.cv) for r in records if r.year and r.cv is not None),
            )
            for name, records in read_records(grid, source, "indices", "index").items()
        ]
    indices = []
    for series in in_file:
        observed = ~np.isnan(series.values).all(axis=1)
        if observed.any():
            _check_values(grid, series)
            observed |= every
            years = tuple(np.array(series.years)[observed].tolist())
            indices.append(
                replace(series, years=years, values=series.values[observed], listed=series.years)
            )
        elif every:
            message = f"{quote(series.name)} has no values. Remove it, with any settings it has."
            raise grid.error(None, message)
        else:
            grid.notify(None, f"{quote(series.name)} has no values and was left out.")
    if not indices:
        _check_values(grid, in_file[0])
    by_name = {}
    for series in indices:
        slips = slip_notices(f"{source.path}, {quote(series.name)}", series)
        by_name[series.name] = replace(series, notices=(*grid.notices, *slips))
    return by_name


def read_catch(source: Source) -> Series:
    """Read the total catch of each year. A zero stays zero, and a missing year stays NaN."""
    grid, lowestoft = open_table(source)
    if lowestoft:
        table = _lowestoft_table(lowestoft, source)
    else:
        table = add_fleets(grid, read_records(grid, source, "catch", "catch"))
    if table.ages is not None and not (lowestoft and len(table.ages) == 1):
        raise grid.error(
            None,
            "this table is by age, where total catch was expected. "
            "Give one value a year, as in year,catch, and give fleets names rather than numbers.",
        )
    _check_values(grid, table)
    series = _series(grid, "catch", table)
    series = replace(series, ages=None, fleets=table.fleets)
    return replace(series, notices=(*grid.notices, *slip_notices(str(source.path), series)))


def open_table(source: Source) -> tuple[Grid, Lowestoft | None]:
    """A file's cells, or what it is as a Lowestoft file."""
    data = read_bytes(source.path)
    if is_workbook(data):
        return read_sheet(source, data), None
    text, notices = decode(source.path, data, source.encoding)
    grid = Grid(str(source.path), notices=notices)
    if source.sheet is not None:
        raise grid.error(None, "sheet is set, but this is not a workbook. Remove the option.")
    grid.check_text_size(text)
    lowestoft = detect_lowestoft(grid, text)
    if lowestoft is None:
        split_text(grid, text)
    elif source.label is not None:
        raise grid.error(None, "label is set, but a Lowestoft file has none. Remove the option.")
    return grid, lowestoft


def _lowestoft_table(file: Lowestoft, source: Source) -> AgeTable:
    if file.kind == "surveys":
        raise file.grid.error(
            file.grid.rows[file.start],
            "this is the header of a Lowestoft survey file, where a table was expected. "
            "Name the file as a source of indices.",
        )
    return read_table(file, source.decimal)


def _series(grid: Grid, name: str, table: AgeTable) -> Series:
    if table.years is None:
        raise grid.error(None, f"{quote(name)} has no years. Add a column headed year.")
    return Series(name, table.years, table.ages, table.values, ends_in_plus=table.ends_in_plus)


def _check_values(grid: Grid, table: AgeTable | Series) -> None:
    if np.isnan(table.values).all():
        raise grid.error(None, "every value is missing. Check the path, or fill in the table.")
    if np.isinf(table.values).any():
        raise grid.error(None, "the values are too large to compute with. Check their units.")
