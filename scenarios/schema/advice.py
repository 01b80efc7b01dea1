"""The `[reference_points]` and `[projection]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .catch_advice import require_rising
from .eqsim import EqSim
from .fields import LIST, NUMBER, TEXT, NonNegative, Positive, Range, Table, by_shape, fault

Share = Annotated[float, Field(gt=0, lt=1)]
Years = Annotated[
    Annotated[int, Field(ge=1, le=500), NUMBER] | Annotated[Range, LIST],
    by_shape("a number of recent years, or the first and last years"),
]
YearsOrLast = Annotated[
    Annotated[int, Field(ge=1, le=500), NUMBER]
    | Annotated[Range, LIST]
    | Annotated[Literal["last"], TEXT],
    by_shape('a number of recent years, the first and last years, or "last"'),
]
Correlation = Annotated[
    Annotated[float, Field(gt=-1, lt=1), NUMBER] | Annotated[Literal["estimate"], TEXT],
    by_shape('a number between -1 and 1, or "estimate"'),
]
Yearly = Annotated[
    Annotated[NonNegative, NUMBER] | Annotated[list[NonNegative], LIST],
    by_shape("a number, or a list with one number for each projected year"),
]


class ReferencePoints(Table):
    """A window is a number of years up to the last catch, or its first and last years."""

    biology_years: Years = 5
    """The window over which weights, maturity and M are averaged."""
    selectivity_years: Years = 5
    """The window over which F at age is averaged."""
    recruitment_years: Years | None = None
    """The window of the mean recruitment that scales the proxy. Default: all years."""
    basis: Literal["auto", "proxy"] = "auto"
    """`auto` uses MSY where the stock-recruit curve supports it, and else the proxy."""
    proxy_spr: Share = 0.4
    """The proxy for Fmsy is the F that leaves this share of unfished SSB per recruit."""
    spr: list[Share] = Field(default_factory=lambda: [0.2, 0.3, 0.4], max_length=20)
    """Other shares for which to report F%SPR. Default: 0.2, 0.3 and 0.4."""
    max_extrapolation: Positive = 2.0
    """MSY from a stock-recruit curve is not used if Bmsy is over this multiple of the largest
    estimated stock. A proxy that is gets a notice."""
    stochastic: bool = False
    """Whether to find the MSY of a long run with process error as well."""
    recent_years: Annotated[int, Field(ge=2, le=500)] = 3
    """The number of years in the recent averages of status."""
    b_lim: Positive | None = None
    """The SSB below which recruitment is impaired, in the units of biomass."""
    b_pa: Positive | None = None
    """Default: `b_lim exp(1.645 s)`, where s is the se of log SSB in the last year, or 0.2 in a
    fit without errors."""
    b_pa_sd: Annotated[float, Field(gt=0, le=2)] | None = None
    """An s to use there in place of the fit's own, such as 0.2."""
    b_trigger: Positive | None = None
    """The SSB below which the advice rule lowers F. Default: `b_pa`."""
    eqsim: EqSim | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for key in ("b_pa", "b_pa_sd", "b_trigger"):
            if self.b_lim is None and getattr(self, key) is not None:
                raise fault(key, "this needs `b_lim`. Add it.")
        if self.b_pa is not None and self.b_pa_sd is not None:
            raise fault("b_pa_sd", "`b_pa` is set too. Keep one of them.")
        require_rising(self, "b_lim", "b_pa")
        require_rising(self, "b_lim", "b_trigger")
        return self


class ControlRule(Table):
    """A hockey stick: full F above the trigger, falling in a line to none at the limit."""

    f: NonNegative = 1.0
    """Full F, as a multiple of Fmsy."""
    trigger: Positive = 1.0
    """As a multiple of Bmsy."""
    limit: NonNegative = 0.0
    """As a multiple of Bmsy."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.trigger > 10:
            raise fault("trigger", "give a multiple of Bmsy, such as 1, and not a biomass.")
        if self.limit >= self.trigger:
            raise fault("limit", "give a number below `trigger`.")
        return self


class Projection(Table):
    """Options for the years after the last catch. With none given, the recent catch continues."""

    years: Annotated[int, Field(ge=1, le=500)] = 5
    """The number of years to project."""
    catch_fractions: list[NonNegative] = Field(default_factory=list)
    """Constant catches, as fractions of the recent mean."""
    recent_years: Annotated[int, Field(ge=1, le=500)] = 3
    """The number of years in that mean."""
    catches: list[Yearly] = Field(default_factory=list)
    """Given catches, in weight. Each option is a number, or a list by year."""
    f: list[Yearly] = Field(default_factory=list)
    """Given levels of Fbar, or of the harvest rate for a production model."""
    f_msy_fractions: list[NonNegative] = Field(default_factory=list)
    """Constant F, as multiples of each draw's Fmsy or its proxy."""
    control_rule: ControlRule | None = None
    interim_catch: NonNegative | None = None
    """The catch of the first projected year, whatever the option."""
    interim_f: NonNegative | None = None
    """Or that year's F."""
    process_error: bool = True
    """`false` leaves only the uncertainty of parameters, states and models."""
    deterministic: bool = False
    """`true` projects the estimate alone (if sampled, the posterior mean), without any error."""
    convention: Literal["each_draw", "sam"] = "each_draw"
    """`each_draw` meets a given F or catch in every draw. `sam` meets it in the median, by one
    multiple of each draw's own F, as the stockassessment package does. It also makes "last" the
    default selectivity, and "resampled" the default recruitment."""
    biology_years: YearsOrLast | None = None
    """The window of future weights, maturity, M and landed shares. "last" is the last assessed
    year, even if it has no catch. Default: that of the reference points."""
    selectivity_years: YearsOrLast | None = None
    """The window of future selectivity, in the same way."""
    recruitment_years: Years | None = None
    """Future recruits vary about this window's mean. Default: the stock-recruit curve, or the last
    ten years if there is none."""
    recruitment: Literal["lognormal", "resampled"] | None = None
    """Recruits are lognormal about that window's mean, or drawn from its years. Either takes the
    place of the stock-recruit curve."""
    recruitment_rho: Correlation | None = None
    """The correlation of those recruits from one year to the next; "estimate" takes the window's.
    It too takes the place of the curve."""
    catch_multiplier: Positive | None = None
    """Future removals over the catch that is set and reported. Default: the model's multiplier in
    the last year of catch, which is 1 unless `sam.catch_multiplier_years` has that year."""
    risks: list[Share] = Field(default_factory=lambda: [0.05, 0.1, 0.25, 0.5])
    """Levels of risk in the last year for which to find the largest constant catch. Default: 0.05,
    0.1, 0.25 and 0.5."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.interim_catch is not None and self.interim_f is not None:
            raise fault("interim_f", "`interim_catch` is set too. Keep one of them.")
        if self.years == 1 and (self.interim_catch, self.interim_f) != (None, None):
            raise fault("years", "the interim year is the first of these. Give 2 or more.")
        for key in ("catch_fractions", "catches", "f", "f_msy_fractions"):
            options = getattr(self, key)
            if len(options) > 50 or any(options.count(option) > 1 for option in options):
                raise fault(key, "give at most 50 options, and each only once.")
            if any(isinstance(option, list) and len(option) != self.years for option in options):
                raise fault(key, f"a list by year needs {self.years} numbers, as `years` says.")
        return self
