"""Several runs side by side: their ensembles' series, status and reference points, and settings.

Amounts are in the first run's units, and changes are from the first run.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ...results.columns import where
from ..selection import ENSEMBLE
from ..text.summary import n_weighted
from ..text.units import Unit, unit_of
from ..text.words import basis_name, joint_basis, lowered, quantity_name
from .differences import Runs, data, files, settings

SERIES = ("ssb", "biomass", "recruitment", "catch", "fbar", "harvest_rate")
SERIES += ("b_over_bmsy", "f_over_fmsy")
_STOCKS = ("ssb", "biomass", "b_over_bmsy")
_VALUES = ["estimate", "lower", "upper"]


class Comparison:
    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self.first = next(iter(runs))
        self.basis = joint_basis(self.status["basis"])
        declared = [results.manifest["units"] for results in runs.values()]
        self._units = {
            kind: next((units[kind] for units in declared if Unit.parse(units[kind]).text), "")
            for kind in ("biomass", "numbers")
        }

    def unit(self, quantity: str) -> Unit:
        return unit_of({"units": self._units}, quantity)

    def _factor(self, run: str, quantity: str) -> float:
        """NaN if the run's unit cannot be converted. One that is not declared is the others'."""
        declared = unit_of(self.runs[run].manifest, quantity)
        return declared.factor_to(self.unit(quantity)) or np.nan if declared.text else 1.0

    def _pooled(self, table: str, **wanted: object) -> pd.DataFrame:
        parts = [
            where(getattr(results, table), scenario=ENSEMBLE, **wanted).assign(run=run)
            for run, results in self.runs.items()
        ]
        return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)

    def _amounts(self, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        """In common units, with `change` as a share of the first run's estimate."""
        pairs = list(zip(rows["run"], rows["quantity"], strict=True))
        factors = {pair: self._factor(*pair) for pair in set(pairs)}
        values = rows[_VALUES].mul([factors[pair] for pair in pairs], axis=0)
        rows = pd.concat([rows[["run", *keys]], values], axis=1).dropna(subset="estimate")
        first = rows[keys].merge(where(rows, run=self.first), how="left")["estimate"].to_numpy()
        change = rows["estimate"] / np.where(first > 0, first, np.nan) - 1
        units = rows["quantity"].map(lambda quantity: self.unit(quantity).text)
        return rows.assign(change=change.where(rows["run"] != self.first), unit=units)

    @cached_property
    def series(self) -> pd.DataFrame:
        return self._amounts(self._pooled("series", run="base"), ["quantity", "year"])

    @cached_property
    def reference_points(self) -> pd.DataFrame:
        rows = self._pooled("reference_points")
        return self._amounts(rows.loc[rows["year"].isna()], ["quantity"])

    @cached_property
    def status(self) -> pd.DataFrame:
        rows = self._pooled("status", n_years=1)
        return rows.loc[:, ["run", *rows.columns.drop(["run", "scenario", "n_years"])]]

    def tables(self) -> dict[str, pd.DataFrame]:
        estimates = {name: getattr(self, name) for name in ("series", "status", "reference_points")}
        return estimates | self.differences

    @cached_property
    def differences(self) -> dict[str, pd.DataFrame]:
        return {table.__name__: table(self.runs) for table in (settings, files, data)}

    def revisions(self) -> pd.DataFrame:
        """Each run's values in the last year that it shares with the first."""
        rows = where(self.series, quantity=list(SERIES)).dropna(subset="change")
        return rows.groupby(["run", "quantity"], sort=False).tail(1)

    def sentences(self) -> Iterator[str]:
        for run, rows in self.status.groupby("run", sort=False):
            clauses = []
            for ratio in ("b_over_bmsy", "f_over_fmsy"):
                last = rows.dropna(subset=ratio).iloc[-1]
                name = quantity_name(ratio, last["basis"])
                clauses.append(f"{name} is {last[ratio]:.2f} in {last['year']}")
            yield f"{run}: {', and '.join(clauses)}."
        for run, rows in self.revisions().groupby("run", sort=False):
            stocks = [name for name in _STOCKS if name in set(rows["quantity"])]
            if not stocks:
                continue
            row = where(rows, quantity=stocks[0]).iloc[0]
            gap = f"{abs(row['change']):.1%} {'above' if row['change'] > 0 else 'below'}"
            if gap.startswith("0.0%"):
                gap = "the same as"
            yield (
                f"{run} puts {lowered(quantity_name(stocks[0], self.basis))} in {row['year']} at "
                f"{self.unit(stocks[0]).amount(row['estimate'])}, {gap} that of {self.first}."
            )
        counts = [len(self.differences[name]) for name in ("settings", "files")]
        yield "Settings that differ: {}. Input files that differ: {}.".format(*counts)
        yield from self._cautions()

    def _cautions(self) -> Iterator[str]:
        for run, results in self.runs.items():
            if not n_weighted(results):
                yield f"{run} has no ensemble, so only its settings and data are compared."
            for kind, quantity in (("biomass", "biomass"), ("numbers", "recruitment")):
                given = unit_of(results.manifest, quantity).text
                shown = self._units[kind]
                if where(results.series, quantity=quantity).empty:
                    continue
                factor = self._factor(run, quantity)
                if np.isnan(factor):
                    yield f"The {kind} of {run} is left out: {given} cannot be turned into {shown}."
                elif factor != 1:
                    yield f"The {kind} of {run} is converted from {given} to {shown}."
                elif shown and not given:
                    yield f"{run} declares no unit of {kind}. It is taken to be {shown}."
        bases = list(self.status["basis"].unique())
        if len(bases) > 1:
            names = "; ".join(map(basis_name, bases))
            yield f"The runs' status is against different targets: {names}."
        keys = self.differences["settings"].iloc[:, 1]
        if {"model", "data.fbar_ages"} & set(keys):
            yield "The models or the ages of mean F differ, so one name may not mean one thing."
