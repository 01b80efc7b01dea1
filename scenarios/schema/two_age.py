"""The tables of a two-age scenario."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from .fields import AtAge, Location, Positive, Range, Table, fault, refuse_keys
from .priors import Parameter, Parameters
from .series import SeriesIndex
from .study import Data, Settings


class TwoAgeData(Data):
    """Tables by age and year, joined on their labels."""

    catch_at_age: Location
    """Catch in numbers at two ages."""
    weight_at_age: AtAge
    """Weight of a fish at the survey, on 1 July. Biomass is in units of numbers times weight."""
    catch_weight_at_age: AtAge | None = None
    """Weight of a fish in the fishery. Default: `weight_at_age`."""
    landed_fraction: AtAge | None = None
    """The share of the catch in numbers that is landed. The rest is discarded."""
    landings_weight_at_age: AtAge | None = None
    """Weight of a landed fish. Default: what the discards leave of the catch's weight, or without
    their weights `catch_weight_at_age`."""
    discard_weight_at_age: AtAge | None = None
    """Weight of a discarded fish. With both weights, their sum is checked against the catch."""
    spawning_weight_at_age: AtAge
    """Weight of a spawner, on 1 January."""
    zeros_in_biology: Literal["missing", "kept"] = "missing"
    """`missing` takes a weight of 0 that cannot be true as not measured, and fills it with a
    notice. `kept` uses every 0 as it stands."""


class TwoAgeIndex(SeriesIndex):
    """One series of the index file, modelled as `q X^power`."""

    measures: Literal["numbers", "biomass", "vulnerable_biomass"]
    """`numbers` and `biomass` are surveys on 1 July; `vulnerable_biomass` is a fishery's CPUE."""
    ages: Range | None = None
    """The ages that a survey sees (default: both). One age also picks it from a series by age."""
    selectivity: Parameter = "estimate"
    """Of the younger age in a CPUE. That of the older is 1 minus this."""
    variance_multipliers: dict[Annotated[str, StringConstraints(pattern=r"^\d{4}$")], Positive] = (
        Field(default_factory=dict)
    )
    """A multiple of the variance for single years, as in `{ 2020 = 25 }`."""

    @property
    def age(self) -> int | None:
        return self.ages[0] if self.ages and self.ages[0] == self.ages[1] else None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        other = "ages" if self.measures == "vulnerable_biomass" else "selectivity"
        if other in self.model_fields_set:
            raise fault(other, "a survey has `ages`, and a CPUE a `selectivity`. Remove this key.")
        return self


class TwoAgeTable(Table):
    """The two-age model. A list has one entry for each age."""

    natural_mortality: Parameters
    """M per year: one setting for both ages to share, or a list."""
    natural_mortality_ratio: Positive | None = None
    """M of the older age over that of the younger, which `natural_mortality` then sets alone."""
    priors: Literal["weak", "none"] = "weak"
    """`weak` gives a weak prior to `first_f`, and to each parameter but q that is left to estimate.
    `none` is the paper's plain fit, which fails more often and has intervals that are too narrow.
    It is the default only under Akaike weights, since a fit with priors has no AIC."""
    first_f: Positive = 0.4
    """The median of the lognormal prior on the older age's F in the first year. The size of the
    stock rests partly on it."""
    first_f_log_sd: Positive = 1.0
    """The sd of the logarithm in that prior."""
    steepness: Parameter = "estimate"
    """Of the Beverton-Holt curve, between 0.2 and 1."""
    unfished_recruitment: Parameter = "estimate"
    """R0, in the units of the catch at age."""
    recruitment_sd: Parameter = "estimate"
    """The sd of log recruitment residuals."""
    recruitment_variance: Parameter | None = None
    age0_spawning: Literal["random", "none", "equal"] = "random"
    """The younger age's spawning per weight: a yearly random share of the older's, none, or all."""
    spawning_mean: Parameter = "estimate"
    """The mean of that random share."""
    spawning_sd: Parameter = 0.5
    """The sd of its logit."""
    spawning_variance: Parameter | None = None
    f_sd: Parameters = Field(default_factory=lambda: ["estimate"] * 2)
    """The sd of the steps of log F: one setting for both ages, or a list. Default: one each."""
    f_variance: Parameters | None = None
    f_rho: Parameter = "estimate"
    """The correlation of the two ages' steps."""
    survival_sd: Parameter = 0.001
    """The sd of the error in survival. The default makes it exact, in effect."""
    survival_variance: Parameter | None = None
    catch_sd: Parameter = 0.001
    """The sd of log catch at age. The default makes it exact, in effect."""
    catch_variance: Parameter | None = None
    zero_catch: Literal["closed", "missing"] = "closed"
    """What a year with a catch of 0 is: one without fishing, or one without data."""

    @model_validator(mode="after")
    def _one_mortality(self) -> Self:
        if self.natural_mortality_ratio and isinstance(self.natural_mortality, list):
            raise fault("natural_mortality", "with a ratio, give the younger age's setting alone.")
        return self

    @model_validator(mode="after")
    def _prior_is_used(self) -> Self:
        if self.priors == "none":
            refuse_keys(
                self.model_fields_set & {"first_f", "first_f_log_sd"},
                'a fit with priors = "none", as under Akaike weights, has no such prior. '
                "Remove this key, or use priors and other weights.",
            )
        return self


class TwoAgeSettings(Settings):
    for_aic: ClassVar[dict[str, Any]] = {"two_age": {"priors": "none"}}

    data: TwoAgeData
    indices: dict[str, TwoAgeIndex] = Field(default_factory=dict)
    two_age: TwoAgeTable
