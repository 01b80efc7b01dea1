"""A procedure's `rule` and `tuning`."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .fields import NonNegative, Positive, Table, fault, refuse_keys

RECENT_YEARS = 20  # of each index, that a rule may read
OUTPUTS = ("catch", "f", "harvest_rate")
HALVINGS = 12  # of a range
_MOST_CELLS = 2000

# The keys that each kind needs, and those that it may have.
_KEYS = {
    "constant": ((), (*OUTPUTS, "relative")),
    "hockey_stick": (("trigger",), (*OUTPUTS, "limit", "minimum", "relative")),
    "ices": (("f", "trigger"), ("limit", "below_limit", "relative")),
    "index_slope": (("index", "gain"), ("years", "gain_down")),
    "index_target": (("index", "target"), ("years", "responsiveness")),
    "index_rate": (("index", "ratio"), ("years",)),
    "two_over_three": (("index",), ()),
    "custom": (("name",), ("parameters", "relative")),
}
_NOT_TUNED = ("relative", "below_limit", "index", "years", "name", "parameters")


class HarvestRule(Table):
    """From what is perceived to a catch. A rule on the stock has one of the first three numbers."""

    kind: Literal[
        "constant",
        "hockey_stick",
        "ices",
        "index_slope",
        "index_target",
        "index_rate",
        "two_over_three",
        "custom",
    ]
    """docs/evaluation.md gives each one's formula."""
    catch: NonNegative | None = None
    """The catch at or above the trigger."""
    f: NonNegative | None = None
    """Or the F there: Fbar, or the harvest rate for a production model."""
    harvest_rate: NonNegative | None = None
    """Or the catch over the stock there."""
    trigger: Positive | None = None
    """The stock below which fishing is reduced."""
    limit: NonNegative = 0.0
    """The stock at which a hockey stick reaches `minimum`. For `ices`, Blim."""
    minimum: NonNegative = 0.0
    """The output at or below the limit."""
    below_limit: Literal["line", "quarter", "greater"] = "line"
    """For `ices`: below `limit`, F stays on the line, is a quarter of `f`, or is the greater."""
    relative: bool = False
    """Whether the numbers are multiples of the estimator's own Fmsy, Bmsy and MSY."""
    index: str | None = None
    """The index that an empirical rule reads. One by age is summed."""
    years: Annotated[int, Field(ge=1, le=RECENT_YEARS)] | None = None
    """The number of its last years that are read. Default: 5 for a slope, and else 1."""
    gain: NonNegative | None = None
    """For `index_slope`: the change of the TAC for each unit of slope."""
    gain_down: NonNegative | None = None
    """The same for a falling index. Default: `gain`."""
    target: Positive | None = None
    """For `index_target`: the index at which the TAC stays as it is."""
    responsiveness: NonNegative = 1.0
    """For `index_target`: the power of the index over its target."""
    ratio: NonNegative | None = None
    """For `index_rate`: the TAC over the index."""
    name: str | None = None
    """For `custom`: the name under which the function was registered."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """For `custom`: numbers that the function gets by keyword."""

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        needed, optional = _KEYS[self.kind]
        unused = self.model_fields_set - {"kind", *needed, *optional}
        refuse_keys(unused, f"the rule `{self.kind}` does not use it. Remove it.")
        for key in needed:
            if getattr(self, key) is None:
                raise fault(key, f"the rule `{self.kind}` needs it. Add it.")
        if "catch" in optional and sum(getattr(self, key) is not None for key in OUTPUTS) != 1:
            raise fault("kind", "give exactly one of `catch`, `f` and `harvest_rate` beside it.")
        if self.trigger is not None and self.limit >= self.trigger:
            raise fault("limit", "give a number below `trigger`.")
        if self.relative and (self.trigger or 0) > 10:
            raise fault("trigger", "with `relative`, give a multiple of Bmsy and not a biomass.")
        if self.kind == "ices" and (self.below_limit != "line") != (self.limit > 0):
            raise fault("below_limit", "`quarter` and `greater` need `limit`, and `line` has none.")
        if self.kind == "index_slope" and self.years == 1:
            raise fault("years", "a slope needs 2 or more.")
        return self

    @property
    def output(self) -> str | None:
        return next((key for key in OUTPUTS if getattr(self, key) is not None), None)

    @property
    def reads_stock(self) -> bool:
        return self.output is not None and (self.kind, self.output) != ("constant", "catch")

    @property
    def tunable(self) -> list[str]:
        keys = [key for part in _KEYS[self.kind] for key in part if key not in _NOT_TUNED]
        keys = [key for key in keys if key not in OUTPUTS or key == self.output]
        return [*keys, *self.parameters]

    def values_with(self, numbers: Mapping[str, float]) -> dict[str, Any]:
        """The table with some of its `tunable` numbers changed."""
        values = self.model_dump(exclude_unset=True)
        if self.kind == "custom":
            return values | {"parameters": self.parameters | dict(numbers)}
        return values | dict(numbers)


class RuleTuning(Table):
    """A search of a rule's numbers, by `grid` or within a `range`, on the same random numbers."""

    grid: dict[str, list[float]] = Field(default_factory=dict)
    """Values of each number. The most catch wins, of those with `statistic` at most `target`."""
    range: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] = Field(
        default_factory=dict
    )
    """Or the ends of one number, between which `statistic` is brought to `target`."""
    statistic: Literal[
        "risk_1", "risk_2", "risk_3", "p_green", "p_red", "b_over_bmsy", "f_over_fmsy", "closed"
    ] = "risk_3"
    """One of `evaluation.csv`."""
    target: NonNegative = 0.05
    """Its wanted value. On a grid, `p_green` and `b_over_bmsy` must be at least this."""
    period: str = "all"
    """The period of the statistic and of the catch."""
    tolerance: Positive = 0.01
    """A search of a range stops this near the target, or after 12 halvings."""

    @model_validator(mode="after")
    def _one_search(self) -> Self:
        if bool(self.grid) == bool(self.range) or len(self.range) > 1:
            raise fault("grid", "give either `grid`, or `range` with the ends of one number.")
        if math.prod(map(len, self.grid.values())) > _MOST_CELLS:
            raise fault("grid", f"give at most {_MOST_CELLS:,} combinations.")
        if self.grid and "tolerance" in self.model_fields_set:
            raise fault("tolerance", "a grid has none. Remove it.")
        if self.statistic != "risk_3" and "target" not in self.model_fields_set:
            raise fault("target", f"say what `{self.statistic}` should be. Add it.")
        if not self.statistic.endswith("msy") and self.target > 1:
            raise fault("target", "give a share, such as 0.6, and not a percentage.")
        return self

    @property
    def searched(self) -> dict[str, list[float]]:
        return self.grid or self.range

    @property
    def most_trials(self) -> int:
        """With the confirmation."""
        return 1 + (math.prod(map(len, self.grid.values())) if self.grid else 2 + HALVINGS)
