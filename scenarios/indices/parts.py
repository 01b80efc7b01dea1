"""The two regressions of a model: of log CPUE where there is a catch, and of whether there is."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .design import Design
from .gram import Vector
from .matrix import Matrix
from .regression import Regression
from .rows import Rows
from .separation import Factor, Separated, Separation, find_separation
from .terms import Term, formula


class Part:
    """`name` is "positive" or "presence". Nothing is fitted until it is asked for."""

    def __init__(
        self, name: str, terms: tuple[Term, ...], knots: Mapping[str, Any], rows: Rows
    ) -> None:
        self.terms, self.knots, self.is_logistic = terms, knots, name == "presence"
        self.rows = rows = rows if self.is_logistic else rows.positive
        self.response = (
            (rows.catch > 0).astype(float)
            if self.is_logistic
            else np.log(rows.catch) - np.log(rows.effort)
        )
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

    def statistics(self) -> dict[str, Any]:
        """As R gives them. Infinite logits are at their limit, where their rows fit exactly."""
        fit, n = self.fit, len(self.rows)
        deviance, k = fit.deviance, fit.degrees + (not self.is_logistic)
        misfit = deviance if self.is_logistic else n * (math.log(2 * math.pi * deviance / n) + 1)
        return {
            "aic": misfit + 2 * k,
            "bic": misfit + k * math.log(n),
            "terms": formula(self.terms),
            "n": n,
            "k": k,
            "log_likelihood": -misfit / 2,
            "deviance": deviance,
            "sigma2": np.nan if self.is_logistic else fit.variance,
        }

    def smooths(self) -> list[dict[str, Any]]:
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
            return Separated(self.matrix, self.response, weights, separation, start)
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
