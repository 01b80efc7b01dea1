"""The `[data]` and `[indices]` tables of the age-structured models."""

from typing import Annotated, Literal

from pydantic import Field

from .fields import AtAge, Location, NamedGroups, Positive, Range, fault
from .priors import Parameters
from .study import Data, Index


class AgeData(Data):
    """Tables by age and year, joined on their labels."""

    catch_at_age: Location
    """Catch in numbers. Its ages are the model's."""
    catch: Location | None = None
    """Total catch in weight. It is not fitted, only compared with numbers times weight."""
    weight_at_age: AtAge
    """Weight of a fish in the stock. Biomass is in units of numbers times weight."""
    catch_weight_at_age: AtAge | None = None
    """Weight of a fish in the catch. Default: `weight_at_age`."""
    landed_fraction: AtAge | None = None
    """The share of the catch in numbers that is landed. The rest is discarded."""
    landings_weight_at_age: AtAge | None = None
    """Weight of a landed fish. Default: what the discards leave of the catch's weight, or without
    their weights `catch_weight_at_age`."""
    discard_weight_at_age: AtAge | None = None
    """Weight of a discarded fish. With both weights, their sum is checked against the catch."""
    maturity_at_age: AtAge
    """The share that is mature."""
    natural_mortality: AtAge
    """M, per year."""
    natural_mortality_scale: Positive = 1.0
    """A multiple of M at every age, for a grid, a profile or a Monte Carlo ensemble to vary."""
    f_before_spawning: AtAge = 0.0
    """The share of F that comes before spawning."""
    m_before_spawning: AtAge = 0.0
    """The share of M that comes before spawning."""
    zeros_in_biology: Literal["missing", "kept"] = "missing"
    """`missing` takes a weight, maturity or M of 0 that cannot be true as not measured, and fills
    it with a notice. `kept` uses every 0 as it stands, as the stockassessment package does."""
    ages: Range | None = None
    """The ages to model. The catch of older fish is added to the plus group, whose biology is the
    catch-weighted mean of its ages. The first age may be below the catch's, for a survey of fish
    that are not yet caught."""
    fbar_ages: Range | None = None
    """The ages over which F is averaged. Default: all."""


class AgeIndex(Index):
    """One series of the index file, modelled as `q X^power`. Each age of a survey has its own X."""

    measures: Literal["numbers", "biomass", "ssb", "vulnerable_biomass"] | None = None
    """What X is. Required unless the index is by age, where the default is `numbers`."""
    ages: Range | None = None
    """The ages that X sums over (default: all), or the ages of a survey to use."""
    plus_group: bool = False
    """Whether the oldest of `ages` holds all older fish, so that the survey's older ages are added
    to it. It does so anyway if it is the model's plus group, or is headed as in `5+`."""
    timing: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of the year that has passed. Default: what a Lowestoft file says, or 0."""
    q: Parameters = "estimate"
    """Catchability."""
    q_group: str | None = None
    """Indices with the same name here share q."""
    q_groups: NamedGroups | None = None
    """A group for each age of a survey: numbers are its own, names are shared with other indices.
    Default: the last two ages share."""
    power: Parameters = 1.0
    """Below 1 is hyperstability, above 1 hyperdepletion."""
    power_group: str | None = None
    """Indices with the same name here share the power."""
    power_groups: NamedGroups | None = None
    """As `q_groups`. Default: all ages share."""
    sd: Parameters = "estimate"
    """The sd of the log index."""
    variance: Parameters | None = None
    sd_group: str | None = None
    """Indices with the same name here share the sd."""
    sd_groups: NamedGroups | None = None
    """As `q_groups`. Default: all ages share."""


def check_smoothing(curve: str, smoothing: object) -> None:
    if curve == "smooth_hockey_stick" and smoothing is None:
        raise fault(
            "recruitment",
            "the smooth hockey stick needs `recruitment_smoothing`, in units of SSB. "
            "A tenth of a typical SSB is a fair start.",
        )
