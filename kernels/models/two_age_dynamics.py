"""The dynamics of the two-age model. Status compares biomass on 1 July and F by numbers.

F by numbers is `-log(1 - U)`, where U is the share of the fish present on 1 October that is caught.
The two ages' own shares keep a fixed ratio.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Bool, Float

from ..advice.per_recruit import AbstractPerRecruit
from ..dynamics import PerRecruit, Recruits, Scalar
from ..population.survival import rate_of_dying, share_dying, survivors

Pair = Float[Array, " 2"]

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_MOST_CAUGHT = 0.999


def contribution(p: dict[str, Array], varies: Bool[Array, ""], z: Array) -> Array:
    """The spawning contribution of age 0 for a standard normal z.

    Its logit is centred, by quadrature, so that its own mean is `spawning_mean`.
    """
    mean = jnp.where(varies, p["spawning_mean"], 0.5)
    sd = p["spawning_sd"]
    centre = logit(mean) * jnp.sqrt(1 + np.pi * sd**2 / 8)
    for _ in range(2):
        g = jax.nn.sigmoid(centre + sd * _NODES)
        mean_g = (_WEIGHTS * g).sum() / _WEIGHTS.sum()
        slope = (_WEIGHTS * (g * (1 - g))).sum() / _WEIGHTS.sum()
        centre -= (logit(mean_g) - logit(mean)) * mean_g * (1 - mean_g) / slope
    return jnp.where(varies, jax.nn.sigmoid(centre + sd * z), p["spawning_mean"])


class Season(NamedTuple):
    numbers: Pair
    contribution: Scalar


class TwoAgeDynamics(AbstractPerRecruit):
    stock_name: ClassVar[str] = "biomass"
    f_name: ClassVar[str] = "fbar"
    exhaustible: ClassVar[bool] = True

    state: Season
    f: Scalar
    recruits: Recruits
    pattern: Pair  # each age's caught share over that of age 1
    weight: Pair
    catch_weight: Pair
    spawning_weight: Pair
    spawning_varies: Bool[Array, ""]
    p: dict[str, Array]

    @property
    def n_noise(self) -> int:
        return 3

    @property
    def f_limit(self) -> Scalar:
        return self.highest_f(self._cohort(_MOST_CAUGHT / self.pattern.max()))

    def highest_f(self, state: Season) -> Scalar:
        return rate_of_dying(_MOST_CAUGHT / self.pattern.max() * self._reach(state))

    def stock(self, state: Season, f: Scalar) -> Scalar:
        return (state.numbers * self.weight).sum()

    def catch(self, state: Season, f: Scalar) -> Scalar:
        return (self._present(state) * self._caught(state, f) * self.catch_weight).sum()

    def following(self, state: Season, f: Scalar, noise: Array, scale: Scalar) -> Season:
        p = self.p
        escaped = state.numbers * (1 - self._caught(state, f))
        recruits, _ = self.recruits.draw(self._spawners(state, f), jnp.zeros(()), noise[0], scale)
        log_survival = scale * p["survival_sd"] * noise[1] - p["natural_mortality"].sum() / 2
        drawn = contribution(p, self.spawning_varies, noise[2])
        numbers = jnp.stack([recruits, escaped[0] * jnp.exp(log_survival)])
        return Season(numbers, jnp.where(scale > 0, drawn, p["spawning_mean"]))

    def equilibrium_per_recruit(self, f: Scalar) -> PerRecruit:
        """The share of age 1 that gives this F at equilibrium is a quadratic's lower root."""
        young, old = self._present(self._cohort(0.0))
        ratio = self.pattern[0]
        u = share_dying(f)
        linear = ratio * young + old * (1 + u * ratio)
        constant = u * (young + old)
        old_share = 2 * constant / (linear + jnp.sqrt(linear**2 - 4 * old * ratio * constant))
        state = self._cohort(old_share)
        return PerRecruit(self._spawners(state, f), self.stock(state, f), self.catch(state, f))

    def _cohort(self, old_share: Scalar | float) -> Season:
        survival = jnp.exp(-self.p["natural_mortality"].sum() / 2)
        numbers = jnp.stack([1.0, survival * (1 - self.pattern[0] * old_share)])
        return Season(numbers, self.p["spawning_mean"])

    def _present(self, state: Season) -> Pair:
        return survivors(state.numbers, self.p["natural_mortality"] / 4)

    def _reach(self, state: Season) -> Scalar:
        """U over the caught share of age 1."""
        present = self._present(state) + 1e-300
        return (present * self.pattern).sum() / present.sum()

    def _caught(self, state: Season, f: Scalar) -> Pair:
        return jnp.minimum(self.pattern * share_dying(f) / self._reach(state), 1.0)

    def _spawners(self, state: Season, f: Scalar) -> Scalar:
        alive = state.numbers * (1 - self._caught(state, f))
        young, old = survivors(alive, self.p["natural_mortality"] / 2) * self.spawning_weight
        return old + state.contribution * young
