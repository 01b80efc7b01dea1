"""The `[sam]` table, and the settings of a study that uses it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .ages import AgeData, check_smoothing
from .biology import PROCESSES, BiologyKeys
from .fields import LIST, NUMBER, TEXT, Location, Table, by_shape, fault, refuse_keys
from .priors import Parameter, Parameters
from .sam_first_imports import upgrade_first_import
from .sam_fleets import FleetKeys, GroupOrNone, SamFleet, SamIndex, TagsTable, require_partners
from .study import Settings

_Centre = Literal["median", "mean", "mode"]
_SurvivalGroup = Annotated[
    Annotated[int, Field(ge=0), NUMBER] | Annotated[Literal["recruitment"], TEXT],
    by_shape('a number, or "recruitment"'),
]
_YearGroups = Annotated[
    Annotated[GroupOrNone, NUMBER] | Annotated[list[GroupOrNone], LIST],
    by_shape("a number, or a list with one number for each age"),
]


class Constraint(Table):
    """What is said of one parameter, under its name and on its scale in `parameters.csv`."""

    value: float | None = None
    """Holds it at this number."""
    same_as: str | None = None
    """Ties it to another parameter."""
    low: float | None = None
    """A lower bound."""
    high: float | None = None
    """An upper bound."""
    start: float | None = None
    """Where its search starts."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if len(self.model_fields_set) > 1:
            fixing = self.model_fields_set & {"value", "same_as"}
            refuse_keys(fixing, "this leaves nothing to estimate. Remove the keys beside it.")
        return self


class SamTable(BiologyKeys, FleetKeys):
    """The state-space age-structured model. Each `*_groups` list has one entry for each age."""

    recruitment: Literal[
        "random_walk",
        "constant",
        "beverton_holt",
        "ricker",
        "smooth_hockey_stick",
        "ar1",
        "hockey_stick",
        "power",
        "shepherd",
        "hassell",
        "saila_lorda",
        "sigmoidal",
    ] = "random_walk"
    """What gives the median of recruitment."""
    recruit_age: Annotated[int, Field(ge=0, le=20)] | None = None
    """Years from spawning to the youngest age. Default: the youngest age of the catch."""
    recruitment_a: Parameters = "estimate"
    """A curve's factor, which for most is the slope at the origin. The median of `constant` or
    `ar1` recruitment, and of `hockey_stick` above its break. A list has one for each period."""
    recruitment_b: Parameter = "estimate"
    """A curve's density dependence, or a hockey stick's break or Shepherd's scale as an SSB."""
    recruitment_shape: Parameter = "estimate"
    """The exponent c of `power`, `shepherd`, `hassell`, `saila_lorda` and `sigmoidal`."""
    recruitment_smoothing: Parameter | None = None
    """How widely the corner of `smooth_hockey_stick` is rounded, in units of SSB. It needs this."""
    recruitment_break_years: list[int] = Field(default_factory=list)
    """The first year of each new period of `constant` recruitment."""
    recruitment_centre: _Centre = "median"
    """Which centre of the recruits' lognormal distribution is predicted."""
    recruitment_rho: Parameter = 0.0
    """The AR(1) correlation of recruitment residuals. For `ar1`, the default is to estimate it."""
    recruitment_sd: Parameter = "estimate"
    """The sd of log recruitment residuals; with AR(1), of their innovations."""
    recruitment_variance: Parameter | None = None
    plus_group: bool = True
    """Whether the oldest age holds all older fish."""
    survival_sd: Parameters = "estimate"
    """The sd of the process error in log numbers after recruitment."""
    survival_variance: Parameters | None = None
    survival_sd_groups: list[_SurvivalGroup] | None = None
    """Ages that share a survival sd, from the second age on; `"recruitment"` shares
    `recruitment_sd`. Default: all."""
    survival_centre: _Centre = "median"
    """As `recruitment_centre`, for the older ages."""
    initial_state: Literal["flat", "estimated"] = "flat"
    """The first year's N and F have a flat prior, or are one step from estimated values."""
    zero_catch: Literal["closed", "missing"] = "closed"
    """What a year with a catch of 0 at every age is: one without fishing, or one without data, as
    in the stockassessment package. Any other 0 is missing."""
    missing_cells: Literal["dropped", "latent"] = "dropped"
    """`latent` approximates missing observations as that package does. It matters only with a
    `variance_power`, a sum fleet or an index of a total."""
    parameters: dict[str, Constraint] = Field(default_factory=dict)
    catch_multiplier_years: list[int] = Field(default_factory=list)
    """Years in which the true catch is a multiple of the reported one."""
    catch_multiplier: Parameters = "estimate"
    """That multiple; a list has one entry for each of those years, or for each group."""
    catch_multiplier_groups: list[_YearGroups] | None = None
    """For each of those years a group, or a list of groups by age; -1 is not scaled.
    Default: each year has its own multiple, at all ages."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_smoothing(self.recruitment, self.recruitment_smoothing)
        for key in ("catch_multiplier", "catch_multiplier_groups"):
            if key in self.model_fields_set and not self.catch_multiplier_years:
                raise fault(key, "name its years in `catch_multiplier_years`.")
        require_partners(self, "catch_")
        return self


class SamData(AgeData):
    """Tables by age and year, joined on their labels."""

    catch_at_age: Location | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    """Catch in numbers. Its ages are the model's. Required, unless `[fleets]` takes its place."""
    early_surveys: bool = False
    """Whether the model starts with the first index, if that is before the first catch."""


class SamSettings(Settings):
    data: SamData
    indices: dict[str, SamIndex] = Field(default_factory=dict)
    sam: SamTable = Field(default_factory=SamTable)
    fleets: dict[str, SamFleet] = Field(default_factory=dict)
    tags: TagsTable | None = None

    @classmethod
    def upgrade_study(cls, study: dict[str, Any], text: str) -> list[str]:
        return upgrade_first_import(study, text)

    def is_process(self, key: str) -> bool:
        return any(PROCESSES[name] == key for name in self.sam.processes)

    @property
    def misreported_years(self) -> list[int]:
        return self.sam.catch_multiplier_years

    def key_to_estimate(self, key: str) -> str | None:
        return "sam.natural_mortality" if key == "natural_mortality" else None

    @model_validator(mode="after")
    def _one_catch(self) -> Self:
        if self.data.catch_at_age is None and not self.fleets:
            raise fault("data.catch_at_age", "this key is required. Add it.")
        if self.data.catch_at_age is not None and self.fleets:
            raise fault("data.catch_at_age", "`[fleets]` has the catch. Keep one of the two.")
        return self
