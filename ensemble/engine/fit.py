"""The outcome of one member, in the same shape for every model and method."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...kernels.laplace.status import Status
from ...kernels.laplace.uncertainty import Conditional
from .members import Member, Start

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


@dataclass(frozen=True)
class Estimates:
    """What is reported of a converged fit, without padding."""

    series: Mapping[str, Interval]
    parameters: Mapping[str, Interval]
    means: Mapping[str, Float[np.ndarray, " year"]] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)  # for the runs whose tables need them


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Fit:
    """Only a converged fit has `estimates`. `theta` and `states` are the mode, even if sampled.

    They and the Hessian are empty where no mode was found.
    """

    member: Member
    status: Status
    message: str = ""
    objective: float = np.nan
    max_gradient: float = np.nan
    evaluations: int = 0
    attempts: int = 0
    theta: Float[np.ndarray, " free"] = field(default_factory=_nothing)
    states: Float[np.ndarray, "state year"] = field(default_factory=_nothing)
    hessian: Float[np.ndarray, "free free"] = field(default_factory=_nothing)
    estimates: Estimates | None = field(default=None, repr=False)
    sampling: Mapping[str, float] = field(default_factory=dict)
    posterior: Joint | None = field(default=None, repr=False)
    conditional: Conditional | None = field(default=None, repr=False)
    held: Bool[np.ndarray, " free"] | None = None  # at a limit, or not determined

    def with_intervals(
        self, series: Mapping[str, Interval], parameters: Mapping[str, Interval]
    ) -> "Fit":
        """The fit with these among its estimates, in the place of any of the same names."""
        assert self.estimates
        estimates = dataclasses.replace(
            self.estimates,
            series={**self.estimates.series, **series},
            parameters={**self.estimates.parameters, **parameters},
        )
        return dataclasses.replace(self, estimates=estimates)

    @property
    def has_mode(self) -> bool:
        return self.theta.size > 0

    @property
    def name(self) -> str:
        return self.member.name

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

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
        free = self.member.assessment.free
        held = self.held & (self.on_limit == at_limit)
        return {free[i].name: free[i].constrain(self.theta[i]) for i in np.flatnonzero(held)}

    @property
    def covariance(self) -> Float[np.ndarray, "free free"]:
        """Of theta; zero for parameters that were not varied."""
        varied = self.varied
        hessian = positive_definite(self.hessian)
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
        k = self.n_parameters
        n = int(self.member.seen.sum())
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


def positive_definite(
    hessian: Float[np.ndarray, "free free"],
) -> Float[np.ndarray, "free free"] | None:
    """The Hessian, made positive definite if it is not; None if it is not finite."""
    if not hessian.size or not np.isfinite(hessian).all():
        return None
    if eigenvalues_exceed(hessian, 1e-6):
        return hessian
    values, vectors = np.linalg.eigh(hessian)
    return (vectors * np.maximum(np.abs(values), 1e-3)) @ vectors.T
