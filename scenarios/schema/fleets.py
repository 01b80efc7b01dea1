"""The keys of fleets and indices that are fitted as totals and compositions by age."""

from typing import Annotated, Literal

from pydantic import Field

from .ages import AgeData
from .fields import (
    NUMBER,
    TABLE,
    TEXT,
    AtAge,
    File,
    Location,
    NonNegative,
    Positive,
    Range,
    Table,
    by_shape,
)
from .study import Index

ByYear = Annotated[
    Annotated[NonNegative, NUMBER] | Annotated[str, TEXT] | Annotated[File, TABLE],
    by_shape("a number, or the path of a file with a row for each year"),
]


class Sampled(Table):
    """How well a series is known."""

    sample_size: ByYear | None = None
    """The effective sample size of the composition, or a file with the columns `year` and
    `sample_size`. With 0 it is not fitted. Default: 100 for a fleet, and 50 for an index."""
    sample_size_scale: Positive = 1.0
    """A multiple of every year's sample size."""
    likelihood_weight: NonNegative = 1.0
    """The multiple of the total's likelihood, ASAP's lambda. It leaves the composition alone."""


class Removed(Sampled):
    """The fish that a fleet lands, or that die as its discards."""

    catch_at_age: Location | None = None
    """In numbers, or with `catch` on any scale. One fleet may take `data.catch_at_age` instead."""
    catch: Location | None = None
    """The total in weight. Default: numbers times weight."""
    catch_weight_at_age: AtAge | None = None
    """Weight of one of these fish. Default: that of `[data]`."""
    cv: ByYear = 0.1
    """The CV of the total, or a file with the columns `year` and `cv`."""


class Discards(Removed):
    """The released fish that die."""

    released: AtAge
    """The share of the fish that are caught that is released."""
    mortality: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The share of those that die."""


class SampledFleet(Removed):
    """A fleet. Its own tables are of its landings."""

    ages: Range | None = None
    """The ages that its data cover. It kills fish of other ages too. Default: all."""
    directed: bool = True
    """`false` makes it bycatch, whose F stays as it is in reference points and projections."""
    discards: Discards | None = None


class SampledIndex(Index, Sampled):
    """One series of the index file. One that is by age gives a total and a composition."""

    measures: Literal["numbers", "biomass", "ssb", "vulnerable_biomass"] | None = None
    """What the total counts. Required unless the index is by age, where the default is `numbers`.
    `vulnerable_biomass` has the selectivity of the fleet."""
    ages: Range | None = None
    """The ages that it covers. Default: all, or those of a survey by age."""
    timing: (
        Annotated[
            Annotated[float, Field(ge=-0.25, le=1), NUMBER] | Annotated[Literal["mean"], TEXT],
            by_shape('a share of the year, or "mean"'),
        ]
        | None
    ) = None
    """The share of the year that has passed, or `mean` for the mean over the year. Default: what a
    Lowestoft file says, or 0."""
    weight_at_age: AtAge | None = None
    """Weight of a fish in this index. Default: that of `[data]`."""
    composition: Location | None = None
    """Amounts by year and age, on any scale, for an index that has one value a year."""
    composition_measures: Literal["numbers", "biomass"] = "numbers"
    """What those amounts count."""
    cv: ByYear | None = None
    """The known CV of the total, a file with a column headed `cv` or as the index is, or `"cv"`
    for the index's own column of that name."""

    @property
    def known_cv(self) -> float | str | File | None:
        return self.cv


class FleetData(AgeData):
    """Tables by age and year, joined on their labels."""

    catch_at_age: Location | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    """Catch in numbers, if there is one fleet. Its ages are the model's."""
    ssb_weight_at_age: AtAge | None = None
    """Weight of a spawner. Default: `weight_at_age`."""
