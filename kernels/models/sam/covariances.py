"""Observations of a SAM whose errors are not independent.

Between the ages of a fleet, with standardised errors z and their correlation matrix R, a year adds
to the independent density

    (z' inv(R) z - z' z + log det R) / 2

over the ages that were observed. R is an AR(1) chain (see `ages.correlation`), or unstructured. A
matrix that is known for a year takes the place of either.

A sum fleet observes the catch of several fleets, as in the years before it was reported by fleet:

    log C[a] = log(sum over f of C[f, a]) + e
    cov(e[a], e[b]) = sum over f of g[f, a] g[f, b] V_f[a, b]        g[f, a] = C[f, a] / C[a]

V_f is the covariance of fleet f's own errors, from its `catch_sd` and its correlation. A sum has no
parameters, and no catch multiplier.

Where a covariance depends on the states, a missing observation matters too: see `MissingCells`.
"""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...ages.biology import AtAge
from ...ages.correlation import (
    Chains,
    Errors,
    chain_dependence,
    chain_errors,
    chain_matrices,
    errors_with_covariance,
    half_deviance,
)
from ...arrays import AnyArray, take_rows
from ...model import LOG_ROOT_TWO_PI, Term, Values, normal
from .observations import ChannelGroup, Moments, channels_of, moments_of, tables_of
from .stock import MORTALITY, TRACE, AbstractStructure, Cut, StockReader, StockReading, Yearly

Matrix = Float[Array, "age age"]
Seen = Bool[np.ndarray, "channel year"]


# Correlation between ages


def dependence(
    correlation: Float[Array, "age age #year"],
    rows: tuple[int, ...],
    z: Errors,
    seen: Bool[Array, "channel year"],
) -> Yearly:
    """`(z' inv(R) z - z' z + log det R) / 2`, over those of these rows that were seen."""
    seen = take_rows(seen, rows)
    z = jnp.where(seen, take_rows(z, rows), 0.0)
    return half_deviance(correlation, z, seen) - 0.5 * (z**2).sum(0)


def unstructured_root(entries: Float[Array, " entry"], n_ages: int) -> Matrix:
    """The Cholesky factor of R, which is `L L'` rescaled to a unit diagonal.

    L has ones on its diagonal, and below that the entries, by rows.
    """
    below_diagonal = np.flatnonzero(np.tri(n_ages, k=-1))
    places = np.eye(n_ages * n_ages)[below_diagonal].reshape(-1, n_ages, n_ages)
    lower = np.eye(n_ages) + (entries[:, None, None] * places).sum(0)
    return jnp.divide(lower, jnp.sqrt((lower**2).sum(1, keepdims=True)))


def _times_transpose(root: Float[AnyArray, "age age *year"]) -> Float[Array, "age age *year"]:
    return jnp.sum(root[:, None] * root[None], 2)


class KnownCorrelations(eqx.Module):
    channels: tuple[int, ...] = eqx.field(static=True)
    root: Float[AnyArray, "age age year"]  # the lower Cholesky factor
    given: Bool[AnyArray, " year"]


class BetweenAges(NamedTuple):
    """Each of `chains` and `unstructured` lists a fleet's channels, youngest first.

    Parameters: `age_rho[step]` of the chains, and `age_cholesky[entry]` of the others.
    """

    chains: Chains
    unstructured: Chains
    known: tuple[KnownCorrelations, ...]

    def terms(self, model: AbstractStructure, groups: list[ChannelGroup]) -> list[Term]:
        fleets = (*self.chains, *self.unstructured, *(known.channels for known in self.known))
        correlated = {channel for fleet in fleets for channel in fleet}
        if not correlated:
            return []
        groups = [group for group in groups if correlated.intersection(group.channels)]
        reader = StockReader(model, tables_of(groups))
        channels = channels_of(groups)

        def rows_of(fleet: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(channels.index(channel) for channel in fleet)

        def density(p: Values, x: Array) -> Array:
            mean, sd = moments_of(groups, reader.read_by_year(p, x))
            z = (take_rows(model.observations.value, channels) - mean) * (1 / sd)
            seen = take_rows(model.observations.seen, channels)
            parts = []
            for known in self.known:
                matrix = _times_transpose(known.root)
                is_given = known.given[None]
                parts.append(dependence(matrix, rows_of(known.channels), z, seen & is_given))
                seen &= ~(np.isin(channels, known.channels)[:, None] & is_given)
            for fleet, root in self._unstructured_roots(p):
                parts.append(dependence(_times_transpose(root)[..., None], rows_of(fleet), z, seen))
            if self.chains:
                chains = tuple(rows_of(fleet) for fleet in self.chains)
                parts.append(chain_dependence(chains, p["age_rho"], z, seen))
            return sum(parts[1:], parts[0])

        return [Term("between_ages", reader.cells_by_year, density, observed=True)]

    def correlate(self, p: Values, noise: Errors) -> Errors:
        """Standard normal errors with these correlations, from independent ones."""
        errors = chain_errors(self.chains, p["age_rho"], noise) if self.chains else noise
        for fleet, root in self._unstructured_roots(p):
            errors = errors.at[np.array(fleet)].set(root @ take_rows(noise, fleet))
        for known in self.known:
            fleet = known.channels
            if_given = (known.root * take_rows(noise, fleet)[None]).sum(1)
            of_fleet = jnp.where(known.given[None], if_given, take_rows(errors, fleet))
            errors = errors.at[np.array(fleet)].set(of_fleet)
        return errors

    def matrix(self, p: Values, channels: range) -> Matrix:
        """The estimated R of one fleet's channels. An age that it leaves out is independent."""
        matrices = [(fleet, _times_transpose(root)) for fleet, root in self._unstructured_roots(p)]
        if self.chains:
            matrices += zip(self.chains, chain_matrices(self.chains, p["age_rho"]), strict=True)
        for fleet, matrix in matrices:
            if fleet[0] in channels:
                place = np.equal.outer(channels, fleet).astype(float)
                return jnp.asarray(place @ matrix @ place.T + np.diag(1 - place.sum(1)))
        return jnp.eye(len(channels))

    def _unstructured_roots(self, p: Values) -> list[tuple[tuple[int, ...], Matrix]]:
        roots = []
        start = 0
        for fleet in self.unstructured:
            n_ages = len(fleet)
            stop = start + n_ages * (n_ages - 1) // 2
            roots.append((fleet, unstructured_root(p["age_cholesky"][start:stop], n_ages)))
            start = stop
        return roots


# Sum fleets


class SumFleet(eqx.Module):
    fleets: tuple[int, ...] = eqx.field(static=True)
    years: tuple[int, int] = eqx.field(static=True)  # from its first observation to after its last


class SummedCatch(NamedTuple):
    """A sum fleet in its model. It has a channel for each age, after those of the fleets."""

    model: AbstractStructure
    between_ages: BetweenAges
    number: int
    fleet: SumFleet

    @property
    def rows(self) -> slice:
        first = self.model.catch_channels.stop + self.number * self.model.n_ages
        return slice(first, first + self.model.n_ages)

    def log_catch(self, stock: StockReading) -> AtAge:
        """`log(sum over f of C[f, a])`"""
        return jnp.log(self._catches(stock).sum(0))

    def covariance(self, stock: StockReading) -> Float[Array, "age age year"]:
        """`sum over f of g[f, a] sd[f, a] g[f, b] sd[f, b] R_f[a, b]`"""
        n_ages = self.model.n_ages
        sd = self._share_times_sd(stock)
        correlations = [
            self.between_ages.matrix(stock.p, range(fleet * n_ages, (fleet + 1) * n_ages))
            for fleet in self.fleet.fleets
        ]
        return (sd[:, :, None] * sd[:, None] * jnp.stack(correlations)[..., None]).sum(0)

    def group(self) -> ChannelGroup:
        def moments(stock: StockReading) -> Moments:
            return self.log_catch(stock), jnp.sqrt((self._share_times_sd(stock) ** 2).sum(0))

        return ChannelGroup(self.rows, MORTALITY, moments)

    def term(self) -> Term:
        years = slice(*self.fleet.years)
        observations = self.model.observations
        reader = StockReader(self.model, MORTALITY, Cut(years=years))

        def density(p: Values, x: Array) -> Array:
            stock = reader.read_by_year(p, x)
            seen = observations.seen[self.rows, years]
            residual = observations.value[self.rows, years] - self.log_catch(stock)
            constant = LOG_ROOT_TWO_PI * seen.sum(0)
            return half_deviance(self.covariance(stock), residual, seen) + constant

        return Term(f"catch_sum_{self.number + 1}", reader.cells_by_year, density, observed=True)

    def observe(self, stock: StockReading, noise: AtAge) -> AtAge:
        return self.log_catch(stock) + errors_with_covariance(self.covariance(stock), noise)

    def _catches(self, stock: StockReading) -> Float[Array, "fleet age year"]:
        return take_rows(stock.catch, self.fleet.fleets) + TRACE

    def _share_times_sd(self, stock: StockReading) -> Float[Array, "fleet age year"]:
        """`g[f, a] sd[f, a]`"""
        catches = self._catches(stock)
        sd = take_rows(stock.p["catch_sd"].reshape(-1, self.model.n_ages, 1), self.fleet.fleets)
        return sd * catches * (1 / catches.sum(0))[None]


# Missing cells


class MissingCells(eqx.Module):
    """Missing observations as latent variables, as the stockassessment package has them.

    Integrating them out exactly is the same as dropping them. Their Laplace approximation differs
    where their covariance depends on the states. With L half the log determinant of that
    covariance, given the observed cells, it adds L to the density whose mode is sought and takes it
    off again in the Hessian's determinant. One more state u in each year does exactly that for any
    number of cells:

        u ~ normal(0, exp(L))

    The part of L that does not depend on the states cancels, and is left out.
    """

    cells: Bool[AnyArray, "channel year"]
    series: tuple[tuple[int, ...], ...] = eqx.field(static=True)  # the channels of each with any

    def within(self, seen: Seen, lost: Seen) -> "MissingCells":
        """A series that has `lost` observations ends at its last one. Runs on the host."""
        cells = np.array(self.cells)
        for channels in map(list, self.series):
            if lost[channels].any():
                last_year = np.flatnonzero(seen[channels].any(0)).max(initial=-1)
                cells[channels, last_year + 1 :] = False
        return MissingCells(cells, self.series)

    def term(
        self, model: AbstractStructure, groups: list[ChannelGroup], sums: list[SummedCatch]
    ) -> Term:
        with_gaps = {channel for channels in self.series for channel in channels}
        sums = [summed for summed in sums if summed.rows.start in with_gaps]
        rows_of_sums = [summed.rows for summed in sums]
        groups = [
            group
            for group in groups
            if group.rows not in rows_of_sums and with_gaps.intersection(group.channels)
        ]
        reader = StockReader(model, [*MORTALITY, *tables_of(groups)])

        def half_log_determinant(stock: StockReading) -> Yearly:
            """L. For a sum it is that of the seen and missing cells, less that of the seen."""
            total = jnp.zeros(model.n_years)
            if groups:
                _, sd = moments_of(groups, stock)
                is_missing = take_rows(self.cells, channels_of(groups))
                total += jnp.where(is_missing, jnp.log(sd), 0.0).sum(0)
            for summed in sums:
                covariance = summed.covariance(stock)
                seen = model.observations.seen[summed.rows]
                no_residual = jnp.zeros(seen.shape)
                total += half_deviance(covariance, no_residual, seen | self.cells[summed.rows])
                total -= half_deviance(covariance, no_residual, seen)
            return total

        def density(p: Values, x: Array) -> Array:
            log_sd = half_log_determinant(reader.read_by_year(p, x[1:]))
            return normal(x[0] * jnp.exp(-log_sd), 1.0) + log_sd

        touches = np.concatenate([model.cells[-1:], reader.cells_by_year])
        return Term("missing_cells", touches, density, observed=True)
