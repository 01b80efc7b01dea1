"""Indices of an age-structured stock: `log I = log q + power log X`.

X sums `N exp(-F t)` over ages with known weights. The weights hold what does not depend on the
states: the age range, body weight, maturity, and natural deaths before the survey.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..model import Observations, Term, Values

AtAge = Float[Array, "age year"]
Fished = Float[np.ndarray, "age 1"]


class AgeIndices(eqx.Module):
    """The last channels of a model: first those of a single age, then those summed over ages.

    The two kinds are apart because a single age touches 2 states, which is far cheaper.
    """

    single_ages: tuple[int, ...] = eqx.field(static=True)
    single_log_weight: Float[Array, "single year"]
    single_timing: Float[Array, "single year"]
    summed_weight: Float[Array, "age summed year"]
    summed_timing: Float[Array, "age summed year"] | None  # None: F plays no part in any sum
    vulnerable: Bool[Array, " summed"] | None  # weighted by selectivity, F / max F

    def terms(
        self,
        observations: Observations,
        n: Int[np.ndarray, "age year"],
        f: Int[np.ndarray, "age year"],
        fished: Fished,
    ) -> list[Term]:
        """The likelihood, given the cells that hold log N and log F at each age."""
        n_single, n_summed = len(self.single_ages), self.summed_weight.shape[1]
        end = len(observations.value)

        def single(p: Values, x: Array) -> Array:
            mean = self._scale(p, slice(n_single), self._log_single(*jnp.unstack(x), fished=fished))
            channels = slice(end - n_summed - n_single, end - n_summed)
            return observations.density(channels, mean, p["index_sd"][:n_single, None])

        def summed(p: Values, x: Array) -> Array:
            log_x = self._log_summed(*jnp.split(x, [len(n)]), fished=fished)
            mean = self._scale(p, slice(n_single, None), log_x)
            sd = p["index_sd"][n_single:, None]
            return observations.density(slice(end - n_summed, end), mean, sd).sum(0)

        ages, terms = list(self.single_ages), []
        if n_single:
            terms.append(Term("index_at_age", np.stack([n[ages], f[ages]]), single, True))
        if n_summed:
            touches = n if self.summed_timing is None else np.concatenate([n, f])
            terms.append(Term("index_summed", touches, summed, True))
        return terms

    def expected(
        self, p: Values, log_n: AtAge, log_f: AtAge, fished: Fished
    ) -> Float[Array, "index year"]:
        ages = np.array(self.single_ages, int)
        single = self._log_single(log_n[ages], log_f[ages], fished)
        log_x = jnp.concatenate([single, self._log_summed(log_n, log_f, fished)])
        return self._scale(p, slice(None), log_x)

    @staticmethod
    def _scale(p: Values, channels: slice, log_x: Array) -> Array:
        return jnp.log(p["q"][channels, None]) + p["power"][channels, None] * log_x

    def _log_single(self, log_n: Array, log_f: Array, fished: Fished) -> Array:
        f = fished[list(self.single_ages)] * jnp.exp(log_f)
        return self.single_log_weight + log_n - self.single_timing * f

    def _log_summed(
        self, log_n: AtAge, log_f: Array, fished: Fished
    ) -> Float[Array, "summed year"]:
        if self.summed_timing is None:
            return jnp.log((self.summed_weight * jnp.exp(log_n)[:, None]).sum(0))
        f = (fished * jnp.exp(log_f))[:, None]
        present = self.summed_weight * jnp.exp(log_n[:, None] - self.summed_timing * f)
        if self.vulnerable is not None:
            selectivity = f / f.max(0, keepdims=True)
            present = present * jnp.where(self.vulnerable[None, :, None], selectivity, 1.0)
        return jnp.log(present.sum(0))
