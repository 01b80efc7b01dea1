"""Normal and logistic regression with penalised smooths, whose lambdas are chosen by REML.

With H = X'WX and S the sum of the weighted penalties, b minimises `deviance + b'Sb`. With r the
rank of each penalty and p that of H + S, the lambdas minimise (Wood 2011, JRSS B 73: 3-36)

    normal:    (n - p + sum r) log(RSS + b'Sb) + log det(H + S) - sum r log lambda
    logistic:  deviance + b'Sb + log det(H + S) - sum r log lambda
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit

from .design import Matrix
from .gram import Covariance, Gram, Inverse, Shift, Square, Vector, find_aliasing

_MOST_STEPS = 40
_SETTLED = 1e-7  # the largest change in a row's logit
_LOG_RANGE = 16.0  # of lambda, either side of where a penalty is as large as its data


class FitError(ArithmeticError):
    """A regression without a finite, settled answer. The message is its status."""


@dataclass(frozen=True)
class Solution:
    """At given lambdas. `inverse` is that of H + S."""

    coefficients: Vector
    deviance: float
    inverse: Inverse


class Regression:
    """Rows count as often as their weights say. The lambdas are chosen unless they are given."""

    def __init__(
        self,
        matrix: Matrix,
        response: Vector,
        weights: Vector,
        is_logistic: bool,
        start: Vector | None = None,
        lambdas: Vector | None = None,
    ) -> None:
        self.matrix = matrix
        self.response = response
        self.weights = weights
        self.is_logistic = is_logistic
        self.count = float(weights.sum())
        self._penalties = list(matrix.design.penalties.values())
        self._gram = matrix.gram(weights)
        self._usual = np.array(
            [
                (np.trace(self._gram.square[columns, columns]) or 1.0) / np.trace(penalty)
                for columns, penalty in self._penalties
            ]
        )
        self.aliasing = find_aliasing(self._gram.plus(self._penalty(self._usual)))
        # A refit is only to predict with, which it can without a variance.
        self._needs_variance = start is None or bool(self._penalties)
        if not is_logistic and self.count <= self.rank:
            raise FitError(f"{self.count:g} rows are too few for {self.rank} coefficients")
        self._start = np.zeros(matrix.design.width)
        if start is not None:
            self._start = self.aliasing.reduced(start)
        try:
            self.lambdas = self._choose_lambdas() if lambdas is None else lambdas
            self.solution = self._solve(self.lambdas)
        except linalg.LinAlgError:
            raise FitError(self._unsettled()) from None

    @property
    def rank(self) -> int:
        return self.aliasing.rank

    @cached_property
    def coefficients(self) -> Vector:
        return self._balancing.apply(self.solution.coefficients)

    @property
    def limit(self) -> Vector:
        """The coefficients to predict with. They differ where an estimate is infinite."""
        return self.coefficients

    @property
    def deviance(self) -> float:
        return self.solution.deviance

    @cached_property
    def shrinkage(self) -> Vector:
        """The degrees of freedom that each penalty takes away."""
        return self.lambdas * self._penalty_traces(self.solution.inverse)

    @property
    def degrees(self) -> float:
        return self.rank - float(self.shrinkage.sum())

    @property
    def variance(self) -> float:
        return 1.0 if self.is_logistic else self.deviance / (self.count - self.degrees)

    @cached_property
    def covariance(self) -> Covariance:
        inverse = self.solution.inverse
        diagonal = self.variance * inverse.diagonal
        root = np.sqrt(self.variance) * inverse.root
        return Covariance(diagonal, root, Shift.none(len(diagonal))).after(self._balancing)

    @cached_property
    def _balancing(self) -> Shift:
        return self.aliasing.balancing(self.matrix.design.slices)

    def _penalty(self, lambdas: Vector) -> Square:
        """S, among the columns that are not absorbed."""
        total = np.zeros_like(self._gram.square)
        for weight, (columns, penalty) in zip(lambdas, self._penalties, strict=True):
            total[columns, columns] = weight * penalty
        return total

    def _pull(self, lambdas: Vector, coefficients: Vector) -> Vector:
        """Sb."""
        pull = np.zeros_like(coefficients)
        for weight, (columns, penalty) in zip(lambdas, self._penalties, strict=True):
            pull[columns] = weight * penalty @ coefficients[columns]
        return pull

    def _penalty_traces(self, inverse: Inverse) -> Vector:
        return np.array(
            [np.sum(inverse.block(columns) * penalty) for columns, penalty in self._penalties]
        )

    def _invert(self, information: Gram) -> Inverse:
        return self.aliasing.invert(information)

    def _divide(self, inverse: Inverse, vector: Vector) -> Vector:
        return inverse.times(vector)

    def _deviance(self, linear: Vector) -> float:
        if self.is_logistic:
            softplus = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))
            return 2 * float(self.weights @ (softplus - self.response * linear))
        return float(self.weights @ (self.response - linear) ** 2)

    def _solve(self, lambdas: Vector) -> Solution:
        return self._solve_logistic(lambdas) if self.is_logistic else self._solve_normal(lambdas)

    def _solve_normal(self, lambdas: Vector) -> Solution:
        """b = (H + S)^-1 X'Wy."""
        x = self.matrix
        inverse = self._invert(self._gram.plus(self._penalty(lambdas)))
        b = self._divide(inverse, x.columns @ (self.weights * self.response))
        deviance = self._deviance(x.rows @ b)
        if self._needs_variance and not deviance > 1e-18 * self.count:
            raise FitError("the terms fit every row exactly, which leaves no variance")
        return Solution(b, deviance, inverse)

    def _solve_logistic(self, lambdas: Vector) -> Solution:
        """By Newton's steps, each halved until it is no worse."""
        x = self.matrix
        weights = self.weights
        penalty = self._penalty(lambdas)
        b = self._start
        linear = x.rows @ b
        deviance = self._deviance(linear)
        for _ in range(_MOST_STEPS):
            chance = expit(linear)
            spread = weights * chance * expit(-linear)
            inverse = self._invert(x.gram(spread).plus(penalty))
            pull = self._pull(lambdas, b)
            step = self._divide(inverse, x.columns @ (weights * (self.response - chance)) - pull)
            change = x.rows @ step
            worst = (deviance + b @ pull) * (1 + 1e-9) + 1e-6
            is_settled = np.abs(change[weights > 0]).max(initial=0) < _SETTLED
            for share in 0.5 ** np.arange(30):
                trial = b + share * step
                deviance = self._deviance(linear + share * change)
                if deviance + trial @ self._pull(lambdas, trial) <= worst:
                    b = trial
                    linear = linear + share * change
                    break
            else:
                break
            if is_settled:
                self._start = b
                return Solution(b, deviance, inverse)
        raise FitError(self._unsettled())

    def _unsettled(self) -> str:
        if self.is_logistic:
            return (
                "an estimate is infinite, as the terms tell some zeros from catches without error"
            )
        return "the terms are too nearly the same to be told apart"

    def _reml(self, logs: Vector) -> tuple[float, Vector]:
        """The criterion and its gradient, in logs of the lambdas over their usual sizes."""
        lambdas = self._usual * np.exp(logs)
        solution = self._solve(lambdas)
        x = self.matrix
        b = solution.coefficients
        inverse = solution.inverse
        ranks = np.array([len(penalty) - 2 for _, penalty in self._penalties])
        pulls = [self._pull(lambdas * unit, b) for unit in np.eye(len(logs))]
        roughness = np.array([b @ pull for pull in pulls])
        value = inverse.log_determinant - ranks @ logs
        gradient = lambdas * self._penalty_traces(inverse) - ranks
        total = solution.deviance + roughness.sum()
        if not self.is_logistic:
            free = self.count - self.rank + ranks.sum()
            return value + free * np.log(total / self.count), gradient + free * roughness / total
        chance = expit(x.rows @ b)
        slope = self.weights * chance * (1 - chance) * (1 - 2 * chance)  # of W, in the logit
        changes = [slope * (x.rows @ inverse.times(pull)) for pull in pulls]
        through_w = [-inverse.trace_with(x.gram(change)) for change in changes]
        return value + total, gradient + roughness + through_w

    def _choose_lambdas(self) -> Vector:
        if not self._penalties:
            return np.zeros(0)
        count = len(self._usual)
        options = {"ftol": 1e-15, "gtol": 1e-6, "maxls": 8}
        bounds = [(-_LOG_RANGE, _LOG_RANGE)] * count
        best = optimize.minimize(
            self._reml, np.full(count, -2.0), jac=True, bounds=bounds, options=options
        )
        slopes = np.clip(best.x - best.jac, -_LOG_RANGE, _LOG_RANGE) - best.x
        if not np.abs(slopes).max() < 0.01:
            raise FitError("REML found no best smoothness")
        return self._usual * np.exp(best.x)
