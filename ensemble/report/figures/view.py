"""The results as a figure sees them: the scenarios shown, their rows as arrays, and labels."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from ...results.catalogue import type_of
from ...results.catalogue.spec import ColumnType
from ...results.columns import where
from ..selection import ENSEMBLE, Selection, measure_of
from ..text.units import Unit, unit_of
from ..text.words import quantity_name, targets

if TYPE_CHECKING:
    from ...results.results import Results

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")

Part = dict[str, np.ndarray]
"""The numbers of some rows of a table, by column."""

Style = dict[str, Any]
"""Matplotlib's keywords for a mark."""

Legend = dict[str, Artist]
"""The mark of each entry, by its text."""

_NAMES = {
    "numbers": "Numbers",
    "fbar": "Mean F (per year)",
    "fishing_mortality": "F (per year)",
    "harvest_rate": "Harvest rate (catch / biomass)",
    "b_over_bmsy": "Stock / {b}",
    "f_over_fmsy": "Fishing / {f}",
    "depletion": "Depletion (stock / unfished)",
}


class AxisLabel(str):
    """The text of an axis. It keeps its parts, so that the unit can be scaled to the ticks."""

    name: str
    unit: Unit

    @classmethod
    def of(cls, name: str, unit: Unit) -> "AxisLabel":
        label = cls(unit.label(name))
        label.name = name
        label.unit = unit
        return label


class TargetNames(NamedTuple):
    """The reference points that a scenario's status uses."""

    stock: str
    unfished: str
    f: str
    catch: str


@dataclass(frozen=True)
class FigureView:
    """`scenarios` are drawn in colour, and named. They are `chosen` if the user listed them."""

    results: "Results"
    scenarios: list[str]
    chosen: bool = False
    _shown: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    def few(self, most: int) -> list[str]:
        """For a figure with panels for each scenario: the heaviest, or all that were chosen."""
        return self.scenarios if self.chosen else self.scenarios[:most]

    def few_with_ensemble(self, most: int) -> list[str]:
        """The ensemble comes first, unless the scenarios were chosen or there is but one."""
        if len(self.scenarios) > 1 and not self.chosen:
            return [ENSEMBLE, *self.few(most)]
        return self.few(most)

    def rows(self, table: str, **wanted: object) -> pd.DataFrame:
        """In the order of the scenarios, and then the ensemble's if they are asked for."""
        if table not in self._shown:
            self._shown[table] = Selection(self.results, [*self.scenarios, ENSEMBLE]).rows(table)
        wanted.setdefault("scenario", self.scenarios)
        return where(self._shown[table], **wanted)

    @cached_property
    def base(self) -> dict[tuple[str, str], Part]:
        """The series of every base fit and of the ensemble, by scenario and quantity."""
        return split(where(self.results.series, run="base"), "scenario", "quantity")

    @cached_property
    def points(self) -> dict[tuple[str, str], Part]:
        """The reference points of the scenarios shown and of the ensemble, one row each."""
        rows = self.rows("reference_points", scenario=[*self.scenarios, ENSEMBLE])
        return split(rows.loc[rows["year"].isna()], "scenario", "quantity")

    @cached_property
    def bases(self) -> dict[str, str]:
        """What the status of each scenario is measured against."""
        rows = self.results.status.drop_duplicates("scenario")
        return dict(zip(rows["scenario"], rows["basis"], strict=True))

    @property
    def subject(self) -> str:
        """Of a figure that shows one thing: the ensemble, or the one scenario that is shown."""
        return self.scenarios[0] if len(self.scenarios) == 1 else ENSEMBLE

    @property
    def coverage(self) -> float:
        return self.results.manifest["ensemble"]["interval"]

    @property
    def interval(self) -> str:
        return f"{100 * self.coverage:g}% interval"

    def style(self, scenario: str) -> Style:
        if scenario == ENSEMBLE:
            return {"color": "black", "linestyle": "-"}
        return nth_style(self.scenarios.index(scenario))

    def key(self, rows: pd.DataFrame | None = None) -> Legend:
        """Legend entries for the scenarios, or for those that have these rows."""
        present = self.scenarios if rows is None else set(rows["scenario"].unique())
        return {name: line(**self.style(name)) for name in self.scenarios if name in present}

    def label(self, quantity: str, name: str | None = None) -> AxisLabel:
        """With the unit of `quantity`, and its usual name unless another is given."""
        bases = set(self.bases.values())
        b, f = targets(bases.pop() if len(bases) == 1 else "msy and proxy")
        usual = _NAMES[quantity].format(b=b, f=f) if quantity in _NAMES else quantity_name(quantity)
        return AxisLabel.of(name or usual, unit_of(self.results.manifest, quantity))

    def stock(self, scenario: str) -> str:
        """The quantity that stands for a scenario's stock."""
        return next(quantity for name, quantity in self.base if name == scenario)

    def targets(self, scenario: str) -> TargetNames | None:
        basis = self.bases.get(scenario)
        if basis == "msy":
            return TargetNames("b_msy", "b0", "f_msy", "msy")
        if basis and "msy" not in basis:
            return TargetNames("b_proxy", "b0_proxy", "f_proxy", "yield_proxy")
        return None

    def numerator(self, scenario: str, ratio: str) -> str | None:
        """The series that `b_over_bmsy` or `f_over_fmsy` is a multiple of, if there is one."""
        series = measure_of(self.results, scenario, "stock" if ratio == "b_over_bmsy" else "f")
        return series if (scenario, series) in self.base else None

    def draws(self, quantity: str, scenario: str, years: ArrayLike | None = None) -> np.ndarray:
        """By draw, and by year if `years` are listed. Empty if there are none."""
        stored = self.results.draws
        names = stored.indexes.get("scenario", [])
        if quantity not in stored or scenario not in names:
            return np.zeros(0)
        values = stored.variables[quantity].values[
            :, :, stored.indexes["scenario"].get_loc(scenario)
        ]
        values = values.reshape(-1, *values.shape[2:])
        if years is None:
            return values.astype(float)
        return values[:, np.asarray(years, int) - stored.indexes["year"][0]].astype(float)


def split(rows: pd.DataFrame, *keys: str) -> dict[Any, Part]:
    """The rows that share a key, in the order of their first. Far faster than `groupby`."""
    places: dict[Any, list[int]] = {}
    labels = [rows[key].tolist() for key in keys]
    for i, key in enumerate(zip(*labels, strict=True) if len(keys) > 1 else labels[0]):
        places.setdefault(key, []).append(i)
    names = [name for name in rows.columns if type_of(name) is not ColumnType.TEXT]
    numbers = np.array([rows[name].to_numpy(float, na_value=np.nan) for name in names])
    return {
        key: dict(zip(names, numbers[:, positions], strict=True))
        for key, positions in places.items()
    }


def nth_style(i: int) -> Style:
    dashes, colour = divmod(i, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[dashes % 3]}


def line(**style: Any) -> Line2D:
    return Line2D([], [], **style)
