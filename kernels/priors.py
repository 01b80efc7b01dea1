"""Priors whose family and constants are data, so that all of them share a compiled program.

Every family is a case of

    log p(x) = constant - ((x - mean) precision)^2 / 2 - ((log x - log_mean) log_precision)^2 / 2
               + x_power log x + complement_power log(1 - x) - rate x - scale / x
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .arrays import AnyArray

Coefficient = float | Float[AnyArray, " free"]


class Coefficients(NamedTuple):
    """For one parameter, or as arrays for many. x is the parameter raised to `exponent`."""

    exponent: Coefficient = 0.0  # 2 for a prior on a variance; 0 for no prior
    constant: Coefficient = 0.0
    mean: Coefficient = 0.0
    precision: Coefficient = 0.0
    log_mean: Coefficient = 0.0
    log_precision: Coefficient = 0.0
    x_power: Coefficient = 0.0
    complement_power: Coefficient = 0.0
    rate: Coefficient = 0.0
    scale: Coefficient = 0.0


@dataclass(frozen=True)
class Prior:
    """A proper prior. `distribution` is SciPy's for x, before it is truncated to `range`."""

    coefficients: Coefficients
    range: tuple[float, float]
    distribution: Any = field(compare=False, repr=False)

    def quantile(self, share: float | np.ndarray) -> np.ndarray:
        """Quantiles of the parameter itself."""
        low, high = self.distribution.cdf(self.range)
        if low > 0.5:  # the upper tail is more exact from above
            low, high = self.distribution.sf(self.range)
            x = self.distribution.isf(low + share * (high - low))
        else:
            x = self.distribution.ppf(low + share * (high - low))
        return x ** (1 / self.coefficients.exponent)

    def density(self, value: float | np.ndarray) -> np.ndarray:
        """The density of the parameter itself, within its range."""
        exponent = self.coefficients.exponent
        mass = _mass(self.distribution, self.range)
        return self.distribution.pdf(value**exponent) * exponent * value ** (exponent - 1) / mass


def _mass(distribution: Any, within: tuple[float, float]) -> float:
    below = distribution.cdf(within)
    above = distribution.sf(within)
    return max(below[1] - below[0], above[0] - above[1])


def make_prior(
    family: str, a: float, b: float, within: tuple[float, float], exponent: int = 1
) -> Prior | None:
    """The prior truncated to `within`, or None if it has no mass there.

    `(a, b)` are: uniform, the limits; normal, mean and sd; lognormal, those of the log; gamma,
    shape and rate; inverse_gamma, shape and scale; beta, its two shapes.
    """
    from scipy import stats

    normal = -math.log(abs(b) or 1) - 0.5 * math.log(2 * math.pi)
    if family == "uniform":
        distribution = stats.uniform(a, b - a)
        c = Coefficients(constant=-math.log(b - a))
    elif family == "normal":
        distribution = stats.norm(a, b)
        c = Coefficients(constant=normal, mean=a, precision=1 / b)
    elif family == "lognormal":
        distribution = stats.lognorm(b, scale=math.exp(a))
        c = Coefficients(constant=normal, log_mean=a, log_precision=1 / b, x_power=-1)
    elif family == "gamma":
        distribution = stats.gamma(a, scale=1 / b)
        c = Coefficients(constant=a * math.log(b) - math.lgamma(a), x_power=a - 1, rate=b)
    elif family == "inverse_gamma":
        distribution = stats.invgamma(a, scale=b)
        c = Coefficients(constant=a * math.log(b) - math.lgamma(a), x_power=-a - 1, scale=b)
    else:
        distribution = stats.beta(a, b)
        constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
        c = Coefficients(constant=constant, x_power=a - 1, complement_power=b - 1)

    support = distribution.support()
    low = max(within[0], float(support[0]))
    high = min(within[1], float(support[1]))
    mass = _mass(distribution, (low, high))
    if not (low < high and mass > 0):
        return None
    c = c._replace(exponent=exponent, constant=c.constant - math.log(mass))
    return Prior(c, (low, high), distribution)


def stack_priors(priors: Sequence[Prior | None], capacity: int) -> Coefficients:
    rows = [prior.coefficients if prior else Coefficients() for prior in priors]
    return Coefficients(*np.array(rows + [Coefficients()] * (capacity - len(rows)), float).T.copy())


def log_density(c: Coefficients, natural: Float[Array, " free"]) -> Float[Array, " free"]:
    """The log density of each parameter on its natural scale; zero where it has no prior."""
    squared = c.exponent == 2
    x = jnp.where(c.exponent == 0, 0.5, jnp.where(squared, natural**2, natural))
    log_x = jnp.log(jnp.where(x > 0, x, 1.0))
    return jnp.asarray(
        c.constant
        - 0.5 * ((x - c.mean) * c.precision) ** 2
        - 0.5 * ((log_x - c.log_mean) * c.log_precision) ** 2
        + c.x_power * log_x
        + c.complement_power * jnp.log(1 - jnp.where(c.complement_power == 0, 0.0, x))
        - c.rate * x
        - c.scale * jnp.exp(-log_x)
        + jnp.where(squared, math.log(2) + 0.5 * log_x, 0.0)
    )
