"""One model's index: its regressions, predicted on its grid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..tables.grid import listing
from .gram import Vector
from .grid import PredictionGrid
from .intervals import FEW_GROUPS, by_bootstrap, by_formula, index_table, redraw
from .parts import Part
from .prediction import DesignOnGrid, gradients, predict
from .recipe import Recipe
from .regression import FitError, Regression
from .rows import CatchRows, codes_of, is_factor, names_of
from .schema import BootstrapTable, ModelTable
from .separation import SeparatedRegression

_LEAST_SHARE = 0.8  # of a bootstrap's replicates, for the rest to stand for all


@dataclass
class StandardisedIndex:
    """Raises `DesignError` for a grid that cannot be estimated, and `FitError` for a failed fit."""

    recipe: Recipe
    model: ModelTable
    rows: CatchRows
    parts: Mapping[str, Part]
    grid: PredictionGrid
    notices: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.designs = {
            name: DesignOnGrid(part.design, self.grid) for name, part in self.parts.items()
        }
        self.fits = {name: part.fit for name, part in self.parts.items()}
        for name, fit in self.fits.items():
            self.designs[name].check(fit, self.recipe.fleet)
        if len(self.grid.years) < 2 and not self.model.is_biomass:
            raise FitError("a relative index needs two years with a catch")
        self.notices += self.grid.notices
        self.notices += [part.separation.notice for part in self.parts.values() if part.separation]

    def logs(self) -> Vector:
        return predict(self.designs, self.fits, self.model.scale == "link")

    def table(self, bootstrap: BootstrapTable | None = None) -> pd.DataFrame:
        shift = np.log(self.model.efficiency)
        logs = self.logs() - shift
        if bootstrap:
            columns = by_bootstrap(
                logs, self._add_separation_error(self._replicates(bootstrap)) - shift
            )
        else:
            slopes = gradients(self.designs, self.fits, self.model.scale == "link")
            covariances = [self.fits[part].covariance.of(slope) for part, slope in slopes.items()]
            columns = by_formula(logs, np.sum(covariances, axis=0))
        table = index_table(self.grid.years, columns, self.model.is_biomass).assign(reason="")
        self._withhold(table, ~np.isfinite(table["cv"].to_numpy()), "its error has no bound")
        if bootstrap:
            # Every replicate would give such a year the same rows.
            positive = self.rows.positive
            group = bootstrap.groups
            units = positive.groups[group] if group else np.arange(len(positive))
            by_year = pd.Series(units).groupby(positive.codes("year"))
            unit = f"`{group}`" if group else "row"
            cause = f"one {unit} has all the catch, so none can be redrawn"
            self._withhold(table, by_year.nunique().to_numpy() == 1, cause)
        return table

    @staticmethod
    def _withhold(table: pd.DataFrame, years: Bool[np.ndarray, " year"], cause: str) -> None:
        endings = ("cv", "se_log", "lower", "upper")
        errors = [name for name in names_of(table) if name.endswith(endings)]
        table.loc[years, errors] = np.nan
        table.loc[years, "reason"] = f"no CV: {cause}"

    def _replicates(self, bootstrap: BootstrapTable) -> Float[np.ndarray, "replicate year"]:
        """Rows are redrawn within their year and stratum, and groups from all of them."""
        rows = self.rows
        caught = rows.catch > 0
        units = np.arange(len(rows))
        pools = rows.codes("year")
        if bootstrap.groups:
            units = rows.groups[bootstrap.groups]
            pools = np.zeros(units.max() + 1, int)
            if len(pools) < FEW_GROUPS:
                self.notices.append(
                    f"with {len(pools)} of `{bootstrap.groups}` to redraw, the CVs are rough. "
                    f"Use {FEW_GROUPS} or more groups, such as trips."
                )
        elif "stratum" in rows.variables:
            pools = self._strata_by_year()
        logs = []
        variances = []
        failures = []
        n_with_gaps = 0
        for times in redraw(self.recipe.random("bootstrap"), pools, bootstrap.replicates):
            weights = times[units]
            try:
                if np.count_nonzero(rows.by_year(weights * caught)) < len(self.grid.years):
                    raise FitError("a year had no catch")
                fits = {
                    name: part.refit(weights if part.is_logistic else weights[caught])
                    for name, part in self.parts.items()
                }
                cells = self._grid_weights(bootstrap.groups, weights)
                logs.append(predict(self.designs, fits, self.model.scale == "link", cells))
                variances.append(fits["positive"].variance)
                n_with_gaps += self._has_gaps(fits, cells)
            except FitError as error:
                failures.append(str(error))
        causes = listing(list(dict.fromkeys(failures)))
        failed = f"{len(failures)} of {bootstrap.replicates} bootstrap replicates failed ({causes})"
        if len(logs) < _LEAST_SHARE * bootstrap.replicates:
            raise FitError(failed)
        if failures:
            self.notices.append(f"{failed}, and were left out.")
        if n_with_gaps:
            self.notices.append(
                f"{n_with_gaps} of {bootstrap.replicates} bootstrap replicates had no row for some "
                "cell of the grid, which then took its term's average effect."
            )
        if self.model.scale == "link":
            return np.array(logs)
        # Repeated rows are fitted too well, and their smaller sigma2 would lower the interval.
        return np.array(logs) + (self.fits["positive"].variance - np.mean(variances)) / 2

    def _strata_by_year(self) -> Int[np.ndarray, " row"]:
        """Each row's pool. A stratum with one row would never vary, so its year is one pool."""
        years = self.rows.codes("year")
        strata = self.rows.codes("stratum")
        count = strata.max() + 1
        pools = years * count + strata
        thin_years = np.unique(years[np.bincount(pools)[pools] == 1])
        if len(thin_years):
            self.notices.append(
                f"in {listing(self.rows.years[thin_years].tolist())}, a stratum has one row, so "
                "rows were redrawn from the whole year."
            )
        return np.where(np.isin(years, thin_years), years * count, pools)

    def _add_separation_error(self, logs: np.ndarray) -> np.ndarray:
        """A level whose rows are all alike is so in every replicate. Its error is added to them."""
        fit = self.fits.get("presence")
        if not isinstance(fit, SeparatedRegression):
            return logs
        slope = gradients(self.designs, self.fits, False)["presence"]
        variances, axes = np.linalg.eigh(fit.half_row_covariance.of(slope))
        root = axes * np.sqrt(variances.clip(0)) @ axes.T
        return logs + self.recipe.random("separation").standard_normal(logs.shape) @ root

    def _grid_weights(self, group: str | None, weights: Vector) -> list[Vector]:
        """Where the groups are also a term, each is on the grid as often as it was drawn."""
        cells = []
        for axis in self.grid.axes[1:]:
            on_axis = axis.weights
            if group and group in axis.frame and axis.is_observed and is_factor(axis.frame, group):
                times = np.zeros(len(self.rows.variables[group].cat.categories))
                times[self.rows.codes(group)] = weights
                on_axis = times[codes_of(axis.frame, group)]
                on_axis = on_axis / on_axis.sum()
            cells.append(on_axis)
        return cells

    def _has_gaps(self, fits: Mapping[str, Regression], cells: list[Vector]) -> bool:
        return any(
            fit.rank < self.fits[name].rank and self.designs[name].open_cell(fit, cells) is not None
            for name, fit in fits.items()
        )
