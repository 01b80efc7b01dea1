"""The `[runs]` and `[nuts]` tables."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from .fields import Count, Positive, Table, flattened

MIN_SIMULATIONS = 19  # the fewest whose range is a 90% interval


class Runs(Table):
    """Refits of each scenario. Each inherits every setting of its base fit."""

    retrospective: Count = 0
    """The number of peels."""
    peel: Literal["by_year", "by_series"] = "by_year"
    """What a peel cuts: the last years of the assessment, or as SAM does the last years of each
    series, even of one that ended earlier."""
    hold_in_peels: list[str] = Field(default_factory=list)
    """Parameters, named as in `parameters.csv`, that retrospective peels keep at the base
    estimate. A hindcast's peels estimate them."""
    retrospective_bootstrap: Count = 0
    """The number of simulations that show how large Mohn's rho and forecast rho are by chance.
    Each repeats the base fit and its peels, with the base fit's settings. Give 19 or more."""
    bootstrap: Count = 0
    """The number of refits to new observation noise about the base fit's states."""
    refit_errors: bool = True
    """`false` gives bootstrap and simulation refits no Hessian and no standard errors, which saves
    about half of their time."""
    hindcast: Count = 0
    """The number of peels from which the stock and each index are forecast, up to the last year."""
    jitter: Count = 0
    """The number of fits from random starts. A better optimum becomes the base fit."""
    jitter_sd: Positive = 0.5
    """The sd of those starts about the estimates, on the log or logit scale."""
    leave_one_out: bool = False
    """Whether to refit without each index in turn."""
    profile: dict[str, list[float]] = Field(default_factory=dict)
    """Values at which to refit, for a parameter named as in `parameters.csv`, for
    `natural_mortality`, or for any study key such as `sam.survival_sd`."""
    self_test: Count = 0
    """The number of stocks simulated from this scenario and refitted by it."""
    cross_test: Count = 0
    """The number of stocks simulated from this scenario and refitted by every scenario that can
    use their data. The ensemble is tested too."""
    simulate: Literal["observations", "process"] = "observations"
    """What is new in a self or cross test: the observation noise alone, or the states as well."""

    @field_validator("profile", mode="before")
    @classmethod
    def _dotted(cls, value: object) -> object:
        if not isinstance(value, dict):
            return value
        return {".".join(path): entry for path, entry in flattened(value).items()}

    @field_validator("retrospective_bootstrap")
    @classmethod
    def _enough(cls, value: int) -> int:
        if 0 < value < MIN_SIMULATIONS:
            raise ValueError(f"give 0, or at least {MIN_SIMULATIONS}")
        return value


class Nuts(Table):
    """How long `method = "nuts"` samples. Every fit has eight chains."""

    effective_size: Annotated[int, Field(ge=400, le=1_000_000)] | None = None
    """Sampling stops when every parameter has this effective sample size. Default: 8,000, or 1,000
    for a model with over 200 parameters and states."""
    max_draws: Annotated[int, Field(ge=100, le=1_000_000)] = 10_000
    """Or when each chain has this many draws. A fit that then fails a check gets three times as
    many."""
    warmup: Annotated[int, Field(ge=300, le=100_000)] = 500
    """Iterations of each chain that tune the sampler and are not kept."""
    target_accept: Annotated[float, Field(ge=0.5, lt=1)] = 0.85
    """The acceptance rate that the step size aims at. It is raised after divergences."""
