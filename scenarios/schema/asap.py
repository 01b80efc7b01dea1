"""The `[asap]`, `[fleets]` and `[selectivity]` tables, and ASAP's `[data]` and `[indices]`."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from .fields import (
    LIST,
    NUMBER,
    TABLE,
    TEXT,
    NonNegative,
    Positive,
    Table,
    by_shape,
    fault,
    refuse_keys,
)
from .fleets import ByYear, FleetData, SampledFleet, SampledIndex
from .priors import PriorSetting
from .study import Settings

CURVE_KEYS = ("midpoint", "width", "falling_midpoint", "falling_width")
FORM_KEYS = {"by_age": ("at_age",), "logistic": CURVE_KEYS[:2], "double_logistic": CURVE_KEYS}


class Penalty(Table):
    """A lognormal penalty. Without a `cv` there is none."""

    cv: Annotated[float, Field(ge=1e-6, le=1e100)] | None = None
    """The CV of the penalty."""
    weight: NonNegative = 1.0
    """Its multiple, ASAP's lambda."""

    @model_validator(mode="after")
    def _has_cv(self) -> Self:
        if self.cv is None and self.weight and "weight" in self.model_fields_set:
            raise fault("weight", "this multiplies a penalty, which needs a `cv`. Add one.")
        return self


class Guess(Penalty):
    """A parameter to estimate, from a guess."""

    guess: NonNegative
    """Where the search starts, and the centre of the penalty."""

    @model_validator(mode="after")
    def _has_logarithm(self) -> Self:
        if self.cv and self.weight and not self.guess:
            raise fault("guess", "a lognormal penalty cannot have its centre at 0. Raise it.")
        return self


def _kind(value: object) -> str | None:
    if isinstance(value, dict | Table):
        is_prior = isinstance(value, PriorSetting) or (isinstance(value, dict) and "prior" in value)
        return "<prior>" if is_prior else "<table>"
    if isinstance(value, str):
        return "<text>"
    return "<number>" if isinstance(value, int | float) and not isinstance(value, bool) else None


Guessed = Annotated[
    Annotated[float, NUMBER]
    | Annotated[Literal["estimate"], TEXT]
    | Annotated[Guess, TABLE]
    | Annotated[PriorSetting, Tag("<prior>")],
    Discriminator(
        _kind,
        custom_error_type="shape",
        custom_error_message='give a number, "estimate", a table with a `guess`, or a prior',
    ),
]


class Steps(Penalty):
    """Yearly steps in a logarithm."""

    estimate: bool = True
    """`false` keeps the level constant."""


class Selectivity(Table):
    """One pattern by age, for the fleets and indices that name it."""

    form: Literal["by_age", "logistic", "double_logistic"]
    """The curves are scaled to a largest value of 1."""
    at_age: list[Guessed] | None = None
    """`by_age`: a value from 0 to 1 for each of the model's ages. Fix at least one. Default: 1 at
    the age that seems most selected, and the two oldest alike."""
    midpoint: Guessed = "estimate"
    """The age at which the logistic has risen halfway."""
    width: Guessed = "estimate"
    """The years in which its odds rise e-fold."""
    falling_midpoint: Guessed = "estimate"
    """`double_logistic`: as `midpoint`, for the falling limb."""
    falling_width: Guessed = "estimate"
    """`double_logistic`: as `width`, for the falling limb."""

    @model_validator(mode="after")
    def _of_form(self) -> Self:
        foreign = self.model_fields_set - {"form", *FORM_KEYS[self.form]}
        refuse_keys(foreign, f"the form `{self.form}` has no such parameter. Remove it.")
        return self


class AsapFleet(SampledFleet):
    """A fleet. Its own tables are of its landings."""

    selectivity: (
        Annotated[
            Annotated[str, TEXT] | Annotated[dict[str, str], TABLE],
            by_shape('a name from [selectivity], or one by first year, as in { 1990 = "late" }'),
        ]
        | None
    ) = None
    """A name from `[selectivity]`, or a table of them by the year in which each block begins.
    Default: one block, by age."""
    first_f: Guessed = "estimate"
    """The first year's F where selectivity is 1."""
    f_steps: Steps = Field(default_factory=Steps)


class AsapIndex(SampledIndex):
    """One series of the index file. One that is by age gives a total and a composition."""

    selectivity: str | None = None
    """A name from `[selectivity]`. Default: by age if it has a composition, and else 1."""
    fleet: str | None = None
    """In place of `selectivity`: the fleet whose selectivity it has in each year."""
    sd: Guessed | None = None
    """The sd of the log total, beyond its `cv`. Default: 0 with a `cv`, and else `estimate`."""
    q: Guessed = "estimate"
    """Catchability, in the first year with a value."""
    q_steps: Steps | None = None
    """Lets q take a step from each observation to the next."""
    power: Guessed = 1.0
    """Below 1 is hyperstability, above 1 hyperdepletion."""

    @model_validator(mode="after")
    def _one_selectivity(self) -> Self:
        if self.selectivity and (self.fleet or self.measures == "vulnerable_biomass"):
            raise fault("selectivity", "this index has a fleet's selectivity. Remove one of them.")
        return self


class AsapRecruitment(Table):
    """The deviations of log recruits from the Beverton-Holt curve, which add up to zero."""

    estimate: bool = True
    """`false` keeps recruits on the curve."""
    cv: ByYear = 1.0
    """The CV of their penalty, or a file with the columns `year` and `cv`."""
    weight: NonNegative = 1.0
    """The multiple of that penalty."""


class FirstNumbers(Penalty):
    """Numbers at age in the first year. Those of the youngest age are recruits like any others."""

    guess: Annotated[list[Positive], LIST] | None = None
    """One for each age. Default: back-calculated from the catches."""
    estimate: bool = True
    """`false` keeps the guesses."""
    centre: Literal["guess", "equilibrium"] = "guess"
    """Of the penalty: the guesses, or the equilibrium under the first year's mortality."""


class AsapTable(Table):
    """The Age Structured Assessment Program."""

    steepness: Guessed = "estimate"
    """Of the Beverton-Holt curve, from 0.2 to 1. At 1 the expected recruits are constant."""
    r0: Guessed | None = None
    """Unfished recruits. Default: `estimate`."""
    ssb0: Guessed | None = None
    """In place of `r0`: unfished SSB, with the last year's biology."""
    recruit_age: Annotated[int, Field(ge=0, le=20)] | None = None
    """Years from spawning to the youngest age. Default: that age. ASAP itself always has 1."""
    recruitment: AsapRecruitment = Field(default_factory=AsapRecruitment)
    first_numbers: FirstNumbers = Field(default_factory=FirstNumbers)
    highest_f: NonNegative = 5.0
    """A fleet's F above this is penalised."""
    fbar_weighting: Literal["none", "numbers", "biomass"] = "none"
    """The weight of each age in `fbar`."""
    yield_weights: Literal["fleets", "data"] = "fleets"
    """What a landed fish weighs in reference points and projections: its fleet's
    `catch_weight_at_age`, or as in ASAP itself that of `[data]`."""
    likelihood_constants: bool = False
    """Whether to add ASAP's constants. One of them depends on the stock-recruit curve."""
    reweighting: Literal["none", "francis"] = "none"
    """`francis` scales the sample sizes of each composition until its mean ages fit as well as
    those sizes imply."""

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.r0 is not None and self.ssb0 is not None:
            raise fault("ssb0", "`r0` is set too. Keep one of them.")
        return self


class AsapSettings(Settings):
    data: FleetData
    indices: dict[str, AsapIndex] = Field(default_factory=dict)
    fleets: dict[str, AsapFleet] = Field(default_factory=dict)
    """By name. Default: one, `fishery`, with the catch of `[data]`."""
    selectivity: dict[str, Selectivity] = Field(default_factory=dict)
    """Patterns by name, for fleets and indices."""
    asap: AsapTable = Field(default_factory=AsapTable)

    @property
    def only_fleet(self) -> AsapFleet:
        """That of a study without `[fleets]`."""
        return AsapFleet()

    @model_validator(mode="after")
    def _supported(self) -> Self:
        for key in ("landed_fraction", "landings_weight_at_age", "discard_weight_at_age"):
            if getattr(self.data, key) is not None:
                raise fault(f"data.{key}", "ASAP fits discards. Give them as a fleet's `discards`.")
        return self
