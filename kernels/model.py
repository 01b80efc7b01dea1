"""What a model gives the engine: its densities, and each further thing that it can do.

Code outside a model's own folders knows it by these methods alone.
"""

import abc
import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .arrays import AnyArray
from .dynamics import AbstractDynamics, Window
from .future_years import Extension, NewData, Rows, TrueYear
from .population.catch import f_multiple_for

if TYPE_CHECKING:
    from .advice.removals import Removals
    from .parameters import ParameterMap

Values = dict[str, Array]
"""A model's parameters by name, on their natural scales."""

States = Float[Array, "state year"]

Series = dict[str, Float[Array, " year"]]

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
COUNT_OFFSET = 0.5  # added to an observed count, so that a count of zero has a logarithm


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

    kept_as_built: ClassVar[tuple[str, ...]] = ("catch",)
    """The yearly fields, or `field.part`, that a closed loop neither averages nor resamples."""

    has_known_catch_at_age: ClassVar[bool] = False
    """Then a closed loop has a row for the catch at each age, after those of the channels."""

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

    def removals(self, p: Values, states: States) -> "Removals":
        """Each fleet's F and catch at age. Without it, advice has no fleets, landings or ages."""
        raise NotImplementedError(f"{type(self).__name__} does not define `removals`")

    def f_steps(
        self, p: Values, noise: Float[Array, "fishing_row year"]
    ) -> Float[Array, "fleet age year"]:
        """Yearly changes of log F, from standard normal noise. Without it, future F is steady."""
        raise NotImplementedError(f"{type(self).__name__} does not define `f_steps`")

    def adjust_draws(
        self,
        parameters: "ParameterMap",
        varied: Bool[Array, " free"],
        estimate: Float[Array, " free"],
        drawn: Float[Array, " free"],
    ) -> Float[Array, " free"]:
        """What stands for a normal draw about the estimate, where the likelihood is curved.

        A draw at the estimate stays there, and only the `varied` parameters may change.
        """
        return drawn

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
        rows = self.fishing_rows
        years = np.arange(self.n_years)

        def year(ahead: Array, x: States) -> States:
            t = n_years - 1 + ahead
            if rows is not None:

                def scaled(multiple: Array) -> States:
                    shift = jnp.where(years == t, jnp.log(multiple), 0.0)
                    return x.at[rows].add(shift[None])

                def catch_at(multiple: Array) -> Array:
                    return self.series(p, scaled(multiple))["catch"][t]

                multiple = f_multiple_for(catch[t], catch_at)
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

    # In a closed loop, the true model gives each year's observations and an estimator takes them.

    def extend(self, extension: Extension) -> Self:
        """With values in the years to come, for which it was built with room. Runs on the host.

        Each yearly table goes on at its mean over the window of the future's biology.
        """
        return extension.with_means(self)

    def reopen(self, first: int, years_after_catch: int, may_close: bool) -> Self:
        """For fishing in each year from the position `first` on. Runs on the host.

        A fit's indices will run so many years past its catch, and a year may have no catch at all.
        """
        return self

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        """One year's log observations of the true stock, from standard normal noise.

        The counts of a composition get no noise: the loop draws a sample with their shares.
        Here the first state is the log of the stock, or of a multiple of it, and the others stay.
        A model of which that is not true gives NaN, so that every decision on its data fails.
        """
        model = self
        catch = catch_field(self)
        if catch is not None:
            taken = year.dynamics.catch(year.state, year.f)
            model = dataclasses.replace(self, catch=jnp.asarray(catch).at[year.position].set(taken))
        name = year.dynamics.stock_name
        last = year.window.last
        stock = year.dynamics.stock(year.state, year.f)
        shift = jnp.log(stock / model.series(p, states)[name][last])
        column = states[:, last].at[0].add(shift)
        placed = model.series(p, jnp.broadcast_to(column[:, None], states.shape))[name]
        column = jnp.where(jnp.abs(placed[year.position] / stock - 1) < 1e-6, column, jnp.nan)
        return observe_states(model, p, column, year.position, noise)

    @property
    def can_observe_year(self) -> bool:
        """Whether `observe_year` suits this model. If not, `shoal check` refuses it as a truth."""
        return self.n_states > 0 or defines(self, AbstractModel.observe_year)

    def with_data(self, data: NewData) -> Self:
        """With the data of a decision, whose years and masks `observing` has already given it.

        The new catches go to the field `catch`, if that has one value for each year.
        """
        n_channels = len(self.observations.value)
        observations = Observations(
            jnp.asarray(data.values[:n_channels]), jnp.asarray(data.seen[:n_channels])
        )
        model = eqx.tree_at(lambda model: model.observations, self, observations)
        catch = catch_field(self)
        if catch is None:
            return model
        return dataclasses.replace(model, catch=jnp.where(data.new, data.catch, catch))

    def estimates_new_years(self, parameter: str) -> bool:
        """Whether a refit estimates this parameter in each new year, if it has a value by year."""
        return False

    @property
    def most_years_after_catch(self) -> float:
        """How far the indices of a refit may run past its last catch."""
        return math.inf

    def composition_units(self) -> Float[AnyArray, "composition age year"] | None:
        """What one unit of an age's amount adds to its series' total. Also runs on the host.

        With None, the units that its builder gave go on at their means.
        """
        return None

    @property
    def n_years(self) -> int:
        return self.observations.value.shape[-1]

    @property
    def cells(self) -> Int[np.ndarray, "state year"]:
        """A label for each state in each year. Slice it as you would slice the states."""
        return np.arange(self.n_states * self.n_years).reshape(self.n_states, self.n_years)


def defines(model: AbstractModel, method: Callable[..., object]) -> bool:
    """Whether the model's class replaces this method of a base class."""
    return getattr(type(model), method.__name__) is not method


def catch_field(model: AbstractModel) -> Float[AnyArray, " year"] | None:
    """The field `catch`, in which a closed loop by default keeps the yearly catch in weight."""
    catch = vars(model).get("catch")
    return catch if catch is not None and np.shape(catch) == (model.n_years,) else None


def observe_states(
    model: AbstractModel,
    p: Values,
    column: Float[Array, " state"],
    position: Int[Array, ""],
    noise: Rows,
) -> Rows:
    """The log observations of the year at this position, had it these states."""
    states = jnp.broadcast_to(column[:, None], (len(column), model.n_years))
    noise = jnp.broadcast_to(noise[:, None], (len(noise), model.n_years))
    return model.observe(p, states, noise)[:, position]


def normal(residual: Float[Array, "*shape"], sd: ArrayLike) -> Float[Array, "*shape"]:
    """Negative log density of a normal residual."""
    return 0.5 * (residual * (1 / jnp.asarray(sd))) ** 2 + (jnp.log(sd) + LOG_ROOT_TWO_PI)
