"""A future whose biology and selectivity are, in each year, those of a past year drawn by lot."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, Int

from ..dynamics import Scalar, Window, mean_over
from ..model import AbstractModel

Shares = Float[Array, " year"]


class Resampling(eqx.Module):
    """The chance of each past year. What is None stays at its window's mean."""

    biology: Shares | None
    selectivity: Shares | None
    tables: tuple[str, ...] = eqx.field(static=True)  # the paths of the model's that hold biology

    def window(self, usual: Window, noise: Float[Array, " 2"]) -> Window:
        return usual._replace(
            biology=usual.biology if self.biology is None else _one(self.biology, noise[0]),
            selectivity=(
                usual.selectivity if self.selectivity is None else _one(self.selectivity, noise[1])
            ),
        )

    def placed(self, model: AbstractModel, window: Window, position: Int[Array, ""]) -> Any:
        """The model with the window's biology in this year, for its data to be drawn."""

        def table(path: Any, leaf: Any) -> Any:
            if self.biology is None or jax.tree_util.keystr(path) not in self.tables:
                return leaf
            return leaf.at[..., position].set(mean_over(window.biology, leaf))

        return jax.tree.map_with_path(table, model)


def _one(chances: Shares, z: Scalar) -> Shares:
    reached = chances.cumsum()
    return 1.0 * (jnp.sum(reached < ndtr(z) * reached[-1]) == np.arange(len(chances)))
