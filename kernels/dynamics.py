"""What a model gives for advice: its stock from the last assessed year on."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .roots import crossing

Scalar = Float[Array, ""]
Points = dict[str, Array]
"""Reference points by name; NaN for one that does not exist."""


class Window(NamedTuple):
    """The share that each year has in an average."""

    biology: Float[Array, " year"]
    selectivity: Float[Array, " year"]
    recruitment: Float[Array, " year"]
    use_curve: Bool[Array, ""]  # False: mean recruitment, even if a curve was fitted
    last: Int[Array, ""]  # the position of the last assessed year


class AbstractDynamics(eqx.Module):
    """One joint draw of a stock, under the biology and selectivity of a window of years.

    `state` is the stock in the last assessed year, and `f` the window's mean fishing level.
    Status compares `stock` and `f` with their reference points. They are the model's series
    `stock_name` and `f_name`.
    """

    stock_name: ClassVar[str]
    f_name: ClassVar[str]

    state: eqx.AbstractVar[Any]
    f: eqx.AbstractVar[Scalar]

    @property
    @abc.abstractmethod
    def n_noise(self) -> int:
        """The number of process errors in a year."""

    @abc.abstractmethod
    def stock(self, state: Any, f: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def catch(self, state: Any, f: Scalar) -> Scalar:
        """In weight. It rises with f."""

    @abc.abstractmethod
    def highest_f(self, state: Any) -> Scalar:
        """The level at which fishing stops, if a catch cannot be taken."""

    @abc.abstractmethod
    def following(self, state: Any, f: Scalar, noise: Float[Array, " noise"], scale: Scalar) -> Any:
        """Next year's state. `noise` is standard normal, and a `scale` of 0 turns it off."""

    @abc.abstractmethod
    def reference_points(self, spr: Float[Array, " level"]) -> Points:
        """At least `msy`, `f_msy`, `b_msy` and `b0`. The first level of %SPR is the proxy's."""

    def f_for(self, state: Any, catch: Scalar) -> Scalar:
        """The fishing level that takes this catch, or as much of it as can be taken."""
        return crossing(lambda f: catch - self.catch(state, f), self.highest_f(state))[0]


def mean_over(share: Float[Array, " year"], values: Float[Array, "*rows year"]) -> Array:
    """Years with no share play no part, even if their values are not finite."""
    share = jnp.broadcast_to(share, values.shape)
    return jnp.where(share > 0, share * values, 0.0).sum(-1)
