"""A recipe from start to finish."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from . import diagnostics
from .design import DesignError, KnotSettings
from .fleets import add_fleets
from .grid import PredictionGrid, make_grid
from .parts import Part, combined, cross_validate, winners
from .recipe import CHOSEN, Recipe, variables_of
from .regression import FitError
from .rows import read_rows
from .schema import ModelTable
from .standardising import StandardisedIndex
from .swept_area import swept_area
from .tables import IndexResults, Ledger, with_gaps
from .terms import formula
from .variables import read_strata


def make(recipe: Recipe, progress: Callable[[str], object] = lambda _: None) -> IndexResults:
    """`progress` is told each model's name as its turn comes."""
    # Threads slow down the many small factorisations.
    with threadpool_limits(1):
        maker = _Maker(recipe)
        for name, model in recipe.settings.models.items():
            progress(name)
            maker.add(name, model)
        maker.choose()
    maker.ledger.notices = [recipe.without_folders(notice) for notice in maker.ledger.notices]
    return maker.ledger.close(recipe.settings.name)


class _Maker:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.ledger = Ledger()
        self.strata = read_strata(recipe, self.ledger.notices)
        self.rows, dropped = read_rows(recipe, self.strata, self.ledger.notices)
        self.ledger.add("dropped", dropped)
        self.ledger.add("nominal", diagnostics.nominal(self.rows))
        self.scores: list[dict[str, object]] = []
        # A fault in the last model's grid should not wait for the first model's bootstrap.
        self.grids: dict[str, PredictionGrid] = {}
        for name, model in recipe.settings.models.items():
            with self._blamed_on(name):
                if model.parts:
                    self.grids[name] = make_grid(recipe, model, self.rows, self.strata)

    def add(
        self, name: str, model: ModelTable, knots: Mapping[str, KnotSettings] | None = None
    ) -> None:
        """`knots` has each part's, for the chosen model, whose parts are already scored."""
        status = "ok"
        notices: list[str] = []
        if self.strata and model.family == "swept_area":
            table, parts = swept_area(
                self.recipe, self.rows, self.strata, model.efficiency, notices
            )
            self._add_index(name, table, notices)
            self.ledger.add("by_stratum", parts, index=name)
            if not table["value"].notna().to_numpy().any():
                status = "failed: no year has a total"
        else:
            try:
                with self._blamed_on(name):
                    self._standardise(name, model, knots)
            except FitError as error:
                status = f"failed: {error}"
                self.ledger.note(name, [f"no index was made: {error}."])
        errors = "formula"
        bootstrap = self.recipe.settings.bootstrap
        if bootstrap:
            errors = f"{bootstrap.replicates} bootstrap replicates by {bootstrap.groups or 'row'}"
        method = {"index": name, "family": model.family, "errors": errors, "status": status}
        method["unit"] = "biomass" if model.is_biomass else "relative"
        if model.parts:
            method |= {"scale": model.scale, "grid": self.grids[name].words}
        self.ledger.add("methods", [method])

    def choose(self) -> None:
        self.ledger.add("models", self.scores)
        table = self.ledger.table("models")
        by = self.recipe.settings.choice.by
        for name in ("aic", "bic"):
            table[f"delta_{name}"] = table[name] - table.groupby("part")[name].transform("min")
        best = winners(table, by) if by else {}
        table["chosen"] = table["part"].map(best.get) == table["model"]
        self.ledger.pieces["models"] = [table]
        if by and best.keys() == set(table["part"]):
            model = combined(self.recipe, best)
            models = self.recipe.settings.models
            parts = " and ".join(f"the {part} part of {name}" for part, name in best.items())
            self.ledger.note(CHOSEN, [f"by {by.replace('_', '-')}, this is {parts}."])
            with self._blamed_on(CHOSEN):
                self.grids[CHOSEN] = make_grid(self.recipe, model, self.rows, self.strata)
            self.add(CHOSEN, model, {part: models[name].knots for part, name in best.items()})
        elif by:
            self.ledger.add("methods", [{"index": CHOSEN, "status": "failed: a part has no score"}])
            self.ledger.note(CHOSEN, ["no index was made: no candidate has a score for a part."])

    @contextmanager
    def _blamed_on(self, name: str) -> Iterator[None]:
        try:
            yield
        except DesignError as error:
            is_in_recipe = name in self.recipe.settings.models
            key = ["models", name] if is_in_recipe else ["choice", "by"]
            raise self.recipe.origin.error(key, str(error)) from None

    def _standardise(
        self, name: str, model: ModelTable, knots: Mapping[str, KnotSettings] | None
    ) -> None:
        parts = {
            part: Part(part, terms, knots[part] if knots else model.knots, self.rows)
            for part, terms in model.parts.items()
        }
        if not knots:
            causes = [self._score(name, label, part) for label, part in parts.items()]
            failures = [cause for cause in causes if cause]
            if failures:
                raise FitError(failures[0])
        index = StandardisedIndex(self.recipe, model, self.rows, parts, self.grids[name])
        table = index.table(self.recipe.settings.bootstrap)
        self._add_index(name, table, index.notices)
        fleet = self.recipe.fleet
        if fleet and fleet in variables_of(model):
            add_fleets(self.ledger, name, index, fleet, self.strata)
        if not knots:
            self._add_steps(name, index)

    def _score(self, name: str, label: str, part: Part) -> str | None:
        """Enter a part in the tables. Returns the cause if it failed."""
        ledger = self.ledger
        score: dict[str, object] = {"model": name, "part": label, "terms": formula(part.terms)}
        self.scores.append(score)
        try:
            score.update(part.statistics(), status="ok")
        except FitError as error:
            score["status"] = f"failed: {error}"
            return f"in the {label} part, {error}"
        if part.separation:
            score["status"] = "infinite estimates"
            ledger.note(name, [part.separation.notice])
        try:
            score.update(cross_validate(self.recipe, part))
        except FitError as error:
            ledger.note(name, [f"the {label} part has no cross-validation: in a fold, {error}."])
        ledger.add("smooths", part.smooths(), model=name, part=label)
        for table in diagnostics.effects(part):
            ledger.add("effects", table, model=name, part=label)
        if part.is_logistic:
            ledger.add("presence", diagnostics.presence(part), model=name)
        else:
            by_year, quantiles = diagnostics.residuals(part)
            ledger.add("residuals", by_year, model=name)
            ledger.add("quantiles", quantiles, model=name)
        return None

    def _add_index(self, name: str, table: pd.DataFrame, notices: list[str]) -> None:
        table, gaps = with_gaps(table, self.rows.years, self.rows.lost_years)
        self.ledger.add("estimates", table, index=name)
        self.ledger.note(name, gaps + notices)

    def _add_steps(self, name: str, whole: StandardisedIndex) -> None:
        """The relative index as each term is added, to whichever parts have it."""
        order = list(dict.fromkeys(term for part in whole.parts.values() for term in part.terms))
        parts: dict[str, Part] = {}
        for step, term in enumerate(order, 1):
            for label, full in whole.parts.items():
                terms = tuple(other for other in full.terms if other in order[:step])
                if terms == full.terms:
                    parts[label] = full
                elif label not in parts or parts[label].terms != terms:
                    parts[label] = Part(label, terms, full.knots, self.rows)
            try:
                logs = StandardisedIndex(
                    self.recipe, whole.model, self.rows, parts, whole.grid
                ).logs()
            except (DesignError, FitError) as error:
                cause = str(error).rstrip(".")
                self.ledger.note(
                    name, [f"the step that adds `{term.label}` is not shown: {cause}."]
                )
                continue
            table = {"year": whole.grid.years, "relative": np.exp(logs - logs.mean())}
            self.ledger.add("steps", table, model=name, step=step, term=term.label)
