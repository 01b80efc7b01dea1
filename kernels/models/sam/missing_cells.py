"""Missing observations as latent variables, as the stockassessment package has them.

Integrating them out exactly is the same as dropping them. Their Laplace approximation differs where
their covariance depends on the states. With L half the log determinant of that covariance, given
the observed cells, it adds L to the density whose mode is sought and takes it off again in the
Hessian's determinant. One more state u in each year does exactly that for any number of cells:

    u ~ normal(0, exp(L))

The part of L that does not depend on the states cancels, and is left out.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ...ages.covariance import half_deviance
from ...arrays import take_rows
from ...model import Term, Values, normal
from .channels import Channels, joined, numbered, tables_of
from .reading import MORTALITY, Reader
from .structure import AbstractStructure
from .sum_fleets import Sum

Seen = Bool[np.ndarray, "channel year"]


class MissingCells(eqx.Module):
    """`series` has the channels of each series that has any such `cells`."""

    cells: Bool[Array, "channel year"]
    series: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def within(self, seen: Seen, lost: Seen) -> "MissingCells":
        """A series that has `lost` observations ends at its last one. Runs on the host."""
        cells: Any = np.array(self.cells)
        for rows in map(list, self.series):
            if lost[rows].any():
                cells[rows, np.flatnonzero(seen[rows].any(0)).max(initial=-1) + 1 :] = False
        return MissingCells(cells, self.series)

    def term(self, model: AbstractStructure, runs: list[Channels], sums: list[Sum]) -> Term:
        used = {channel for own in self.series for channel in own}
        sums = [one for one in sums if one.rows.start in used]
        runs = [run for run in runs if run.rows not in [one.rows for one in sums]]
        runs = [run for run in runs if used & set(numbered([run]))]
        reader = Reader(model, [*MORTALITY, *tables_of(runs)])

        def density(p: Values, x: Array) -> Array:
            stock, log_sd = reader.of_years(p, x[1:]), jnp.zeros(model.n_years)
            if runs:
                cells = take_rows(self.cells, numbered(runs))
                log_sd += jnp.where(cells, jnp.log(joined(runs, stock)[1]), 0.0).sum(0)
            for one in sums:
                covariance, seen = one.covariance(stock), model.observations.seen[one.rows]
                zero = jnp.zeros(seen.shape)
                log_sd += half_deviance(covariance, zero, seen | self.cells[one.rows])
                log_sd -= half_deviance(covariance, zero, seen)
            return normal(x[0] * jnp.exp(-log_sd), 1.0) + log_sd

        return Term(
            "missing_cells", np.concatenate([model.cells[-1:], reader.yearly]), density, True
        )
