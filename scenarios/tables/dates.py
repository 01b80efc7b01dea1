"""The year of a date, however it is written."""

import re
from datetime import date
from typing import Literal, NamedTuple

from .labels import fold
from .limits import FIRST_YEAR, LAST_YEAR

DateOrder = Literal["dmy", "mdy", "ymd"]

_TIME = r"(?:[ t]\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt|[+-]\d\d:?\d*)?)?"
_PART = r"(\d{1,4}|[a-z\u00e0-\u024f\u0430-\u044f]{3,})"
_GAP = r"(?:[-/., 年月년월]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_DATE = re.compile(rf"{_PART}{_GAP}{_PART}{_GAP}{_PART}[日일.]?{_TIME}")
_PACKED = re.compile(rf"(\d{{8}}){_TIME}")
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")


class DatedYear(NamedTuple):
    year: int
    has_century: bool


def years_of_date(text: str, order: DateOrder | None) -> dict[DateOrder, DatedYear]:
    """The year under each order in which the text is a date, of all or of the one given."""
    text = fold(text)
    readings: dict[DateOrder, DatedYear] = {}
    for tried in _ORDERS:
        if order not in (None, tried):
            continue
        parts = _split(text, tried)
        year = _year(dict(zip(tried, parts, strict=True))) if parts else None
        if year:
            readings[tried] = year
    return readings


def _split(text: str, order: DateOrder) -> tuple[str, ...]:
    packed = _PACKED.fullmatch(text)
    if packed:
        digits = packed[1]
        if order == "ymd":
            return digits[:4], digits[4:6], digits[6:]
        return digits[:2], digits[2:4], digits[4:]
    match = _DATE.fullmatch(text)
    return match.groups() if match else ()


def _year(parts: dict[str, str]) -> DatedYear | None:
    """A year of two digits is the latest that is not in the future."""
    if not (parts["y"].isdigit() and parts["d"].isdigit()):
        return None
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    year = int(parts["y"])
    has_century = len(parts["y"]) == 4
    if not has_century:
        this_year = date.today().year
        year = this_year - (this_year - year) % 100
    # Only the year is wanted, so a month's name may be in any language.
    month = int(parts["m"]) if parts["m"].isdigit() else 1
    try:
        date(year, month, int(parts["d"]))
    except ValueError:
        return None
    return DatedYear(year, has_century) if FIRST_YEAR <= year <= LAST_YEAR else None
