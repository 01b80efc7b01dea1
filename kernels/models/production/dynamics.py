"""The production model's stock from the last assessed year on. Future catches have no error."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from ...dynamics import AbstractDynamics, Points, Scalar
from .growth import FLOOR, Growth


class BiomassDynamics(AbstractDynamics):
    """The state is biomass, and the fishing level is the harvest rate `C / B`."""

    stock_name: ClassVar[str] = "biomass"
    f_name: ClassVar[str] = "harvest_rate"

    state: Scalar
    f: Scalar
    growth: Growth

    @property
    def n_noise(self) -> int:
        return 1

    def stock(self, state: Scalar, f: Scalar) -> Scalar:
        return state

    def catch(self, state: Scalar, f: Scalar) -> Scalar:
        return f * state

    def highest_f(self, state: Scalar) -> Scalar:
        """A catch can take the biomass and the year's production, down to the floor."""
        room = self.growth.grown(jnp.log(state)) - FLOOR * self.growth.p["carrying_capacity"]
        return jnp.maximum(room, 0) / state

    def f_for(self, state: Scalar, catch: Scalar) -> Scalar:
        return catch / state

    def following(self, state: Scalar, f: Scalar, noise: Array, scale: Scalar) -> Scalar:
        mean = self.growth.log_surviving(jnp.log(state), f * state)
        return jnp.exp(mean + scale * self.growth.p["process_sd"] * noise[0])

    def reference_points(self, spr: Array) -> Points:
        b_msy, h_msy = self.growth.at_msy()
        b0 = self.growth.p["carrying_capacity"]
        return {"msy": h_msy * b_msy, "f_msy": h_msy, "b_msy": b_msy, "b0": b0}
