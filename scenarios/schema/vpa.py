"""The `[vpa]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .ages import AgeData, AgeIndex, check_smoothing
from .fields import NUMBER, TEXT, Count, Positive, Table, by_shape, fault
from .runs import Runs
from .study import Settings

PENALTIES = tuple(step / 100 for step in range(1, 100))


class VpaTable(Table):
    """Tuned ridge VPA."""

    ridge: Annotated[
        Annotated[float, Field(ge=0, lt=1), NUMBER] | Annotated[Literal["retrospective"], TEXT],
        by_shape('a number from 0 to below 1, or "retrospective"'),
    ] = 0.0
    """The weight of the penalty on terminal F. `retrospective` takes the one of 0.01 to 0.99 with
    the smallest absolute Mohn's rho of SSB."""
    ridge_peels: Annotated[int, Field(ge=1, le=50)] = 5
    """The number of peels in that rho. A hindcast uses as many as leave five years of catch."""
    catch_sd: Annotated[float, Field(ge=0, le=2)] = 0.0
    """The log sd of the error of each catch at age. It widens the bootstrap's intervals, and
    changes no estimate."""
    plus_group: bool = True
    """Whether the oldest age holds all older fish."""
    recruitment: Literal["beverton_holt", "ricker", "smooth_hockey_stick", "none"] = "beverton_holt"
    """The curve that is fitted afterwards, for reference points and projections."""
    recruit_age: Annotated[int, Field(ge=0, le=20)] | None = None
    """Years from spawning to the youngest age. Default: the youngest age of the catch."""
    recruitment_smoothing: Positive | None = None
    """How widely the hockey stick's corner is rounded, in units of SSB. Required for that curve."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_smoothing(self.recruitment, self.recruitment_smoothing)
        return self


class VpaRuns(Runs):
    """Refits of each scenario. Each inherits every setting of its base fit."""

    bootstrap: Count = 200
    """The number of refits to resampled index residuals. They give the intervals and draws."""


class VpaSettings(Settings):
    data: AgeData
    indices: dict[str, AgeIndex] = Field(default_factory=dict)
    runs: VpaRuns = Field(default_factory=VpaRuns)  # pyright: ignore[reportIncompatibleVariableOverride]
    vpa: VpaTable = Field(default_factory=VpaTable)

    @property
    def n_tuning_fits(self) -> int:
        if self.vpa.ridge != "retrospective":
            return 0
        n_cuts = 1 + self.vpa.ridge_peels + self.runs.hindcast
        return len(PENALTIES) * n_cuts

    @model_validator(mode="after")
    def _not_sampled(self) -> Self:
        if self.method == "nuts":
            raise fault("method", 'a VPA has no states to sample. Use "laplace" for it.')
        return self
