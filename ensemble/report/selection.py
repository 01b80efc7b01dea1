"""What all tables share: the scenarios that are asked for, and the headings of their columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..results.catalogue import SPECS
from ..results.columns import where
from .text.summary import n_weighted
from .text.units import unit_of
from .text.words import YIELDS, joint_basis, of_directed, quantity_name, targets

if TYPE_CHECKING:
    from ..results.results import Results

ENSEMBLE = "ensemble"


@dataclass(frozen=True)
class Selection:
    """`years` are those that `stock_history` shows; by default each tenth."""

    results: "Results"
    scenarios: Sequence[str]
    years: Sequence[int] | None = None

    def rows(self, table: str, **wanted: object) -> pd.DataFrame:
        """In the order of the scenarios."""
        rows = where(getattr(self.results, table), **wanted, scenario=list(self.scenarios))
        rank = {name: i for i, name in enumerate(self.scenarios)}
        rows = rows.sort_values("scenario", key=lambda names: names.map(rank), kind="stable")
        return rows.reset_index(drop=True)

    @cached_property
    def series(self) -> pd.DataFrame:
        return self.rows("series", run="base")

    @cached_property
    def basis(self) -> str:
        return joint_basis(where(self.results.status, scenario=list(self.scenarios))["basis"])

    @property
    def settings(self) -> dict[str, dict[str, Any]]:
        """Of each scenario but the ensemble."""
        known = self.results.manifest["scenarios"]
        return {name: known[name]["settings"] for name in self.scenarios if name != ENSEMBLE}

    @property
    def level(self) -> str:
        """Of the study's intervals, such as "95%"."""
        return f"{100 * self.results.manifest['ensemble']['interval']:g}%"

    @property
    def limits(self) -> tuple[str, str]:
        """The headings of an interval's ends."""
        return f"Lower {self.level}", f"Upper {self.level}"

    def headed(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Columns of a result table, under the headings that it declares for them."""
        b, f = targets(self.basis or "msy")
        spec = SPECS[table]
        return rows.rename(columns=lambda name: spec.heading(name, b=b, f=f, level=self.level))

    def label(self, quantity: str) -> str:
        """With its unit."""
        name = quantity_name(quantity, self.basis)
        if quantity in YIELDS:
            name += of_directed(self.results.manifest)
        return unit_of(self.results.manifest, quantity).label(name)

    def labels(self, quantities: Iterable[str]) -> list[str]:
        names = list(quantities)
        label_of = {name: self.label(name) for name in set(names)}
        return [label_of[name] for name in names]


def measure_of(results: "Results", scenario: str, kind: str) -> str | None:
    """The series that status divides by its target, for the `kind` "stock" or "f".

    The ensemble has one if all scenarios with weight agree on it.
    """
    names = [scenario]
    if scenario == ENSEMBLE:
        names = results.weights.loc[results.weights["weight"] > 0, "scenario"]
    measures = {results.manifest["scenarios"][name]["measures"].get(kind) for name in names}
    return measures.pop() if len(measures) == 1 else None


def with_ensemble(results: "Results", scenarios: Sequence[str]) -> list[str]:
    """The ensemble comes first, unless it is the study's only scenario over again."""
    if len(results.weights) > 1 and n_weighted(results) > 0:
        return [ENSEMBLE, *scenarios]
    return list(scenarios)


def side_by_side(labels: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A column for each scenario, even one that is named as a label is."""
    return pd.concat([labels, pd.DataFrame(columns, index=labels.index)], axis=1)
