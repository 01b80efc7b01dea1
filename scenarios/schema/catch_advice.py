"""The `[advice]` table."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from .fields import NonNegative, Positive, Table, fault

_MOST_OPTIONS = 50


class Advice(Table):
    """The catch-scenario table of the year after the intermediate one. It needs
    `reference_points.b_lim`, and takes its assumptions from `[projection]`."""

    f_msy: Positive | None = None
    """The F of the advice rule. Default: EqSim's, or without it the Fmsy or proxy of status."""
    f_msy_lower: Positive | None = None
    """The lower end of Fmsy's range. Default: EqSim's, or no such option."""
    f_msy_upper: Positive | None = None
    """Its upper end, with the same default."""
    f_pa: Positive | None = None
    """Default: EqSim's Fp05, or no such option."""
    f_lim: Positive | None = None
    """Default: EqSim's, or no such option."""
    tac: Positive | None = None
    """The total allowable catch of the intermediate year, in weight."""
    previous_advice: Positive | None = None
    """The catch that was advised for that year."""
    tac_changes: list[Annotated[float, Field(ge=-1, le=10)]] | None = None
    """Options that change `tac` by these shares. Default: -0.15 and 0.15."""
    f: list[NonNegative] = Field(default_factory=list)
    """Further options: levels of F."""
    catches: list[NonNegative] = Field(default_factory=list)
    """Further options: catches, in weight."""
    landings: list[NonNegative] = Field(default_factory=list)
    """Further options: landings, in weight."""
    ssb: list[Positive] = Field(default_factory=list)
    """Further options: the median SSB to leave for the year after."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("tac_changes", "f", "catches", "landings", "ssb"):
            options = getattr(self, key) or []
            if len(options) > _MOST_OPTIONS or len(set(options)) < len(options):
                raise fault(key, f"give at most {_MOST_OPTIONS} options, and each only once.")
        if self.tac is None and self.tac_changes:
            raise fault("tac_changes", "these are changes of `tac`. Add it.")
        require_rising(self, "f_msy_lower", "f_msy", "f_msy_upper")
        require_rising(self, "f_pa", "f_lim")
        return self


def require_rising(table: Table, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    for low, high in pairwise(given):
        if getattr(table, low) > getattr(table, high):
            raise fault(high, f"this is below `{low}`. Correct one of them.")
