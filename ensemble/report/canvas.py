"""What all figures share: the scenarios shown, colours, labels and a grid of panels."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..results.columns import where
from .summary import targets

if TYPE_CHECKING:
    from ..results.results import Results

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MOST_PANELS = 24

_WIDTH = 10.0  # inches, as are all the sizes here
_LABELS = {
    "ssb": "SSB ({biomass})",
    "biomass": "Biomass ({biomass})",
    "catch": "Catch ({biomass})",
    "recruitment": "Recruits ({numbers})",
    "fbar": "Mean F (per year)",
    "harvest_rate": "Harvest rate (catch / biomass)",
    "b_over_bmsy": "Stock / {b}",
    "f_over_fmsy": "Fishing / {f}",
}


@dataclass(frozen=True)
class View:
    """`scenarios` are drawn in colour, and named."""

    results: "Results"
    scenarios: list[str]

    def rows(self, table: str, **wanted: Any) -> Any:
        """In the order of the scenarios."""
        rows = where(getattr(self.results, table), **{"scenario": self.scenarios, **wanted})
        rank = {name: i for i, name in enumerate(self.scenarios)}
        return rows.sort_values("scenario", key=lambda names: names.map(rank), kind="stable")

    def style(self, scenario: str) -> dict[str, Any]:
        dashes, colour = divmod(self.scenarios.index(scenario), len(COLOURS))
        return {"color": COLOURS[colour], "linestyle": ("-", "--", ":")[dashes % 3]}

    def key(self, rows: Any = None) -> dict[str, Any]:
        """Legend entries for the scenarios, or for those that have these rows."""
        names = (
            self.scenarios
            if rows is None
            else [s for s in self.scenarios if (rows["scenario"] == s).any()]
        )
        return {name: line(**self.style(name)) for name in names}

    def label(self, quantity: str) -> str:
        bases = set(self.results.status["basis"])
        b, f = targets(bases.pop() if len(bases) == 1 else "msy and proxy")
        return _LABELS.get(quantity, quantity).format(b=b, f=f, **self.results.manifest["units"])

    def stock(self, scenario: str) -> str:
        """The quantity that stands for a scenario's stock."""
        own = where(self.results.series, scenario=scenario, run="base")["quantity"]
        return own.iloc[0]

    @property
    def interval(self) -> str:
        return f"{100 * self.results.manifest['ensemble']['interval']:g}% interval"


class Kind(NamedTuple):
    draw: Callable[[View], Figure | None]  # None where the results have nothing to show
    caption: str
    section: str  # the key of the report's section that shows it


def line(**style: Any) -> Line2D:
    return Line2D([], [], **style)


def panels(
    count: int, columns: int, key: Mapping[str, Any], height: float = 2.0, left: float = 0.9
) -> tuple[Figure, list[Any]]:
    """Panels above a legend. Fixed margins draw in half the time of a layout engine."""
    columns = min(columns, count)
    rows, labels = math.ceil(count / columns), [shorten(label, 60) for label in key]
    across = max(min(int(110 / (max(map(len, labels), default=1) + 8)), 5), 1)
    bottom, top, gap = 0.65 + 0.22 * math.ceil(len(key) / across), 0.35, 0.8
    total = rows * height + (rows - 1) * gap + bottom + top
    width = (_WIDTH - left - 0.25 - 0.9 * (columns - 1)) / columns
    figure, axes = Figure(figsize=(_WIDTH, total)), []
    for i in range(count):
        row, column = divmod(i, columns)
        x, y = left + column * (width + 0.9), total - top - height - row * (height + gap)
        axis = figure.add_axes((x / _WIDTH, y / total, width / _WIDTH, height / total))
        axis.xaxis.set_major_locator(MaxNLocator(int(width * 1.2) + 1, steps=[1, 2, 5, 10]))
        axis.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axis.yaxis.set_major_formatter(compact())
        axes.append(axis)
    if key:
        figure.legend(key.values(), labels, loc="lower center", ncols=across, frameon=False)
    return figure, axes


def finish(axis: Any, title: str, y: str, x: str = "Year", from_zero: bool = True) -> None:
    axis.set_title(shorten(title, int(axis.get_position().width * 135)), y=1.0)
    axis.set(xlabel=x, ylabel=y.replace(" (", "\n(") if len(y) > 22 else y)
    if x.startswith("Year") or x == "Age":
        axis.xaxis.get_major_locator().set_params(integer=True)
        axis.xaxis.set_major_formatter("{x:.0f}")
    if from_zero:
        axis.set_ylim(bottom=0)


def band(axis: Any, rows: Any, colour: Any = "0.85", alpha: float = 1.0) -> Any:
    years = rows["year"].to_numpy(float)
    return axis.fill_between(
        years, rows["lower"], rows["upper"], color=colour, alpha=alpha, linewidth=0
    )


def compact() -> FuncFormatter:
    def text(value: float, _: Any) -> str:
        for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
            if size <= abs(value) < 1e3 * size:
                return f"{value / size:.4g}{suffix}"
        return f"{round(value, 14):.4g}"

    return FuncFormatter(text)


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def by_channel(rows: Any, extra: Sequence[str] = ()) -> dict[str, Any]:
    """The rows of each series and age, under its name."""
    groups = rows.groupby(["index", "age", *extra], dropna=False, sort=False)
    return {
        key[0] + ("" if own["age"].isna().all() else f", age {key[1]:.0f}"): own
        for key, own in groups
    }
