"""A model's two regressions, of log CPUE and of the chance of a catch, and the best of each."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy.special import expit

from .design import Design, KnotSettings, Matrix
from .gram import Vector
from .recipe import Recipe, variables_of
from .regression import Regression
from .rows import CatchRows
from .schema import ModelTable
from .separation import Factor, SeparatedRegression, Separation, find_separation
from .terms import RegressionTerm

CRITERIA = {"aic": "aic", "bic": "bic", "cross_validation": "cv_mse"}


class Part:
    """`name` is "positive" or "presence". Nothing is fitted until it is asked for."""

    def __init__(
        self, name: str, terms: tuple[RegressionTerm, ...], knots: KnotSettings, rows: CatchRows
    ) -> None:
        self.terms = terms
        self.knots = knots
        self.is_logistic = name == "presence"
        if self.is_logistic:
            self.response = (rows.catch > 0).astype(float)
        else:
            rows = rows.positive
            self.response = np.log(rows.catch) - np.log(rows.effort)
        self.rows = rows
        self.design = Design(terms, rows.variables, knots)
        self.matrix = Matrix(self.design, rows.variables)

    @cached_property
    def fit(self) -> Regression:
        return self._fit(np.ones(len(self.rows)), self.separation)

    @cached_property
    def separation(self) -> Separation | None:
        return self._separate(np.ones(len(self.rows)))

    def refit(self, weights: Vector) -> Regression:
        return self._fit(weights, self._separate(weights), self.fit.coefficients)

    def statistics(self) -> dict[str, float]:
        """As R gives them. Infinite logits are at their limit, where their rows fit exactly."""
        fit = self.fit
        n = len(self.rows)
        deviance = fit.deviance
        if self.is_logistic:
            k = fit.degrees
            misfit = deviance
        else:
            k = fit.degrees + 1  # the variance
            misfit = n * (math.log(2 * math.pi * deviance / n) + 1)
        return {
            "aic": misfit + 2 * k,
            "bic": misfit + k * math.log(n),
            "n": n,
            "k": k,
            "log_likelihood": -misfit / 2,
            "deviance": deviance,
            "sigma2": np.nan if self.is_logistic else fit.variance,
        }

    def smooths(self) -> list[dict[str, str | float]]:
        blocks = [block for block in self.design.blocks if block.knots is not None]
        return [
            {
                "term": block.term.label,
                "lambda": weight,
                "edf": block.width - 1 - taken,
                "knots": " ".join(f"{knot:.10g}" for knot in np.asarray(block.knots)),
            }
            for block, weight, taken in zip(
                blocks, self.fit.lambdas, self.fit.shrinkage, strict=True
            )
        ]

    def _fit(
        self, weights: Vector, separation: Separation | None, start: Vector | None = None
    ) -> Regression:
        if separation:
            return SeparatedRegression(self.matrix, self.response, weights, separation, start)
        return Regression(self.matrix, self.response, weights, self.is_logistic, start)

    def _separate(self, weights: Vector) -> Separation | None:
        if not self.is_logistic:
            return None
        return find_separation(self._factors, self.design.width, self.response, weights)

    @cached_property
    def _factors(self) -> list[Factor]:
        """The intercept is last, so that levels are named where they can be."""
        intercept, *terms = self.design
        return [
            (block, columns, block.entries(self.rows.variables)[0][:, 0])
            for block, columns in (*terms, intercept)
            if not block.scales
        ]


def cross_validate(recipe: Recipe, part: Part) -> dict[str, float]:
    """Over all the held-out predictions together: of log CPUE, or of the chance of a catch.

    A level that only held-out rows have takes its term's average effect.
    """
    folds = _folds(recipe, part)
    predicted = np.zeros(len(part.rows))
    for fold in np.unique(folds):
        is_out = folds == fold
        fit = part.refit((~is_out).astype(float))
        predicted[is_out] = (part.matrix.rows @ fit.limit)[is_out]
    if part.is_logistic:
        return {"cv_mse": float(np.mean((part.response - expit(predicted)) ** 2))}
    # Rounding keeps the ties between rows of one cell.
    ranks = [pd.Series(values).rank() for values in (predicted.round(11), part.response.round(13))]
    spearman = np.corrcoef(ranks[0], ranks[1])[0, 1] if np.ptp(ranks[0]) else np.nan
    return {"cv_mse": float(np.mean((part.response - predicted) ** 2)), "cv_spearman": spearman}


def _folds(recipe: Recipe, part: Part) -> Int[np.ndarray, " row"]:
    choice = recipe.settings.choice
    units = np.arange(len(part.rows))
    if choice.groups:
        units = np.unique(part.rows.groups[choice.groups], return_inverse=True)[1]
        if units.max() + 1 < choice.folds:
            message = f"{choice.folds} folds need as many groups, and there are {units.max() + 1}."
            raise recipe.origin.error("choice.folds", f"{message} Ask for fewer.")
    if choice.shuffle:
        units = recipe.random("folds").permutation(units.max() + 1)[units]
    return units % choice.folds


def winners(table: pd.DataFrame, by: str) -> dict[str, str]:
    """The best model's name for each part. Of equals, the first."""
    scored = table.dropna(subset=CRITERIA[by])
    best = scored.loc[scored.groupby("part")[CRITERIA[by]].idxmin()]
    return dict(zip(best["part"], best["model"], strict=True))


def combined(recipe: Recipe, best: Mapping[str, str]) -> ModelTable:
    """The best positive part with its model's grid, and the best presence part if there is one."""
    positive = recipe.settings.models[best["positive"]]
    if "presence" not in best:
        return positive
    presence = recipe.settings.models[best["presence"]]
    terms = [term.label for term in presence.parts["presence"]]
    model = positive.model_copy(
        update={"family": "delta_lognormal", "scale": "response", "presence_terms": terms}
    )
    logged = recipe.settings.rows.logged
    added = set(variables_of(model)) - set(variables_of(positive))
    added |= {logged[name] for name in added & logged.keys()}
    at = {name: value for name, value in presence.at.items() if name in added}
    return model.model_copy(update={"at": at | positive.at})
