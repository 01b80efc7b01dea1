"""The summed catch of several fleets, as in the years before it was reported by fleet.

    log C[a] = log(sum over f of C[f, a]) + e
    cov(e[a], e[b]) = sum over f of g[f, a] g[f, b] V_f[a, b]        g[f, a] = C[f, a] / C[a]

V_f is the covariance of fleet f's own errors, from its `catch_sd` and its correlation. A sum has no
parameters, and no catch multiplier.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...ages.covariance import coloured, half_deviance
from ...arrays import take_rows
from ...model import LOG_ROOT_TWO_PI, Term, Values
from .between_ages import BetweenAges
from .channels import Channels, Moments
from .reading import MORTALITY, TRACE, Cut, Reader, Reading
from .structure import AbstractStructure


class SumFleet(eqx.Module):
    fleets: tuple[int, ...] = eqx.field(static=True)
    years: tuple[int, int] = eqx.field(static=True)  # from its first observation to after its last


class Sum(NamedTuple):
    """A sum fleet in its model. It has a channel for each age, after those of the fleets."""

    model: AbstractStructure
    between_ages: BetweenAges
    number: int
    fleet: SumFleet

    @property
    def rows(self) -> slice:
        first = self.model.catch_channels.stop + self.number * self.model.n_ages
        return slice(first, first + self.model.n_ages)

    def channels(self) -> Channels:
        def moments(stock: Reading) -> Moments:
            mean, spread = self._parts(stock)
            return mean, jnp.sqrt((spread**2).sum(0))

        return Channels(self.rows, MORTALITY, moments)

    def term(self) -> Term:
        years, observations = slice(*self.fleet.years), self.model.observations
        reader = Reader(self.model, MORTALITY, Cut(years=years))

        def density(p: Values, x: Array) -> Array:
            stock, seen = reader.of_years(p, x), observations.seen[self.rows, years]
            residual = observations.value[self.rows, years] - self._parts(stock)[0]
            constant = LOG_ROOT_TWO_PI * seen.sum(0)
            return half_deviance(self.covariance(stock), residual, seen) + constant

        return Term(f"catch_sum_{self.number + 1}", reader.yearly, density, True)

    def observe(self, stock: Reading, noise: Float[Array, "age year"]) -> Float[Array, "age year"]:
        return self._parts(stock)[0] + coloured(self.covariance(stock), noise)

    def covariance(self, stock: Reading) -> Float[Array, "age age year"]:
        n, spread = self.model.n_ages, self._parts(stock)[1]
        own = [
            self.between_ages.matrix(stock.p, range(f * n, f * n + n)) for f in self.fleet.fleets
        ]
        return (spread[:, :, None] * spread[:, None] * jnp.stack(own)[..., None]).sum(0)

    def _parts(self, stock: Reading) -> tuple[Array, Float[Array, "fleet age year"]]:
        """The log of the sum, and each fleet's share of it times its sd."""
        caught = take_rows(stock.where_open(jnp.exp(stock.log_catch)), self.fleet.fleets) + TRACE
        sd = take_rows(stock.p["catch_sd"].reshape(-1, self.model.n_ages, 1), self.fleet.fleets)
        total = caught.sum(0)
        return jnp.log(total), sd * caught * (1 / total)[None]
