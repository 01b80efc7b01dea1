"""ASAP's penalties, without their constants. A `precision` is a weight over a log variance.

    a parameter x about its guess    precision (log x - log guess)^2 / 2
    a step or a deviation d          precision d^2 / 2
    a fleet's F over the cap         1000 (F - cap)^2

Two terms that ASAP takes for constants depend on parameters, and so move the optimum: the sum of
the log expected recruits, and that of the log equilibrium numbers of the first year.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...model import Values
from ...population.survival import log_survivorship, plus_group_equilibrium
from ...priors import Coefficients, log_density
from .population import Cohorts, Population

CAP_WEIGHT = 1000.0
SAMPLED_CAP_WEIGHT = 1.0  # NUTS would diverge at a wall as steep as ASAP's

Scalar = Float[Array, ""]


class Pull(NamedTuple):
    """Both have the shape of a parameter."""

    precision: Array
    log_guess: Array


class CurvePriors(NamedTuple):
    """Of steepness, the scale and the deviations, as a density of log recruits and log beta."""

    coefficients: Coefficients  # of steepness and the scale
    deviation: Scalar  # the log density of each, which is uniform

    def __call__(self, p: Values, n_years: Array) -> Scalar:
        h = p["steepness"]
        scale = p["scale"]
        density = log_density(self.coefficients, jnp.stack([h, scale])).sum()
        jacobian = h * (1 - h) * scale / n_years
        return -density - (n_years - 1) * self.deviation - jnp.log(jacobian)


class Penalties(eqx.Module):
    guesses: dict[str, Pull]  # by the name of a parameter
    steps: dict[str, Float[Array, "row year"]]  # likewise
    recruitment: Float[Array, " year"]
    expected_recruits: Scalar  # the weight of the sum of their logarithms
    first_numbers: Pull  # at every age
    equilibrium: Scalar | None  # the weight of that penalty, if its centre is the equilibrium
    highest_f: Scalar
    cap_weight: float = eqx.field(static=True)
    curve_priors: CurvePriors | None = None  # if the recruits themselves are the parameters

    def __call__(self, p: Values, population: Population, stock: Cohorts) -> dict[str, Scalar]:
        def in_years(values: Array) -> Scalar:
            return jnp.where(jnp.broadcast_to(population.fitted, values.shape), values, 0).sum()

        p = population.by_curve(p, stock)
        penalties = {
            name: in_years(weight * p[name] ** 2) / 2 for name, weight in self.steps.items()
        }
        for name, (precision, centre) in self.guesses.items():
            distance = jnp.log(jnp.where(precision > 0, p[name], 1)) - centre
            penalties[name] = (precision * distance**2).sum() / 2
        if self.curve_priors is not None:
            penalties["curve_priors"] = self.curve_priors(p, population.last + 1)
        logs = self.expected_recruits * jnp.log(stock.expected_recruits)
        excess = stock.level * stock.selectivity.max(1) - self.highest_f
        return penalties | {
            "recruitment": in_years(self.recruitment * stock.deviations**2 / 2 + logs),
            "first_numbers": self._first_numbers(stock),
            "highest_f": self.cap_weight * in_years(jnp.maximum(excess, 0) ** 2),
        }

    def _first_numbers(self, stock: Cohorts) -> Scalar:
        precision, centre = self.first_numbers
        logs = 0.0
        if self.equilibrium is not None:
            z = stock.z[:, 0]
            centre = jnp.log(stock.expected_recruits[0]) + log_survivorship(z)
            centre = centre.at[-1].add(jnp.log(plus_group_equilibrium(1.0, z[-1])))
            logs = self.equilibrium * centre.sum()
        return (precision * (jnp.log(stock.numbers[:, 0]) - centre) ** 2).sum() / 2 + logs
