"""How a result table is declared, and the columns that many tables have."""

from dataclasses import dataclass, replace
from enum import StrEnum


class ColumnType(StrEnum):
    TEXT = "text"
    WHOLE = "whole number"
    NUMBER = "number"
    FLAG = "true or false"


@dataclass(frozen=True)
class ColumnSpec:
    """In `heading`, `{b}` and `{f}` stand for the targets and `{level}` for the interval's level.

    Folders of a format before `since` may lack the column, and then open with it blank.
    """

    name: str
    type: ColumnType
    meaning: str
    heading: str
    since: int = 1

    def added_in(self, format_version: int) -> "ColumnSpec":
        """For a column that is added within a format, give the next format."""
        return replace(self, since=format_version)


@dataclass(frozen=True)
class TableSpec:
    """The file `NAME.csv`, the attribute `NAME` of `Results`, and its entry in docs/columns.md."""

    name: str
    meaning: str
    columns: list[ColumnSpec]
    always_written: bool = False  # even without rows
    by_year: bool = False  # it has a further column for each year, under that year

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def allows(self, name: str) -> bool:
        return name in self.names or (self.by_year and name.removeprefix("-").isdigit())

    def heading(self, name: str, **words: str) -> str:
        return self.columns[self.names.index(name)].heading.format(**words)


def text(name: str, meaning: str, heading: str = "") -> ColumnSpec:
    return _column(name, ColumnType.TEXT, meaning, heading)


def whole(name: str, meaning: str, heading: str = "") -> ColumnSpec:
    return _column(name, ColumnType.WHOLE, meaning, heading)


def number(name: str, meaning: str, heading: str = "") -> ColumnSpec:
    return _column(name, ColumnType.NUMBER, meaning, heading)


def flag(name: str, meaning: str, heading: str = "") -> ColumnSpec:
    return _column(name, ColumnType.FLAG, meaning, heading)


def _column(name: str, kind: ColumnType, meaning: str, heading: str) -> ColumnSpec:
    return ColumnSpec(name, kind, meaning, heading or name.replace("_", " ").capitalize())


SCENARIO = text("scenario", "Its levels joined by `/`; `base` without a grid; or `ensemble`")
RUN = text("run", "`base`, or the key of `[runs]`")
REPLICATE = whole("replicate", "0 for the base fit, or a count. For a peel, the years cut.")
QUANTITY = text("quantity", "The series or reference point")
PARAMETER = text("parameter", "The parameter's name")
INDEX = text("index", "The index's name, or `catch`")
FLEET = text("fleet", "The fleet's name")
YEAR = whole("year", "The year that the row is of")
AGE = whole("age", "Blank for a series without ages")
OPTION = text("option", "A catch option: a catch fraction as a number, and any other as text")
BASIS = text("basis", "`msy`, or the proxy that status is measured against", "Target")
ESTIMATE = number("estimate", "The maximum-likelihood value, or else the median of draws")
SE = number("se", "The standard error, on the natural scale", "Standard error")
LOWER = number("lower", "The start of the interval, 95% unless set", "Lower {level}")
UPPER = number("upper", "The end of the interval", "Upper {level}")
B_OVER_BMSY = number("b_over_bmsy", "The stock over its target", "B/{b}")
F_OVER_FMSY = number("f_over_fmsy", "Fishing over its target", "F/{f}")
P_SHORTFALL = number(
    "p_shortfall", "The probability that the catch cannot all be taken", "P(catch not all taken)"
)

VALUES = [ESTIMATE, SE, LOWER, UPPER]
KOBE = [
    number("p_overfished", "The probability of a stock below its target", "P(B < {b})"),
    number("p_overfishing", "The probability of fishing above its target", "P(F > {f})"),
    number("p_green", "The probability of neither", "P(green)"),
    number("p_yellow", "Of an overfished stock without overfishing", "P(yellow)"),
    number("p_orange", "Of overfishing without an overfished stock", "P(orange)"),
    number("p_red", "Of both", "P(red)"),
]

COMMON = [
    *(SCENARIO, RUN, REPLICATE, QUANTITY, PARAMETER, INDEX, FLEET, YEAR, AGE, OPTION, BASIS),
    *(*VALUES, B_OVER_BMSY, F_OVER_FMSY, *KOBE, P_SHORTFALL),
]
