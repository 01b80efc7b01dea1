"""The `[asap]`, `[fleets]` and `[selectivity]` tables, and ASAP's `[data]` and `[indices]`."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from .ages import AgeData
from .fields import (
    LIST,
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
    fault,
    refuse_keys,
)
from .priors import PriorSetting
from .study import Index, Settings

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
ByYear = Annotated[
    Annotated[NonNegative, NUMBER] | Annotated[str, TEXT] | Annotated[File, TABLE],
    by_shape("a number, or the path of a file with a row for each year"),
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


class AsapFleet(Removed):
    """A fleet. Its own tables are of its landings."""

    ages: Range | None = None
    """The ages that its data cover. It kills fish of other ages too. Default: all."""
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
    directed: bool = True
    """`false` makes it bycatch, whose F stays as it is in reference points and projections."""
    discards: Discards | None = None


class AsapIndex(Index, Sampled):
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
    selectivity: str | None = None
    """A name from `[selectivity]`. Default: by age if it has a composition, and else 1."""
    fleet: str | None = None
    """In place of `selectivity`: the fleet whose selectivity it has in each year."""
    cv: ByYear | None = None
    """The known CV of the total, a file with a column headed `cv` or as the index is, or `"cv"`
    for the index's own column of that name."""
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


class AsapData(AgeData):
    """Tables by age and year, joined on their labels."""

    catch_at_age: Location | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    """Catch in numbers, if there is one fleet. Its ages are the model's."""
    ssb_weight_at_age: AtAge | None = None
    """Weight of a spawner. Default: `weight_at_age`."""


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
    data: AsapData
    indices: dict[str, AsapIndex] = Field(default_factory=dict)
    fleets: dict[str, AsapFleet] = Field(default_factory=dict)
    """By name. Default: one, `fishery`, with the catch of `[data]`."""
    selectivity: dict[str, Selectivity] = Field(default_factory=dict)
    """Patterns by name, for fleets and indices."""
    asap: AsapTable = Field(default_factory=AsapTable)

    @model_validator(mode="after")
    def _supported(self) -> Self:
        for key in ("landed_fraction", "landings_weight_at_age", "discard_weight_at_age"):
            if getattr(self.data, key) is not None:
                raise fault(f"data.{key}", "ASAP fits discards. Give them as a fleet's `discards`.")
        return self
