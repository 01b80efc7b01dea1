"""What a closed loop hands to a model: its years to come, one true year, and the data so far."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from .arrays import AnyArray
from .dynamics import AbstractDynamics, Scalar, Window

Rows = Float[Array, " row"]
"""One year's log observations: a model's channels, and then its catch at age if that is known."""

Tree = TypeVar("Tree")

_USUAL_VALUES = 5


class Extension(NamedTuple):
    """The years to come, for a model that was built with room for them. It stays on the host."""

    first: int  # the position of the first year after the assessment's
    window: Float[AnyArray, " year"]  # the share of each year in the future's biology
    tables: tuple[str, ...]  # the paths of the model's yearly tables, but those `kept_as_built`
    may_be_new: Bool[np.ndarray, " year"]  # the years that may get a simulated observation
    sample_sizes: Float[np.ndarray, "composition year"]  # with the usual ones in those years

    def with_mean(self, table: Float[AnyArray, "*rows year"]) -> Float[np.ndarray, "*rows year"]:
        """A table that goes on at its mean over the window."""
        mean = np.where(self.window > 0, self.window * table, 0.0).sum(-1, keepdims=True)
        return np.where(np.arange(len(self.window)) < self.first, table, mean)

    def with_means(self, model: Tree) -> Tree:
        """The model with the same done to each of `tables`."""

        def continued(path: jax.tree_util.KeyPath, leaf: np.ndarray) -> np.ndarray:
            return self.with_mean(leaf) if jax.tree_util.keystr(path) in self.tables else leaf

        return jax.tree.map_with_path(continued, model)

    def with_usual(
        self, precision: Float[AnyArray, "row year"], seen: Bool[AnyArray, "row year"]
    ) -> Float[np.ndarray, "row year"]:
        """A table of sds, variances or sample sizes, which mean nothing where nothing was `seen`.

        A new observation has the median of the last few of its row.
        """
        table = np.array(precision)
        for row, observed in zip(table, np.asarray(seen), strict=True):
            if observed.any():
                row[self.may_be_new & ~observed] = np.median(row[observed][-_USUAL_VALUES:])
        return table


class TrueYear(NamedTuple):
    """The true stock in one year, as it is fished and observed."""

    dynamics: AbstractDynamics
    window: Window  # that gave the dynamics their biology and selectivity
    state: PyTree  # of the dynamics
    f: Scalar  # above zero, if only by a trace
    position: Int[Array, ""]  # of the year among the model's


class NewData(NamedTuple):
    """What a procedure may see at a decision. All else is zero or False."""

    values: Float[AnyArray, "row year"]
    seen: Bool[AnyArray, "row year"]
    new: Bool[AnyArray, " year"]  # the years of a simulated catch, and those after them
    catch: Float[AnyArray, " year"]  # in those years: as reported, or else the last that was

    @property
    def closed(self) -> Bool[Array, " year"]:
        """The new years in which nothing was caught."""
        return jnp.logical_and(self.new, self.catch <= 0)
