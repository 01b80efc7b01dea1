"""The two regressions of a model: of log CPUE where there is a catch, and of whether there is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool

from .design import Design
from .matrix import Matrix
from .regression import Regression, Vector
from .rows import Rows
from .terms import Term, formula


@dataclass(frozen=True)
class Separation:
    """Levels in which all rows, or none, have a catch, so that their logits are infinite."""

    levels: list[str]
    rows: Bool[np.ndarray, " row"]
    extra: Vector  # weights that add up to one row in each level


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
        deviance, k = fit.solution.deviance, fit.degrees + (not self.is_logistic)
        if self.separation:
            others = (~self.separation.rows).astype(float)
            deviance = 0.0
            if others.any():
                limit = Regression(self.matrix, self.response, others, True, lambdas=fit.lambdas)
                deviance = limit.solution.deviance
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
        """A separated level gets half a row with a catch and half a row without (Haldane's
        correction), which makes its logit and that logit's error finite."""
        response = self.response
        if separation:
            caught = weights * response + separation.extra / 2
            weights = weights + separation.extra
            response = caught / np.where(weights > 0, weights, 1)
        return Regression(self.matrix, response, weights, self.is_logistic, start)

    def _separate(self, weights: Vector) -> Separation | None:
        """Without one level's rows another may be left all alike, so this goes round again."""
        if not self.is_logistic:
            return None
        left, extra, levels, found = weights.copy(), np.zeros(len(weights)), [], True
        while found:
            found = False
            for block, codes in self._factor_codes:
                counts = np.bincount(codes, left, block.width)
                caught = np.bincount(codes, left * self.response, block.width)
                is_alike = (counts > 0) & ((caught == 0) | (caught == counts))
                if is_alike.any():
                    found, rows = True, is_alike[codes]
                    extra[rows] += left[rows] / counts[codes[rows]]
                    left[rows] = 0
                    levels += [
                        f"{block.describe(c) or 'the rest'} "
                        f"({'all' if caught[c] else 'none'} of {counts[c]:g})"
                        for c in np.flatnonzero(is_alike)
                    ]
        return Separation(levels, extra > 0, extra) if levels else None

    @cached_property
    def _factor_codes(self) -> list[Any]:
        """For each term of factors alone, and last the intercept, every row's column."""
        blocks = [b for b in self.design.blocks[1:] + self.design.blocks[:1] if not b.scales]
        return [(block, block.entries(self.rows.variables)[0][:, 0]) for block in blocks]
