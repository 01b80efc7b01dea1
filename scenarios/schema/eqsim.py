"""The `[reference_points.eqsim]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .fields import NUMBER, TEXT, NonNegative, Positive, Range, Table, by_shape, fault, refuse_keys

CurveName = Literal["segmented", "ricker", "beverton_holt"]
Correlation = Annotated[float, Field(gt=-1, lt=1)]
LogSd = Annotated[float, Field(ge=0, le=2)]


class GivenCurve(Table):
    """A stock-recruit curve that is taken as known, in the units of the data."""

    kind: CurveName
    """`a min(SSB, b)`, `a SSB exp(-b SSB)` or `a SSB / (1 + b SSB)`."""
    a: Positive
    """Median recruits per unit of SSB, at low SSB."""
    b: Positive
    """The break point, or the strength of density dependence."""
    sd: Annotated[NonNegative, Field(le=5)]
    """The sd of log recruits about the curve."""


class EqSim(Table):
    """Fmsy, its range, Fp05 and Flim from long runs with random recruits and advice error."""

    curves: Annotated[list[CurveName], Field(min_length=1)] = Field(
        default_factory=lambda: ["segmented", "ricker", "beverton_holt"]
    )
    """The stock-recruit curves, of which each replicate keeps the best. Default: all three."""
    break_point: Positive | None = None
    """The SSB at which the segmented curve breaks. Default: estimated."""
    given_curve: GivenCurve | None = None
    """One known curve in the place of the fitted ones."""
    recruitment_years: Range | None = None
    """The first and last years of the recruits that are paired with SSB. Default: all, up to the
    last catch."""
    without_years: list[int] = Field(default_factory=list)
    """Years whose recruits are left out of the fits."""
    rho: Annotated[
        Annotated[Correlation, NUMBER] | Annotated[Literal["estimate"], TEXT],
        by_shape('a number between -1 and 1, or "estimate"'),
    ] = "estimate"
    """The autocorrelation of log recruits about the curve."""
    biology: Literal["resampled", "mean"] = "resampled"
    """Each year takes the weights, maturity and M of one of `biology_years`, or their mean."""
    selectivity: Literal["resampled", "mean"] = "resampled"
    """Each year takes the selectivity and landed share of one of `selectivity_years`, or their
    mean. That of the landed share is weighted by the catch at age."""
    f_cv: LogSd = 0.212
    """The sd of each year's new error in log F."""
    f_phi: Correlation = 0.423
    """The autocorrelation of that error."""
    ssb_cv: LogSd = 0.0
    """The sd of the error in the log SSB that the advice rule sees."""
    f_lim_curve: Literal["segmented_at_b_lim", "same"] = "segmented_at_b_lim"
    """The curve behind Flim: a segmented one that breaks at Blim, or that of the other points."""
    assessment_uncertainty: bool = False
    """Whether each replicate takes its SSB, recruits and selectivity from its own draw of the
    assessment, and not from the estimate."""
    highest_f: Annotated[Positive, Field(le=20)] | None = None
    """The end of the grid of F. Default: each step's own, from a short trial run."""
    f_steps: Annotated[int, Field(ge=10, le=200)] = 40
    """The number of steps from zero to that F. They are equal if `highest_f` is given."""
    replicates: Annotated[int, Field(ge=100, le=20_000)] = 1000
    """The number of resamples, each with its own long run."""
    years: Annotated[int, Field(ge=20, le=2000)] = 200
    """The length of a run."""
    kept_years: Annotated[int, Field(ge=1, le=500)] = 50
    """Its last years, which are summarised."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kept_years >= self.years:
            raise fault("kept_years", f"give fewer than the {self.years} `years` of a run.")
        if self.replicates * self.kept_years * self.f_steps > 5e7:
            message = "replicates x kept_years x f_steps is over 50 million. Lower one of them."
            raise fault("replicates", message)
        if self.given_curve:
            given = self.model_fields_set & {"curves", "break_point"}
            refuse_keys(given, "`given_curve` is set too. Keep one of them.")
        if self.break_point and "segmented" not in self.curves:
            raise fault(
                "break_point", 'only a segmented curve has one. Add "segmented" to `curves`.'
            )
        return self
