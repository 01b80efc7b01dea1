"""The tables of a surplus production scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .fields import NUMBER, TEXT, Location, NonNegative, Range, Table, by_shape, fault
from .priors import Parameter
from .series import SeriesIndex
from .study import Data, Settings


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
            Annotated[NonNegative, NUMBER] | Annotated[str, TEXT],
            by_shape("a number, or the name of a series in the index file"),
        ]
        | None
    ) = None
    """A known CV, or the series of the index file that has one a year. It is a fraction: 0.2 for
    20%. Its square is added to the variance, and with `sd = 0` it is the whole variance."""
    mean_cv_without: list[int] = Field(default_factory=list)
    """Years left out of this index's mean squared CV, where another index's variance uses it."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set & {"q_walk_sd", "q_walk_variance"}
        for key in sorted(given) if not self.q_walk_years else ():
            raise fault(key, "give the walk's first and last years in `q_walk_years`.")
        return self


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


class ProductionSettings(Settings):
    data: ProductionData
    indices: dict[str, ProductionIndex] = Field(default_factory=dict)
    production: ProductionTable = Field(default_factory=ProductionTable)
