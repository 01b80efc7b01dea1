"""The keys of `[sam]` that estimate biology: M as a parameter, and tables as processes."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from .fields import LIST, NUMBER, Groups, Table, by_shape, fault
from .priors import Parameter, Parameters

_GroupOrFleet = Annotated[
    Annotated[int, Field(ge=0), NUMBER] | Annotated[Groups, LIST],
    by_shape("a number, or for a fleet a list with one number for each age"),
]


class Process(Table):
    use: bool = True
    """False takes the table as known, for a level of a grid."""
    mean: Parameters = "estimate"
    """The value about which each age varies, in the table's units."""
    mean_groups: Groups | None = None
    """Ages that share a mean. Default: each has its own."""
    process_sd: Parameters = "estimate"
    """The sd that the process would have without links."""
    year_link: Parameters = "estimate"
    """How strongly an age is tied to the same age in the next year."""
    cohort_link: Parameters = "estimate"
    """How strongly a cohort is tied to itself in the next year."""
    plus_group_link: Parameters = 0.0
    """A further tie between the years of the oldest age."""


class LogProcess(Process):
    """The table is measured with lognormal errors and may have blanks. Its true values are a
    process over ages and years."""

    observation_sd: Parameters = "estimate"
    """The sd of the log of the table about the process."""
    observation_sd_groups: Groups | None = None
    """Ages that share that sd. Default: all."""


class CatchWeightProcess(Process):
    """As `weight_process`, with a process for each fleet. A list of `process_sd` or of a link has
    one entry for each fleet."""

    mean_groups: list[_GroupOrFleet] | None = None  # pyright: ignore[reportIncompatibleVariableOverride]
    """Ages that share a mean within a fleet; or a list for each fleet, whose numbers are shared
    between fleets. Default: each age has its own."""
    observation_sd: Parameters = "estimate"
    """The sd of the log of the table about the process."""
    observation_sd_groups: list[_GroupOrFleet] | None = None
    """As `mean_groups`. Default: all ages of a fleet share."""


class MaturityProcess(Process):
    """Maturity is measured with beta errors and may have blanks. Its true logits are a process
    over ages and years."""

    precision: Parameter = "estimate"
    """The sum of the beta distribution's shapes, like a sample size. Estimates end at 1000."""


PROCESSES = {
    "natural_mortality": "natural_mortality",
    "weight": "weight_at_age",
    "catch_weight": "catch_weight_at_age",
    "maturity": "maturity_at_age",
}
"""The key in `[data]` of the table that each `NAME_process` models."""


class BiologyKeys(Table):
    natural_mortality: Parameters | None = None
    """M itself, the same in all years. `data.natural_mortality` then gives only its start."""
    natural_mortality_multiplier: Parameters = 1.0
    """A multiple of `data.natural_mortality`."""
    natural_mortality_groups: Groups | None = None
    """Ages that share that M or multiple. Default: all."""
    natural_mortality_process: LogProcess | None = None
    weight_process: LogProcess | None = None
    catch_weight_process: CatchWeightProcess | None = None
    maturity_process: MaturityProcess | None = None

    @property
    def processes(self) -> dict[str, Process]:
        """Those in use."""
        tables = {name: getattr(self, f"{name}_process") for name in PROCESSES}
        return {name: table for name, table in tables.items() if table and table.use}

    @model_validator(mode="after")
    def _one_mortality(self) -> Self:
        keys = {"natural_mortality", "natural_mortality_multiplier"}
        if self.natural_mortality_groups and not keys & self.model_fields_set:
            message = "this has no effect alone. Add `natural_mortality` or its `_multiplier`."
            raise fault("natural_mortality_groups", message)
        reads_table = (
            self.natural_mortality_multiplier != 1 or "natural_mortality" in self.processes
        )
        if self.natural_mortality is not None and reads_table:
            raise fault(
                "natural_mortality",
                "this replaces the table, so it cannot have a `natural_mortality_multiplier` or a "
                "`natural_mortality_process`. Keep one of them.",
            )
        return self
