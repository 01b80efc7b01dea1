"""What a model gives the engine: densities, expected observations and derived series."""

import abc
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .dynamics import AbstractDynamics, Window
from .roots import crossing

Values = dict[str, Array]
"""A model's parameters by name, on their natural scales."""

States = Float[Array, "state year"]

Series = dict[str, Float[Array, " year"]]

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
COUNT_OFFSET = 0.5  # added to an observed count, so that a count of zero has a logarithm
HIGHEST_F_MULTIPLE = 100.0


class Term(NamedTuple):
    """Many small pieces of the negative log density, one per row, that share a formula.

    `touches` lists the `k` states that each row reads, as entries of `AbstractModel.cells`.
    `density` gets those states' values and returns each row's negative log density. A row must
    read no other row's values. The engine differentiates each term alone, so the cost grows with
    the square of `k`, and it is least when years are the last axis of the rows.
    `observed` marks the densities of observations, each of which reads one year's states.
    A quadratic density may give each row's Hessian as `curvature`, which is only faster.
    `undirected` marks part of a random field, whose rows are not densities given earlier years.
    """

    name: str
    touches: Int[np.ndarray, "k *rows"]
    density: Callable[[Values, Float[Array, "k *rows"]], Float[Array, "*rows"]]
    observed: bool = False
    curvature: Callable[[Values], Float[Array, "k k *rows"]] | None = None
    undirected: bool = False


class Observations(eqx.Module):
    """Log observations. A channel is one series at one age; `value` is finite everywhere."""

    value: Float[Array, "channel year"]
    seen: Bool[Array, "channel year"]

    def density(
        self, channels: slice, mean: Float[Array, "rows year"], sd: Float[Array, "rows #year"]
    ) -> Float[Array, "rows year"]:
        """Normal negative log density of some channels, zero where nothing was observed."""
        return jnp.where(self.seen[channels], normal(self.value[channels] - mean, sd), 0.0)


class AbstractModel(eqx.Module):
    """A state-space model whose states depend on a fixed, small number of earlier years.

    Whatever is an array may differ between the members of one batch. Whatever is a static field
    or a shape is compiled into the program.
    """

    observations: eqx.AbstractVar[Observations]

    @property
    @abc.abstractmethod
    def n_states(self) -> int:
        """The number of states in each year."""

    @abc.abstractmethod
    def terms(self) -> list[Term]:
        """The joint negative log density of states and log observations, constants included."""

    @abc.abstractmethod
    def expected(
        self, p: Values, states: States
    ) -> tuple[Float[Array, "channel year"], Float[Array, "channel #year"]]:
        """The mean and sd of each log observation, as the likelihood uses them."""

    @abc.abstractmethod
    def series(self, p: Values, states: States) -> Series:
        """Quantities to report, never negative. Each year's value reads that year's states only."""

    @abc.abstractmethod
    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike = 1) -> States:
        """The first `kept` years of `states`, carried on with standard normal process noise."""

    def innovations(self, p: Values, states: States) -> States | None:
        """The noise with which `simulate` gives these states; NaN for a state with a flat prior.

        Without it a model has no process or one-step-ahead residuals.
        """
        return None

    def dynamics(self, p: Values, states: States, window: Window) -> AbstractDynamics | None:
        """The stock for reference points and projections. Without it a model gives no advice."""
        return None

    def labelled(self, p: Values, states: States) -> Float[Array, "row year"]:
        """The logarithms that `states.csv` reports. Only a model without states overrides this."""
        return states

    def derived(self, p: Values) -> dict[str, Float[Array, ""]]:
        """Positive functions of the parameters to report beside them, such as MSY."""
        return {}

    def observe(
        self, p: Values, states: States, noise: Float[Array, "channel year"]
    ) -> Float[Array, "channel year"]:
        """New log observations from standard normal noise."""
        mean, sd = self.expected(p, states)
        return mean + sd * noise

    def near_normal(
        self, p: Values, states: States, noise: Float[Array, "channel year"]
    ) -> tuple[Float[Array, "channel year"], Float[Array, "channel year"]]:
        """The observations and new ones, on the scale on which their errors are nearest to normal.

        One-step-ahead residuals treat the new ones as linear in the states and the noise.
        """
        return self.observations.value, self.observe(p, states, noise)

    def resample(
        self, p: Values, states: States, noise: Float[Array, "channel year"]
    ) -> Float[Array, "channel year"]:
        """The log observations of a bootstrap replicate."""
        return self.observe(p, states, noise)

    @property
    def fishing_rows(self) -> slice | None:
        """The states that are log F. None if the known catches drive the stock."""
        return None

    def forecast(
        self, p: Values, states: States, n_years: Int[Array, ""], catch: Float[Array, " year"]
    ) -> tuple[Float[Array, "channel year"], Series]:
        """Mean log observations and series, in every year after the first `n_years`.

        There is no process error. F keeps its pattern, and is scaled to each `catch` in weight
        that is not NaN.
        """
        rows, years = self.fishing_rows, np.arange(self.n_years)

        def year(ahead: Array, x: States) -> States:
            t = n_years - 1 + ahead
            if rows is not None:

                def scaled(multiple: Array) -> States:
                    shift = jnp.where(years == t, jnp.log(jnp.maximum(multiple, 1e-9)), 0.0)
                    return x.at[rows].add(shift[None])

                def left(multiple: Array) -> Array:
                    return catch[t] - self.series(p, scaled(multiple))["catch"][t]

                multiple, _ = crossing(left, HIGHEST_F_MULTIPLE)
                x = jnp.where(jnp.isnan(catch[t]), x, scaled(multiple))
            held = jnp.where((years <= t)[None], x, x[:, t, None])
            return self.simulate(p, held, jnp.zeros_like(x), t + 1)

        states = jax.lax.fori_loop(0, self.n_years - n_years + 1, year, states)
        return self.expected(p, states)[0], self.series(p, states)

    def stepped(
        self, p: Values, states: States, step: States, anchor: States
    ) -> tuple[States, Float[Array, ""]]:
        """Where a Newton step leads, for a Hessian that was taken at `anchor`.

        An equation with a very small sd makes a curved valley, which a straight step leaves. A
        model may bend the step to follow it. That speeds up the search and the sampler, and changes
        no result. Also gives the log determinant of the map from `step`.
        """
        return states + step, jnp.zeros(())

    @property
    def precomputed(self) -> Callable[[Values], Values] | None:
        """Gives costly values of the parameters alone, for the optimiser to add to the terms' `p`.

        The terms must work them out where they are absent, so this is only faster.
        """
        return None

    def sampling_shift(self, p: Values) -> Values:
        """Amounts to add to the logs of some scalar parameters, for a rounder posterior.

        They must not depend on a parameter that is itself shifted. No result changes.
        """
        return {}

    def confined(
        self, p: Values, states: States, n_years: Int[Array, ""]
    ) -> tuple[States, Float[Array, ""]]:
        """The sampler's unbounded states, mapped to where the density is not negligible.

        Also gives the log determinant of that map. It keeps a sampler away from a steep wall.
        """
        return states, jnp.zeros(())

    def observing(self, seen: Bool[np.ndarray, "channel year"], n_years: int) -> Self:
        """The model for a fit to the first `n_years` and these observations. Runs on the host."""
        return eqx.tree_at(lambda model: model.observations.seen, self, seen)

    def stand_ins(self, name: str) -> Bool[np.ndarray, " year"]:
        """Years in which a series rests on an assumed value, and has no rho. Runs on the host."""
        return np.zeros(self.n_years, bool)

    def plausible(self, p: Values, states: States) -> Bool[Array, " year"]:
        """False in years where the fit has collapsed or run away."""
        return jnp.ones(self.n_years, bool)

    @property
    def n_years(self) -> int:
        return self.observations.value.shape[-1]

    @property
    def cells(self) -> Int[np.ndarray, "state year"]:
        """A label for each state in each year. Slice it as you would slice the states."""
        return np.arange(self.n_states * self.n_years).reshape(self.n_states, self.n_years)


def normal(residual: Float[Array, "*shape"], sd: ArrayLike) -> Float[Array, "*shape"]:
    """Negative log density of a normal residual."""
    return 0.5 * (residual * (1 / jnp.asarray(sd))) ** 2 + (jnp.log(sd) + LOG_ROOT_TWO_PI)
