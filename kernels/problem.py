"""One member of a batch: a model with its data, parameters and masks."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .model import AbstractModel, States, Term, Values
from .parameters import ParameterMap
from .priors import Coefficients, log_density


class Quantities(NamedTuple):
    """What is reported of one point, or of many draws."""

    series: dict[str, Float[Array, "*draw year"]]
    natural: Float[Array, "*draw free"]
    derived: dict[str, Float[Array, "*draw"]]


class Problem(eqx.Module):
    """Everything that defines one fit.

    Only the first `n_years` years take part: later states and every density that touches one are
    left out, exactly as if the tables had been cut. Parameters that are not `estimated` stay at
    their starts. `lower` and `upper` limit the search, on the optimiser's scale.
    """

    model: AbstractModel
    parameters: ParameterMap
    n_years: Int[Array, ""]
    estimated: Bool[Array, " free"]
    lower: Float[Array, " free"]
    upper: Float[Array, " free"]
    priors: Coefficients

    def unfolded(
        self, theta: Float[Array, " free"]
    ) -> tuple[Float[Array, " slot"], Float[Array, ""]]:
        """The parameters' slots, and the negative log prior density of theta itself."""
        transformed = self.parameters.transformed(theta)
        natural = self.parameters.constrain(transformed)
        density = log_density(self.priors, natural) + self.parameters.log_jacobian(transformed)
        penalty = -jnp.where(self.estimated & (self.priors.exponent > 0), density, 0.0).sum()
        return self.parameters.filled(natural), penalty

    def within(self, term: Term) -> Bool[Array, "*rows"]:
        """Which of a term's rows lie within the fitted years."""
        return self.n_years > np.max(term.touches % self.model.n_years, axis=0, initial=0)

    def term_density(
        self, term: Term, p: Values, touched: Float[Array, "k *rows"]
    ) -> Float[Array, ""]:
        return jnp.where(self.within(term), term.density(p, touched), 0.0).sum()

    def term_sums(self, p: Values, states: States, observed: bool) -> dict[str, Float[Array, ""]]:
        """The negative log density of each term of the observations, or of each other term."""
        terms = [term for term in self.model.terms() if term.observed == observed]
        return {t.name: self.term_density(t, p, states.ravel()[t.touches]) for t in terms}

    def joint(self, theta: Float[Array, " free"], states: States) -> Float[Array, ""]:
        """The joint negative log density of states and observations."""
        p = self.parameters(theta)
        parts = self.term_sums(p, states, False) | self.term_sums(p, states, True)
        return jnp.stack(list(parts.values())).sum()

    def quantities(self, theta: Float[Array, " free"], states: States) -> Quantities:
        p = self.parameters(theta)
        natural = self.parameters.natural(theta)
        return Quantities(self.model.series(p, states), natural, self.model.derived(p))
