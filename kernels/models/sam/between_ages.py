"""Observation errors that are correlated between the ages of a fleet, within a year.

With standardised errors z and their correlation matrix R, a year adds to the independent density

    (z' inv(R) z - z' z + log det R) / 2

over the ages that were observed. R is an AR(1) chain (see `ages.correlation`), or unstructured:

    R = L L' rescaled to a unit diagonal      L is unit lower triangular: `age_cholesky`, by rows

A matrix that is known for a year takes the place of either.
"""

from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...ages import correlation
from ...ages.correlation import Chains, Errors
from ...ages.covariance import half_deviance
from ...arrays import take_rows
from ...model import Term, Values
from .channels import Channels, joined, numbered, tables_of
from .reading import Reader
from .structure import AbstractStructure

Matrix = Float[Array, "age age"]


class KnownCorrelations(eqx.Module):
    channels: tuple[int, ...] = eqx.field(static=True)
    root: Float[Array, "age age year"]  # the lower Cholesky factor
    given: Bool[Array, " year"]


class BetweenAges(NamedTuple):
    """Each of `chains` and `unstructured` lists a fleet's channels, youngest first."""

    chains: Chains
    unstructured: Chains
    known: tuple[KnownCorrelations, ...]

    def terms(self, model: AbstractStructure, runs: list[Channels]) -> list[Term]:
        fleets = (*self.chains, *self.unstructured, *(one.channels for one in self.known))
        used = {channel for fleet in fleets for channel in fleet}
        runs = [run for run in runs if used & set(numbered([run]))]
        reader, rows = Reader(model, tables_of(runs)), numbered(runs)

        def placed(channels: tuple[int, ...]) -> tuple[int, ...]:
            return tuple(map(rows.index, channels))

        def density(p: Values, x: Array) -> Array:
            mean, sd = joined(runs, reader.of_years(p, x))
            z = (take_rows(model.observations.value, rows) - mean) * (1 / sd)
            seen, parts = take_rows(model.observations.seen, rows), []
            for one in self.known:
                matrix = (one.root[:, None] * one.root[None]).sum(2)
                parts.append(_dependence(matrix, placed(one.channels), z, seen & one.given[None]))
                seen &= ~(np.isin(rows, one.channels)[:, None] & one.given[None])
            for channels, root in self._roots(p):
                parts.append(_dependence(_squared(root)[..., None], placed(channels), z, seen))
            if self.chains:
                chains = tuple(map(placed, self.chains))
                parts.append(correlation.dependence(chains, p["age_rho"], z, seen))
            return sum(parts[1:], parts[0])

        return [Term("between_ages", reader.yearly, density, True)] if used else []

    def correlated(self, p: Values, noise: Errors) -> Errors:
        """Standard normal errors with these correlations, from independent ones."""
        errors = correlation.correlated(self.chains, p["age_rho"], noise) if self.chains else noise
        for channels, root in self._roots(p):
            errors = errors.at[np.array(channels)].set(root @ take_rows(noise, channels))
        for one in self.known:
            own, rows = (one.root * take_rows(noise, one.channels)[None]).sum(1), one.channels
            own = jnp.where(one.given[None], own, take_rows(errors, rows))
            errors = errors.at[np.array(rows)].set(own)
        return errors

    def matrix(self, p: Values, channels: range) -> Matrix:
        """The estimated R of one fleet's channels."""
        found = [(own, _squared(root)) for own, root in self._roots(p)]
        if self.chains:
            found += zip(self.chains, correlation.matrices(self.chains, p["age_rho"]), strict=True)
        for own, matrix in found:
            if own[0] in channels:
                place = np.equal.outer(channels, own).astype(float)
                return jnp.asarray(place @ matrix @ place.T + np.diag(1 - place.sum(1)))
        return jnp.eye(len(channels))

    def _roots(self, p: Values) -> Iterator[tuple[tuple[int, ...], Matrix]]:
        start = 0
        for channels in self.unstructured:
            n = len(channels)
            below = np.eye(n * n)[np.flatnonzero(np.tri(n, k=-1))].reshape(-1, n, n)
            entries = p["age_cholesky"][start : start + len(below), None, None]
            lower = np.eye(n) + (entries * below).sum(0)
            yield channels, jnp.divide(lower, jnp.sqrt((lower**2).sum(1, keepdims=True)))
            start += len(below)


def _squared(root: Matrix) -> Matrix:
    return (root[:, None] * root[None]).sum(2)


def _dependence(matrix: Array, rows: tuple[int, ...], z: Errors, seen: Array) -> Array:
    seen = take_rows(seen, rows)
    z = jnp.where(seen, take_rows(z, rows), 0.0)
    return half_deviance(matrix, z, seen) - 0.5 * (z**2).sum(0)
