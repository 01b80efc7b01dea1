"""What age-structured plug-ins share. With `Z = F + M` and normal errors e:

    log C[a, y] = log(F / Z (1 - exp(-Z)) N) + e
    log I[k, y] = log q + power log X[k, y] + e

Limits: one fishing fleet, which catches every age; M, weights and maturity are known.
"""

import abc
import dataclasses
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..advice.ages import AgeDynamics
from ..advice.removals import Removals
from ..ages.biology import AtAge, Biology
from ..ages.future_years import F_TRACE, in_every_year, with_future_spawners
from ..ages.indices import AgeIndices
from ..dynamics import Recruits, Window
from ..future_years import Extension, Rows, TrueYear
from ..model import AbstractModel, Observations, Series, States, Term, Values, defines
from ..population.catch import caught_share
from ..population.recruitment import CURVES, Curve


class AbstractAgeStock(AbstractModel):
    """The series and advice that follow from numbers and F at age, however they are observed."""

    observations: Observations
    _biology: Biology
    plus_group: bool = eqx.field(static=True)
    recruit_age: int = eqx.field(static=True)

    @abc.abstractmethod
    def log_numbers_and_f(self, p: Values, states: States) -> tuple[AtAge, AtAge]:
        """Log N at the start of the year and log F, at age. A year reads its own states only."""

    @abc.abstractmethod
    def process_terms(self) -> list[Term]:
        """The negative log density of the states."""

    def stock_recruit(self, p: Values) -> tuple[str, Array, Array, Array] | None:
        """For advice: `"beverton_holt"` or `"ricker"`, its a and b, and the sd of log recruits.

        Without it, reference points are per recruit, and projections use recent recruitment.
        """
        return None

    @property
    def n_ages(self) -> int:
        return self.natural_mortality.shape[-2]

    @property
    def natural_mortality(self) -> AtAge:
        return self._biology.natural_mortality

    def terms(self) -> list[Term]:
        def observed(p: Values, x: Array) -> Array:
            return self._observed_density(p, x).sum(0)

        return [*self.process_terms(), Term("observations", self.cells, observed, True)]

    def series(self, p: Values, states: States) -> Series:
        numbers, f = map(jnp.exp, self.log_numbers_and_f(p, states))
        catch = numbers * caught_share(f, self.natural_mortality, False)
        return self._biology.series(numbers, f, catch)

    def removals(self, p: Values, states: States) -> Removals:
        numbers, f = map(jnp.exp, self.log_numbers_and_f(p, states))
        catch = numbers * caught_share(f, self.natural_mortality, False)
        return Removals.of_one_fleet(self._biology, f, catch)

    def dynamics(self, p: Values, states: States, window: Window) -> AgeDynamics:
        """Survival is projected without error."""
        log_n, log_f = self.log_numbers_and_f(p, states)
        curve = None
        sd = jnp.zeros(())
        given = self.stock_recruit(p)
        if given:
            kind, a, b, sd = given
            if kind not in CURVES[:2]:
                raise ValueError(f"`stock_recruit` gives {kind!r}. Use one of {CURVES[:2]}.")
            curve = Curve.named(kind, a, b)
        return AgeDynamics.of(
            self._biology,
            jnp.exp(log_n),
            jnp.exp(log_f),
            Recruits.of(curve, sd, jnp.zeros(()), log_n[0], window),
            window,
            survival_sd=jnp.zeros(self.n_ages - 1),
            recruit_age=self.recruit_age,
            plus_group=self.plus_group,
            mid_year=False,
        )

    def extend(self, extension: Extension) -> Self:
        model = super().extend(extension)
        biology = with_future_spawners(model._biology, model._biology.weight, extension.first)
        return dataclasses.replace(model, _biology=biology)

    def _observed_density(self, p: Values, states: States) -> Float[Array, "channel year"]:
        return self.observations.density(slice(None), *self.expected(p, states))


class AbstractAgeModel(AbstractAgeStock):
    """An author gives `n_states`, `log_numbers_and_f`, `process_terms` and `simulate`.

    Channels: catch at age, then indices. Parameters: `catch_sd`, and `q`, `power` and `index_sd`
    for each index channel. `AgeInputs.model` fills the fields. Those with `_` are not public.
    """

    _indices: AgeIndices

    def expected(self, p: Values, states: States) -> tuple[Array, Array]:
        return self.expected_of_stock(p, *self.log_numbers_and_f(p, states))

    def expected_of_stock(self, p: Values, log_n: AtAge, log_f: AtAge) -> tuple[Array, Array]:
        """As `expected`, of any stock. A model with other channels replaces this, and not that.

        A closed loop gives it the true stock, which no states or parameters describe.
        """
        catch = log_n + jnp.log(caught_share(jnp.exp(log_f), self.natural_mortality, False))
        indices = self._indices.expected(p, log_n, log_f, np.ones((self.n_ages, 1)))
        sd = jnp.concatenate([jnp.broadcast_to(p["catch_sd"], self.n_ages), p["index_sd"]])
        return jnp.concatenate([catch, indices]), sd[:, None]

    def observe_year(self, p: Values, states: States, year: TrueYear, noise: Rows) -> Rows:
        assert isinstance(year.dynamics, AgeDynamics)
        f = year.f * year.dynamics.selectivity + F_TRACE
        log_n = in_every_year(jnp.log(year.state.numbers), self.n_years)
        log_f = in_every_year(jnp.log(f), self.n_years)
        mean, sd = self.expected_of_stock(p, log_n, log_f)
        return (mean + sd * noise[:, None])[:, year.position]

    @property
    def can_observe_year(self) -> bool:
        if defines(self, AbstractAgeModel.observe_year):
            return True
        if defines(self, AbstractAgeModel.expected_of_stock):
            return True
        return not defines(self, AbstractAgeModel.expected)
