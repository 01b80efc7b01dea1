"""The known tables of an age-structured stock, and the series that follow from numbers and F."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

AtAge = Float[Array, "age year"]


class Biology(eqx.Module):
    natural_mortality: AtAge
    weight: AtAge
    catch_weight: AtAge
    maturity: AtAge
    m_before_spawning: AtAge
    f_before_spawning: AtAge | None
    spawning_weight: AtAge  # weight x maturity x survival from M until spawning
    fbar_share: Float[Array, " age"]

    def ssb(
        self, numbers: AtAge, f: AtAge | None, years: slice = slice(None)
    ) -> Float[Array, " year"]:
        if self.f_before_spawning is not None and f is not None:
            numbers = numbers * jnp.exp(-f * self.f_before_spawning[:, years])
        return (numbers * self.spawning_weight[:, years]).sum(0)

    def series(self, numbers: AtAge, f: AtAge, catch: AtAge) -> dict[str, Float[Array, " year"]]:
        biomass = (numbers * self.weight).sum(0)
        landed = (catch * self.catch_weight).sum(0)
        return {
            "ssb": self.ssb(numbers, f),
            "biomass": biomass,
            "recruitment": numbers[0],
            "fbar": (self.fbar_share[:, None] * f).sum(0),
            "catch": landed,
            "harvest_rate": landed / biomass,
        }
