"""A future whose biology and selectivity are, in each year, those of a past year drawn by lot."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int

from ..arrays import AnyArray
from ..dynamics import Scalar, Window, mean_over
from ..model import AbstractModel
from .compositions import AgeSamples

Shares = Float[Array, " year"]


class Resampling(eqx.Module):
    """The chance of each past year. What is None stays at its window's mean."""

    biology: Float[AnyArray, " year"] | None
    selectivity: Float[AnyArray, " year"] | None
    tables: tuple[str, ...] = eqx.field(static=True)  # the paths of the model's that hold biology

    def window(self, usual: Window, noise: Float[Array, " 2"]) -> Window:
        window = usual
        if self.biology is not None:
            window = window._replace(biology=_draw_year(self.biology, noise[0]))
        if self.selectivity is not None:
            window = window._replace(selectivity=_draw_year(self.selectivity, noise[1]))
        return window

    def placed(
        self, model: AbstractModel, window: Window, position: Int[Array, ""]
    ) -> AbstractModel:
        """The model with the window's biology in this year, for its data to be drawn."""

        def place(path: jax.tree_util.KeyPath, leaf: Array) -> Array:
            if self.biology is None or jax.tree_util.keystr(path) not in self.tables:
                return leaf
            return _with_window_in_year(leaf, window, position)

        return jax.tree.map_with_path(place, model)

    def with_units(
        self, samples: AgeSamples | None, window: Window, position: Int[Array, ""]
    ) -> AgeSamples | None:
        """The same for the weights that join a composition to its total."""
        if samples is None or self.biology is None:
            return samples
        unit = _with_window_in_year(jnp.asarray(samples.unit), window, position)
        return samples._replace(unit=unit)


def _with_window_in_year(table: Array, window: Window, position: Int[Array, ""]) -> Array:
    return table.at[..., position].set(mean_over(window.biology, table))


def _draw_year(chances: Float[AnyArray, " year"], z: Scalar) -> Shares:
    """All of the share goes to the year at the quantile of this standard normal."""
    reached = chances.cumsum()
    drawn = jnp.sum(reached < ndtr(z) * reached[-1])
    return 1.0 * (drawn == np.arange(len(chances)))
