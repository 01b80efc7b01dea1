"""The tables of a surplus production scenario."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from .fields import (
    NUMBER,
    TABLE,
    TEXT,
    File,
    Location,
    NonNegative,
    Positive,
    Range,
    Table,
    by_shape,
    fault,
    refuse_keys,
)
from .priors import Parameter
from .series import SeriesIndex
from .study import Data, Settings

MOST_CATCH_SD = 2.0


class ProductionData(Data):
    """Total catch and indices by year."""

    catch: Location
    """Total catch. Biomass is in its units. A blank is a missing catch, and 0 a true zero."""


class ProductionIndex(SeriesIndex):
    """One series of the index file, modelled as `q B^power`."""

    measures: Literal["biomass", "ssb", "vulnerable_biomass"] | None = None
    """For studies that also have age-structured models. Here all three are the one biomass."""
    timing: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of the year that has passed."""
    q_walk_years: Range | None = None
    """Log q takes a random walk from the first of these years to the last, and then stays.
    `q` is its value before the walk."""
    q_walk_sd: Parameter = 0.1
    """The sd of the walk's yearly steps."""
    q_walk_variance: Parameter | None = None
    cv: (
        Annotated[
            Annotated[NonNegative, NUMBER] | Annotated[str, TEXT] | Annotated[File, TABLE],
            by_shape("a number, the name of a series in the index file, or the path of a file"),
        ]
        | None
    ) = None
    """A known CV; `"cv"` for that column of a long index file; the series of that file that has
    one a year; or a file of CVs, with a column headed `cv` or as the index is. It is a fraction:
    0.2 for 20%. Its square is added to the variance, and with `sd = 0` it is the whole variance."""
    mean_cv_without: list[int] = Field(default_factory=list)
    """Years left out of this index's mean squared CV, where another index's variance uses it."""

    @property
    def known_cv(self) -> float | str | File | None:
        return self.cv

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.q_walk_years:
            given = self.model_fields_set & {"q_walk_sd", "q_walk_variance"}
            refuse_keys(given, "give the walk's first and last years in `q_walk_years`.")
        return self


def _bounds(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise ValueError("give two numbers, the lowest and the highest, as in [0.02, 1.3]")
    return pair


Bounds = Annotated[list[NonNegative], AfterValidator(_bounds)]


class SoftBounds(Table):
    """Beyond a bound by a log distance d, the objective gains 500 d². The defaults are JABBA's."""

    depletion: Bounds = Field(default_factory=lambda: [0.02, 1.3])
    """The lowest and highest B / K, in each year. Default: 0.02 and 1.3."""
    process_sd: Positive = 0.2
    """The highest sd of the process."""
    index_sd: Positive = 1.0
    """The highest estimated sd of each index."""
    carrying_capacity: Bounds | None = None
    """The lowest and highest K. Default: none."""


class StatusPrior(Table):
    """A lognormal prior on the status of one year."""

    quantity: Literal["depletion", "b_over_bmsy", "f_over_fmsy"]
    """B / K, B / Bmsy or F / Fmsy."""
    year: int
    """The year of that status."""
    median: Positive
    """The value that the prior is centred on."""
    log_sd: Positive
    """The sd of its logarithm, which is JABBA's CV."""


class ProductionTable(Table):
    """The surplus production model."""

    curve: Literal["pella_tomlinson", "schaefer", "fox"] = "pella_tomlinson"
    """The growth curve. Only Pella and Tomlinson's uses `shape`; Schaefer's is a shape of 1."""
    carrying_capacity: Parameter = "estimate"
    """K, in the units of the catch."""
    growth_rate: Parameter = "estimate"
    """r, per year."""
    shape: Parameter = 1.0
    """The exponent of depletion in the growth curve."""
    initial_depletion: Parameter = "estimate"
    """B / K in the first year."""
    process_sd: Parameter = "estimate"
    """The sd of the yearly error in log biomass."""
    process_variance: Parameter | None = None
    r: Parameter | None = None
    """JABBA's r, in the place of `growth_rate`: production is `r / (m - 1) P (1 - P^(m - 1))`."""
    m: Parameter | None = None
    """JABBA's m, in the place of `shape`. It may be under 1. Default: 2, or 1 for Fox's curve."""
    hockey_stick: Annotated[float, Field(gt=0, lt=1)] | None = None
    """JABBA's Plim. Under this B / K, production is multiplied by B / K over it."""
    first_year_error: bool = False
    """Whether the first year's B / K has a process error about `initial_depletion`."""
    process_error_from: (
        Annotated[
            Annotated[int, NUMBER] | Annotated[Literal["first_index"], TEXT],
            by_shape('a year, or "first_index"'),
        ]
        | None
    ) = None
    """Before this year, or the first with an index, the process has an sd of 0.01."""
    catch_sd: Annotated[
        Annotated[float, Field(ge=0, le=MOST_CATCH_SD), NUMBER] | Annotated[str, TEXT],
        by_shape("a number, or the name of a series in the index file"),
    ] = 0.0
    """The sd of the log of the true catch about the reported one, or the series of the index file
    that has one a year."""
    under_reported: bool = False
    """Whether that error only ever adds to the reported catch."""
    soft_bounds: SoftBounds | None = None
    status_priors: list[StatusPrior] = Field(default_factory=list)
    """Lognormal priors on the status of given years."""

    @property
    def uses_r_and_m(self) -> bool:
        return self.r is not None or self.m is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, other in (("growth_rate", "r"), ("shape", "m")):
            if self.uses_r_and_m and key in self.model_fields_set:
                message = "give `r` and `m`, or `growth_rate` and `shape`, and not a mixture."
                raise fault(key, f"{message} With the first pair, this key is `{other}`.")
        if self.m is not None and self.curve != "pella_tomlinson":
            raise fault("m", f"the curve `{self.curve}` has its own. Remove this key or `curve`.")
        if self.under_reported and not self.catch_sd:
            raise fault("under_reported", "give the size of the error in `catch_sd`.")
        given = [(prior.quantity, prior.year) for prior in self.status_priors]
        for quantity, year in given:
            if given.count((quantity, year)) > 1:
                message = f"{quantity} of {year} has two priors. Keep one of them."
                raise fault("status_priors", message)
        return self


class ProductionSettings(Settings):
    data: ProductionData
    indices: dict[str, ProductionIndex] = Field(default_factory=dict)
    production: ProductionTable = Field(default_factory=ProductionTable)
