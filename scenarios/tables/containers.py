"""What the readers take and return."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from jaxtyping import Float

AfterYear = Literal["effort", "first_age"]

Fleets = tuple[tuple[str, Float[np.ndarray, "year age"]], ...]
"""The parts of a catch by name, where its file has several."""


@dataclass(frozen=True)
class Source:
    """A table's file, with the options that settle what the file leaves open.

    `label` selects the rows of a table with a `label` column, or one of several value columns.
    `after_year` says what follows the year, where the rows of a Lowestoft survey begin with it.
    """

    path: Path
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    label: str | None = None
    after_year: AfterYear | None = None


@dataclass(frozen=True)
class AgeTable:
    """Values by year and age, sorted by label, with NaN for missing.

    `years` is None when one row serves every year, `ages` when one column serves every age.
    """

    years: tuple[int, ...] | None
    ages: tuple[int, ...] | None
    values: Float[np.ndarray, "year age"]
    notices: tuple[str, ...] = ()
    is_lowestoft: bool = False
    ends_in_plus: bool = False  # the oldest age has a label such as 6+
    fleets: Fleets = ()


@dataclass(frozen=True)
class Series:
    """An index or a total catch, sorted by label, with NaN for missing.

    With one value a year, `ages` is None and `values` has one column. `timing` is the fraction of
    the year at which a survey is taken, where the file says so.
    """

    name: str
    years: tuple[int, ...]
    ages: tuple[int, ...] | None
    values: Float[np.ndarray, "year age"]
    timing: float | None = None
    notices: tuple[str, ...] = ()
    ends_in_plus: bool = False  # the oldest age has a label such as 6+
    listed: tuple[int, ...] = ()  # the years of its table, with those that are blank
    fleets: Fleets = ()
    cvs: tuple[tuple[int, float], ...] = ()  # each year with its cell of a `cv` column
