"""What a recipe gives: tables with fixed columns, and notices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..tables.grid import listing

_ERRORS = ("", "_se_log", "_lower", "_upper")
_INDEX = ("value", "cv", "lower", "upper")

COLUMNS = {
    "indices": ("year", "index", "value", "cv"),
    "estimates": (
        *("year", "index", *_INDEX),
        *(kind + part for kind in ("absolute", "relative") for part in _ERRORS),
        *("se", "median", "reason"),
    ),
    "methods": ("index", "family", "unit", "scale", "grid", "errors", "status"),
    "models": (
        *("model", "part", "aic", "bic", "delta_aic", "delta_bic", "cv_mse", "cv_spearman"),
        *("chosen", "terms", "n", "k", "log_likelihood", "deviance", "sigma2", "status"),
    ),
    "smooths": ("model", "part", "term", "lambda", "edf", "knots"),
    "nominal": (
        *("year", "rows", "positive_rows", "catch", "effort", "ratio_of_sums", "mean_of_ratios"),
    ),
    "by_fleet": ("year", "index", "fleet", *_INDEX, "absolute", "absolute_se_log"),
    "by_stratum": ("index", "year", "stratum", "tows", "biomass", "variance"),
    "steps": ("model", "step", "term", "year", "relative"),
    "effects": (
        *("model", "part", "term", "variable", "level", "x", "within", "effect", "lower", "upper"),
    ),
    "residuals": ("model", "year", "q05", "q25", "median", "q75", "q95"),
    "quantiles": ("model", "normal", "residual"),
    "presence": ("model", "fitted", "observed", "rows"),
    "dropped": ("line", "reason"),
}


@dataclass(frozen=True, repr=False)
class IndexResults:
    """What `make_indices` returns. Each table is a DataFrame, and a CSV file of its name.

    docs/indices.md says what each holds.
    """

    name: str
    notices: list[str]
    indices: pd.DataFrame
    estimates: pd.DataFrame
    methods: pd.DataFrame
    models: pd.DataFrame
    smooths: pd.DataFrame
    nominal: pd.DataFrame
    by_fleet: pd.DataFrame
    by_stratum: pd.DataFrame
    steps: pd.DataFrame
    effects: pd.DataFrame
    residuals: pd.DataFrame
    quantiles: pd.DataFrame
    presence: pd.DataFrame
    dropped: pd.DataFrame

    @property
    def failed(self) -> list[str]:
        """The models that gave no index. `methods` says why."""
        return self.methods.loc[self.methods["status"] != "ok", "index"].tolist()

    def __repr__(self) -> str:
        return f"<IndexResults {self.name!r}: {', '.join(self.methods['index'])}>"


@dataclass
class Ledger:
    """Gathers the pieces of each table."""

    notices: list[str] = field(default_factory=list)
    pieces: dict[str, list[pd.DataFrame]] = field(
        default_factory=lambda: {name: [] for name in COLUMNS}
    )

    def add(
        self,
        table: str,
        piece: pd.DataFrame | Mapping[str, object] | Sequence[Mapping[str, object]],
        **labels: object,
    ) -> None:
        self.pieces[table].append(pd.DataFrame(piece).assign(**labels))

    def note(self, model: str, notices: list[str]) -> None:
        self.notices += [f"{model}: {notice}" for notice in notices]

    def table(self, name: str) -> pd.DataFrame:
        pieces = [piece.dropna(axis=1, how="all") for piece in self.pieces[name] if len(piece)]
        whole = pd.concat(pieces, ignore_index=True) if pieces else pd.DataFrame()
        return whole.reindex(columns=list(COLUMNS[name]))

    def close(self, name: str) -> IndexResults:
        self.add("indices", self.table("estimates").dropna(subset="value"))
        tables = {table: self.table(table) for table in COLUMNS}
        return IndexResults(name, list(dict.fromkeys(self.notices)), **tables)


def with_gaps(
    index: pd.DataFrame, years: np.ndarray, lost: Sequence[int] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """An index with a row for each of the years and the `lost` ones, and notices of its gaps."""
    table = pd.DataFrame({"year": np.union1d(years, lost).astype(int)}).merge(index, how="left")
    table["reason"] = table["reason"].fillna("no index: no row has a catch")
    table.loc[table["year"].isin(lost), "reason"] = "no index: every row was left out"
    gaps = table[table["reason"] != ""].groupby("reason", sort=False)["year"]
    return table, [f"in {listing(gap_years.tolist())}, {why}." for why, gap_years in gaps]
