"""The outcome of one member, in the same shape for every model and method."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...kernels.laplace.uncertainty import Conditional
from .members import Member, Start

CONVERGED = "converged"
CHAINS = 8

Interval = Float[np.ndarray, "4 *shape"]
"""The estimate, its standard error, and the lower and upper limits."""


class Reporting(NamedTuple):
    interval: float
    n_draws: int  # a multiple of CHAINS


class Joint(NamedTuple):
    """Joint draws. Those of a sampler lie chain after chain, each in its order."""

    theta: Float[Any, "draw free"]
    states: Float[Any, "draw state year"]


@dataclass
class Estimates:
    """What is reported of a converged fit, without padding."""

    series: dict[str, Interval]
    parameters: dict[str, Interval]
    means: dict[str, Float[np.ndarray, " year"]] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # for the runs whose tables need them


@dataclass(eq=False)
class Fit:
    """Only a converged fit has `estimates`. `theta` and `states` are the mode, even if sampled."""

    member: Member
    status: str
    message: str = ""
    objective: float = np.nan
    max_gradient: float = np.nan
    evaluations: int = 0
    attempts: int = 0
    theta: Any = None
    states: Any = None
    hessian: Any = None
    estimates: Estimates | None = field(default=None, repr=False)
    sampling: dict[str, float] = field(default_factory=dict)
    posterior: Joint | None = field(default=None, repr=False)
    conditional: Conditional | None = field(default=None, repr=False)
    held: Bool[np.ndarray, " free"] | None = None  # at a limit, or not determined

    @property
    def name(self) -> str:
        return self.member.name

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def start(self) -> Start:
        return Start(self.theta, self.states, positive_definite(self.hessian))

    @property
    def varied(self) -> Bool[np.ndarray, " free"]:
        """The parameters that were estimated and are not held at a limit."""
        return self.member.estimated if self.held is None else self.member.estimated & ~self.held

    @property
    def at_limit(self) -> dict[str, float]:
        """The parameters of a converged fit that are held at a limit, with their values."""
        return self._held_values(at_limit=True)

    @property
    def undetermined(self) -> dict[str, float]:
        """Those that are held because the data say nothing of them."""
        return self._held_values(at_limit=False)

    @property
    def on_limit(self) -> Bool[np.ndarray, " free"]:
        problem = self.member.problem
        return (self.theta <= problem.lower) | (self.theta >= problem.upper)

    def _held_values(self, at_limit: bool) -> dict[str, float]:
        if self.held is None or not self.converged or self.posterior:
            return {}
        free, held = self.member.assessment.free, self.held & (self.on_limit == at_limit)
        return {free[i].name: free[i].constrain(self.theta[i]) for i in np.flatnonzero(held)}

    @property
    def covariance(self) -> Float[np.ndarray, "free free"]:
        """Of theta; zero for parameters that were not varied."""
        varied, hessian = self.varied, positive_definite(self.hessian)
        inverse = 0.1 * np.eye(len(varied)) if hessian is None else np.linalg.inv(hessian)
        return inverse * np.outer(varied, varied)

    @property
    def n_parameters(self) -> int:
        """One at a limit counts, as in SAM: the data chose its value."""
        return int(self.member.estimated.sum())

    @property
    def aic(self) -> float:
        usable = self.converged and not (self.member.assessment.penalised or self.member.sampled)
        return 2 * self.objective + 2 * self.n_parameters if usable else np.nan

    @property
    def aicc(self) -> float:
        k, n = self.n_parameters, int(self.member.seen.sum())
        return self.aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.nan

    def series(self, name: str) -> Float[np.ndarray, " year"]:
        assert self.estimates
        return self.estimates.series[name][0]


def eigenvalues_exceed(matrix: Float[np.ndarray, "free free"], least: float) -> bool:
    """By a factorisation, which is far quicker than finding them."""
    try:
        np.linalg.cholesky(matrix - least * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def positive_definite(hessian: Any) -> Any:
    """The Hessian, made positive definite if it is not; None if it is not finite."""
    if hessian is None or not np.isfinite(hessian).all():
        return None
    if eigenvalues_exceed(hessian, 1e-6):
        return hessian
    values, vectors = np.linalg.eigh(hessian)
    return (vectors * np.maximum(np.abs(values), 1e-3)) @ vectors.T
