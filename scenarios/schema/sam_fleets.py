"""What SAM is told of a catch fleet or an index, and of tags."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .ages import AgeIndex
from .fields import AtAge, Location, NamedGroups, Positive, Table, fault, refuse_keys
from .priors import Parameter, Parameters

GroupOrNone = Annotated[int, Field(ge=-1)]
_Correlation = Literal["independent", "ar1", "unstructured"]

_ERROR_KEYS = ("precision", "known_variance", "known_correlations", "extra_sd", "variance_power")


class ExtraSd(Table):
    """Observations whose sd is a multiple of the usual one. A cell's first entry counts."""

    years: list[int]
    """Each of their years."""
    ages: list[int] | None = None
    """Each of their ages. Default: all."""
    group: str | None = None
    """Entries with the same name share the multiple, also between fleets and indices."""
    multiple: Parameter = "estimate"
    """That multiple."""


class FleetKeys(Table):
    f_groups: list[GroupOrNone] | None = None
    """Ages that share F; -1 is an age that is not fished. Default: the last two share."""
    f_sd: Parameters = "estimate"
    """The sd of the yearly steps of log F."""
    f_variance: Parameters | None = None
    f_sd_groups: NamedGroups | None = None
    """Ages that share that sd. A name shares it between fleets. Default: all."""
    f_correlation: Literal["ar1", "equal", "independent"] = "ar1"
    """The correlation of steps between F groups i and j: `rho^|i-j|`, rho, or none."""
    f_rho: Parameter = "estimate"
    """That rho."""
    f_break_years: list[int] = Field(default_factory=list)
    """Years whose F is not tied to that of the year before."""
    catch_sd: Parameters = "estimate"
    """The sd of log catch at age."""
    catch_variance: Parameters | None = None
    catch_sd_groups: NamedGroups | None = None
    """Ages that share that sd. A name shares it with indices that use the name. Default: all."""
    catch_correlation: _Correlation = "independent"
    """With `ar1`, a year's errors at two ages have the product of the rhos between them. With
    `unstructured`, each pair of ages has a correlation of its own."""
    catch_rho: Parameters = "estimate"
    """The correlation of the errors at neighbouring ages, between 0 and 1."""
    catch_rho_groups: NamedGroups | None = None
    """A group for each step between ages. A name is shared with indices. Default: all share."""
    catch_known_correlations: Location | None = None
    """As an index's `known_correlations`."""
    catch_precision: Location | None = None
    """As an index's `precision`."""
    catch_known_variance: Location | None = None
    """As an index's `known_variance`."""
    catch_extra_sd: list[ExtraSd] = Field(default_factory=list)
    """As an index's `extra_sd`."""
    catch_variance_power: Parameters | None = None
    """As an index's `variance_power`."""
    catch_variance_power_groups: NamedGroups | None = None
    """As an index's `variance_power_groups`."""


class SamFleet(FleetKeys):
    """One of several catch fleets. A key that it leaves out has its value in `[data]` or `[sam]`.
    Each `*_groups` list has one entry for each of the model's ages."""

    catch_at_age: Location
    """Its catch in numbers."""
    sum_of: list[str] = Field(default_factory=list)
    """Other fleets, of which this catch is the sum. Such a fleet has no further keys."""
    catch_weight_at_age: AtAge | None = None
    """Weight of a fish in its catch."""
    f_before_spawning: AtAge | None = None
    """The share of its F that comes before spawning."""
    landed_fraction: AtAge | None = None
    """The share of its catch in numbers that is landed."""
    landings_weight_at_age: AtAge | None = None
    """Weight of a fish that it lands."""
    discard_weight_at_age: AtAge | None = None
    """Weight of a fish that it discards."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.sum_of:
            others = self.model_fields_set - {"catch_at_age", "sum_of"}
            refuse_keys(others, "a sum takes this from the fleets in `sum_of`. Remove it.")
        return self


class SamIndex(AgeIndex):
    """One series of the index file, modelled as `q X^power`. Each age of a survey has its own X."""

    measures: (  # pyright: ignore[reportIncompatibleVariableOverride]
        Literal[
            "numbers",
            "biomass",
            "ssb",
            "vulnerable_biomass",
            "fishable_biomass",
            "catch",
            "fbar",
            "total_catch",
            "total_landings",
        ]
        | None
    ) = None
    """What X is. Required unless the index is by age, where the default is `numbers`. The last five
    are of the whole fishery and year, and the two totals have no q, power or sd."""
    correlation: _Correlation = "independent"
    """With `ar1`, a year's errors at two ages have the product of the rhos between them. With
    `unstructured`, each pair of ages has a correlation of its own."""
    rho: Parameters = "estimate"
    """The correlation of the errors at neighbouring ages, between 0 and 1."""
    rho_groups: NamedGroups | None = None
    """A group for each step between ages: numbers are its own, names are shared with other indices
    and the catch. Default: all steps share."""
    known_correlations: Location | None = None
    """A table of `year`, `age`, `other_age` and `correlation`, which replaces `correlation` in the
    years that it has."""
    precision: Location | None = None
    """A table by year and age of relative weights w, which make the sd `sd / sqrt(w)`. A blank is
    no weight. `"cv"` takes `w = 1 / log(1 + cv^2)` from the index's own column `cv`."""
    known_variance: Location | None = None
    """A table by year and age of the variances of log observations, in place of `sd`. A blank is
    not known. `"cv"` takes `log(1 + cv^2)` from the index's own column `cv`."""
    extra_sd: list[ExtraSd] = Field(default_factory=list)
    """Years and ages whose sd is a multiple of the usual one."""
    variance_power: Parameters | None = None
    """Makes the variance on the natural scale `sd x prediction^variance_power`, so that `sd` is a
    coefficient. It is above 1, and 2 is a constant CV."""
    variance_power_groups: NamedGroups | None = None
    """As `sd_groups`; an age in group -1 keeps a plain sd."""

    @property
    def reads_cv_column(self) -> bool:
        return "cv" in (self.precision, self.known_variance)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        require_partners(self, "")
        if self.measures in ("total_catch", "total_landings"):
            for key in sorted(self.model_fields_set):
                if key.startswith(("q", "power", "sd", "variance", *_ERROR_KEYS)):
                    raise fault(key, 'a total has the errors of the catch. Use measures = "catch".')
        return self


class TagsTable(Table):
    """Recaptures of tagged fish, which inform the numbers at age in the year of release."""

    file: Location
    """A table of `release_year`, `recapture_year`, `year_class`, `released`, `scanned` and
    `recaptured`, and optionally a `type` of tag."""
    scale: Positive
    """The fish in one unit of the catch at age: 1000 if it is in thousands."""
    use: bool = True
    """`false` leaves the tags out, as a grid level may."""
    survival: Parameters = "estimate"
    """The share of tags that survive release. A list has one entry for each type, lowest first."""
    dispersion: Parameters = "estimate"
    """The variance of a count over its mean, above 1. A list is as for `survival`."""
    peel_by: Literal["recapture", "release"] = "recapture"
    """The year that dates a count, for peels and for `last_year`."""


def require_partners(table: Table, prefix: str) -> None:
    """A rho alone would do nothing. It may stay where a grid level turns the correlation off."""
    given = table.model_fields_set
    for key in (f"{prefix}rho", f"{prefix}rho_groups"):
        if key in given and f"{prefix}correlation" not in given:
            raise fault(key, f'this has no effect alone. Add {prefix}correlation = "ar1".')
