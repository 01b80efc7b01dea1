"""The random walk of each fleet's log F. Different fleets are independent.

    log F[:, y] = log F[:, y - 1] + e            e correlated between the fleet's F groups

The step into a break year has no density.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from ...ages.walk import CorrelatedWalk
from ...model import States, Term, Values
from .structure import AbstractStructure


class Fleet(NamedTuple):
    model: AbstractStructure
    number: int
    groups: slice  # its own, among those of all fleets

    @property
    def rows(self) -> slice:
        return slice(self.model.n_ages + self.groups.start, self.model.n_ages + self.groups.stop)

    def own(self, by_fleet: Any) -> Any:
        return by_fleet[self.number] if self.model.fleet_groups else by_fleet

    def walk(self, p: Values) -> CorrelatedWalk:
        equal = self.own(self.model.equal_correlation)
        return CorrelatedWalk(p["f_sd"][self.groups], self.own(p["f_rho"]), equal)

    def term(self) -> Term:
        def density(p: Values, x: Array) -> Array:
            now, before = jnp.split(x, 2)
            return self._steps * self.walk(p).density(now - before)

        def curvature(p: Values) -> Array:
            return self._steps[None, None] * self.walk(p).curvature()[..., None]

        cells = self.model.cells[self.rows]
        name = f"f_walk_{self.number + 1}" if self.model.fleet_groups else "f_walk"
        return Term(name, np.concatenate([cells[:, 1:], cells[:, :-1]]), density, False, curvature)

    def simulate(self, p: Values, states: States, noise: States, kept: ArrayLike) -> States:
        # A break has no distribution to draw from, so it keeps the step that `states` has.
        stays = self.own(self.model.f_break) | (np.arange(self.model.n_years) < kept)
        walked = self.walk(p).simulate(states[self.rows], noise[self.rows], stays)
        return states.at[self.rows].set(walked)

    def innovations(self, p: Values, states: States) -> States:
        """From the second year on."""
        steps = self.walk(p).whitened(jnp.diff(states[self.rows]))
        return jnp.where(self.own(self.model.f_break)[None, 1:], jnp.nan, steps)

    @property
    def _steps(self) -> Bool[Array, " year-1"]:
        """The steps that have a density. After the last catch a break would leave F unknown."""
        model, years = self.model, np.arange(self.model.n_years)
        first = self.number * model.n_ages
        caught = model.observations.seen[first : first + model.n_ages].any(0)
        return ~(self.own(model.f_break) & (years <= jnp.where(caught, years, 0).max()))[1:]


def fleets(model: AbstractStructure) -> list[Fleet]:
    return [
        Fleet(model, number, slice(int(own[own >= 0].min()), int(own.max()) + 1))
        for number, own in enumerate(np.atleast_2d(model.groups))
    ]
