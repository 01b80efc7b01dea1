"""A stockassessment model in the package's own terms. A folder and a saved fit both give one."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float

from ...tables import AgeTable
from .config import Config
from .constraints import ScriptConstraints

TAG_COLUMNS = ("ReleaseY", "RecaptureY", "Yearclass", "Nscan", "R", "r", "Type")


class Kind(NamedTuple):
    """A table of biology: the stem of its file, and its name in a fit's `data`.

    `field` is the name of its states, where it is a process.
    """

    stem: str
    member: str
    by_fleet: bool = False
    field: str = ""


BIOLOGY = {
    "weight_at_age": Kind("sw", "stockMeanWeight", field="logSW"),
    "maturity_at_age": Kind("mo", "propMat", field="logitMO"),
    "natural_mortality": Kind("nm", "natMor", field="logNM"),
    "m_before_spawning": Kind("pm", "propM"),
    "catch_weight_at_age": Kind("cw", "catchMeanWeight", True, "logCW"),
    "f_before_spawning": Kind("pf", "propF", True),
    "landed_fraction": Kind("lf", "landFrac", True),
    "landings_weight_at_age": Kind("lw", "landMeanWeight", True),
    "discard_weight_at_age": Kind("dw", "disMeanWeight", True),
}
LANDINGS = ("landed_fraction", "landings_weight_at_age", "discard_weight_at_age")
"""These split the catch. The likelihood reads them only for an index of total landings."""


def fits_landings(config: Config) -> bool:
    return 4 in config.reals("keyBiomassTreat")


def left_out(cause: str) -> str:
    return f"Landings and discards are left out, which changes no estimate. The cause: {cause}"


@dataclass(frozen=True)
class OriginalFleet:
    """A catch fleet, a survey or a sum of catch fleets. An index without ages has one column."""

    kind: Literal["catch", "survey", "sum"]
    name: str
    years: tuple[int, ...]
    ages: tuple[int, ...] | None
    values: Float[np.ndarray, "year age"]  # NaN where missing
    weights: Float[np.ndarray, "year age"] | None = None  # NaN for a cell without one
    timing: float = 0.0
    parts: tuple[int, ...] = ()  # the rows of the fleets that a sum is of
    correlations: dict[int, Float[np.ndarray, "age age"]] = field(default_factory=dict)  # by year

    @property
    def observed_years(self) -> range:
        """From its first value to its last."""
        years = np.array(self.years)[(self.values > 0).any(1)]
        return range(years[0], years[-1] + 1) if len(years) else range(0)


@dataclass(frozen=True)
class Answer:
    """What the package made of the model."""

    version: str
    objective: float
    first_year: int
    ssb: Float[np.ndarray, " year"]


@dataclass(frozen=True)
class Original:
    """`fleets` are the rows of the settings' matrices. Tags, if there are any, have one more.

    `biology` has the keys of `BIOLOGY`, each with one table, or one for each catch fleet.
    """

    source: Path
    config: Config
    fleets: list[OriginalFleet]
    biology: dict[str, list[AgeTable]]
    tags: dict[str, Float[np.ndarray, " row"]] = field(default_factory=dict)
    constraints: ScriptConstraints = field(default_factory=ScriptConstraints)
    answer: Answer | None = None

    @property
    def n_rows(self) -> int:
        return len(self.fleets) + bool(self.tags)

    def unsplit(self) -> "Original":
        kept = {key: tables for key, tables in self.biology.items() if key not in LANDINGS}
        return replace(self, biology=kept)

    @property
    def discards(self) -> bool:
        """The package needs the tables of landings even where all is landed."""
        return any((table.values < 1).any() for table in self.biology.get("landed_fraction", ()))

    def rows(self, kind: str) -> list[int]:
        return [row for row, fleet in enumerate(self.fleets) if fleet.kind == kind]
