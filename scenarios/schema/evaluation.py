"""The `[evaluation]` and `[procedures]` tables."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from .fields import (
    LIST,
    NUMBER,
    TABLE,
    NonNegative,
    Positive,
    Range,
    Table,
    by_shape,
    fault,
    refuse_keys,
    suggestion,
)
from .harvest_rules import HarvestRule, RuleTuning

MOST_LAG = 6
Lag = Annotated[int, Field(ge=0, le=MOST_LAG)]
DataLag = Annotated[
    Annotated[Lag, NUMBER] | Annotated[dict[str, Lag], TABLE],
    by_shape("a number of years, or a table with one for `catch` or for each index"),
]
LONGEST_INTERVAL = 10
Intervals = dict[str, Annotated[int, Field(ge=1, le=LONGEST_INTERVAL)]]
Correlation = Annotated[float, Field(gt=-1, lt=1)]


class Estimator(Table):
    """What a procedure knows of the stock. Its `kind` alone may be given, as text."""

    model_config = ConfigDict(json_schema_extra={"type": ["object", "string"]})

    kind: Literal["perfect", "shortcut", "full", "empirical"]
    """The truth; the truth with an error; a refitted model; or only the indices."""
    sd: Annotated[float, Field(ge=0, le=3)] = 0.0
    """For `shortcut`: the sd of the log of its error."""
    autocorrelation: Correlation = 0.0
    """For `shortcut`: of its error, from year to year."""
    bias: Positive = 1.0
    """For `shortcut`: the median of the perceived stock over the true one."""
    scenario: str | None = None
    """For `full`: the scenario whose model is refitted. Required if the study has several."""

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        keys_of_kind = {"shortcut": {"sd", "autocorrelation", "bias"}, "full": {"scenario"}}
        unused = self.model_fields_set - {"kind", *keys_of_kind.get(self.kind, ())}
        refuse_keys(unused, f"the estimator `{self.kind}` does not use it. Remove it.")
        if self.kind == "shortcut" and "sd" not in self.model_fields_set:
            raise fault("sd", "a shortcut needs the sd of its error, such as 0.2. Add it.")
        return self


class Procedure(Table):
    """A management procedure: an estimator, a rule and limits on the total allowable catch."""

    estimator: Estimator
    rule: HarvestRule
    data_lag: DataLag | None = None
    """Replaces that of `[evaluation]`."""
    index_interval: Intervals = Field(default_factory=dict)
    """Replaces that of `[evaluation]`, for the indices that it names."""
    management_lag: Lag | None = None
    """A shorter one than that of `[evaluation]`."""
    interval: Annotated[int, Field(ge=1, le=50)] = 1
    """The years for which a TAC stands."""
    forecast: Literal["tac", "last_f", "none"] = "tac"
    """How the stock is carried to the TAC's year: under the TAC in force, at its last F, or not."""
    tac_change: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The largest fall and rise of the TAC, as in [-0.2, 0.25]."""
    tac_change_above: Positive | None = None
    """`tac_change` lapses when the perceived stock is below this. In the units of `trigger`."""
    smallest_change: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """A change of less than this share of the TAC is not made."""
    lowest_tac: NonNegative = 0.0
    """The TAC is never set below this."""
    highest_tac: Positive | None = None
    """Nor above this."""
    reopening_tac: Positive | None = None
    """The most that may follow a TAC of zero, to which no `tac_change` applies. Default: any."""
    tuning: RuleTuning | None = None

    @field_validator("estimator", mode="before")
    @classmethod
    def _named(cls, value: object) -> object:
        return {"kind": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        kind = self.estimator.kind
        rule = self.rule
        if self.tac_change and not -1 <= self.tac_change[0] <= 0 <= self.tac_change[1]:
            raise fault("tac_change", "give a fall and a rise as shares, as in [-0.2, 0.25].")
        if self.tac_change_above and (not self.tac_change or kind == "empirical"):
            raise fault("tac_change_above", "it needs `tac_change` and an estimate of the stock.")
        if self.highest_tac is not None and self.highest_tac < self.lowest_tac:
            raise fault("highest_tac", "give a number that is not below `lowest_tac`.")
        if rule.index and kind != "empirical":
            raise fault("estimator", 'this rule reads only an index. Use "empirical".')
        if kind == "empirical" and rule.reads_stock:
            raise fault("estimator", "this rule needs an estimate of the stock. Choose another.")
        if kind == "empirical" and "forecast" in self.model_fields_set:
            raise fault("forecast", "an empirical procedure has no stock to forecast. Remove it.")
        if self.index_interval and kind not in ("full", "empirical"):
            raise fault("index_interval", f"the estimator `{kind}` reads no index. Remove it.")
        if rule.relative and kind not in ("perfect", "full"):
            message = "only `perfect` and `full` have reference points. Give the rule in numbers."
            raise fault("estimator", message)
        searched = self.tuning.searched if self.tuning else {}
        for key, values in searched.items():
            if key not in rule.tunable:
                message = f"the rule has no number `{key}`. {suggestion(key, rule.tunable)}"
                raise fault("tuning", message)
            if not values:
                raise fault("tuning", f"`{key}` has no values. Add some.")
        return self


class Robustness(Table):
    """Another truth to try each procedure on. It is reported apart, and not used for tuning."""

    scenarios: Annotated[list[str], Field(min_length=1)] | None = None
    """Scenarios to draw from in equal shares, whatever their weights. Default: the ensemble."""
    recruitment: Positive = 1.0
    """A multiple of the recruits."""
    recruitment_years: Range | None = None
    """The first and last years of that multiple, counted from 1. Default: all."""
    catchability_creep: Annotated[float, Field(gt=-0.5, lt=0.5)] = 0.0
    """The share by which catchability rises in each year, unknown to the procedure."""
    creeping: Annotated[list[str], Field(min_length=1)] | None = None
    """The indices whose catchability creeps. Default: all."""
    unreported_catch: Annotated[float, Field(ge=0, le=5)] = 0.0
    """Taken on top of the reported catch, as a share of it."""

    @model_validator(mode="after")
    def _used(self) -> Self:
        for key, needs in (
            ("recruitment_years", "recruitment"),
            ("creeping", "catchability_creep"),
        ):
            if key in self.model_fields_set and needs not in self.model_fields_set:
                raise fault(key, f"it has no effect without `{needs}`. Add that.")
        return self


class Evaluation(Table):
    """A closed-loop test of the `[procedures]`. Year 1 is the first whose TAC they set."""

    years: Annotated[int, Field(ge=1, le=200)] = 20
    """The number of years whose TAC the procedures set."""
    replicates: Annotated[int, Field(ge=2, le=100_000)] = 1000
    """The number of simulated futures."""
    first_tac: Annotated[
        Annotated[NonNegative, NUMBER] | Annotated[list[NonNegative], LIST],
        by_shape("a number, or a list with one for each year of the management lag"),
    ]
    """The TAC in force before year 1, or a list for the years that are already decided."""
    periods: dict[str, Range] = Field(default_factory=dict)
    """The first and last years of each period to report on. `all` is always added."""
    management_lag: Lag = 1
    """The years from a decision to the first year of its TAC."""
    data_lag: DataLag | None = None
    """The years from a series' last value to a decision. Default: as in the real data."""
    index_interval: Intervals = Field(default_factory=dict)
    """By index, the years from one new value to the next. Default: as in the real data."""
    composition_interval: Intervals = Field(default_factory=dict)
    """By index, or for `catch`: 2 samples the ages of every second value. Default: as so far."""
    ended: list[str] = Field(default_factory=list)
    """Indices that get no new values."""
    implementation_bias: Positive = 1.0
    """The median of the catch over the TAC."""
    implementation_sd: Annotated[float, Field(ge=0, le=3)] = 0.0
    """The sd of the log of the catch over the TAC."""
    highest_f: Positive | None = None
    """The most that the fleet can fish. Default: as in projections."""
    b_lim_over_b_msy: Positive = 0.5
    """Blim as a multiple of each draw's Bmsy, if `reference_points.b_lim` is not given."""
    resampled: list[Literal["biology", "selectivity"]] = Field(default_factory=list)
    """What the truth takes, in each year, from one past year of its window. Biology and
    selectivity are drawn apart, and `perfect` and `shortcut` know those of the assessed year.
    Default: the means."""
    robustness: dict[str, Robustness] = Field(default_factory=dict)
    """Robustness sets by name."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = max(self.management_lag, 1)
        if isinstance(self.first_tac, list) and len(self.first_tac) != count:
            raise fault("first_tac", f"with this `management_lag`, a list needs {count} numbers.")
        for name, (first, last) in self.periods.items():
            if name == "all" or first < 1 or last > self.years:
                message = f"`{name}` must lie within years 1 to {self.years}, and not be `all`."
                raise fault("periods", message)
        for name, robustness in self.robustness.items():
            first, last = robustness.recruitment_years or (1, 1)
            if name == "reference" or first < 1 or last > self.years:
                message = f"`{name}` must keep to years 1 to {self.years}, and not be `reference`."
                raise fault("robustness", message)
        return self

    @property
    def every_period(self) -> dict[str, list[int]]:
        return self.periods | {"all": [1, self.years]}

    @property
    def n_steps(self) -> int:
        """The years that are simulated: those already decided, and then those that are managed."""
        return self.management_lag + self.years

    def most_refits(self, procedures: Iterable[Procedure]) -> int:
        """In the loops of all sets and trials. A search may end early."""
        count = 0
        for procedure in procedures:
            if procedure.estimator.kind == "full":
                n_trials = procedure.tuning.most_trials if procedure.tuning else 0
                n_loops = 1 + len(self.robustness) + n_trials
                n_decisions = len(range(0, self.years, procedure.interval))
                count += self.replicates * n_loops * n_decisions
        return count
