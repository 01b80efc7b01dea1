"""Gaussian Markov random fields over ages and years, as SAM has them for biology.

A field d has mean zero and precision `Q / sd^2`. With A the oldest age,

    d' Q d = sum d[a, y]^2 + year link   sum (d[a, y + 1] - d[a, y])^2
                           + cohort link sum (d[a + 1, y + 1] - d[a, y])^2
                           + plus link   sum (d[A, y + 1] - d[A, y])^2

It runs on for ten years after its table. Those that are not fitted years have no states: they are
integrated out, which leaves a quadratic form in the last fitted year. That form and `log det Q`
come from joining stretches of 1, 2, 4, ... years, so they cost little however long the field is.
In years before a field begins, its cells are independent with variance `sd^2`.
"""

import dataclasses
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..arrays import AnyArray, AnyScalar
from ..laplace.tridiagonal import inverse_cholesky
from ..model import normal

Cells = Float[Array, "field age year"]
Squares = Float[Array, "age age field count"]

EXTRA_YEARS = 10


class Extent(eqx.Module):
    """Positions among the model's years."""

    first: Int[AnyArray, " field"]
    stop: Int[AnyArray, " field"]  # of each table: one after its last year
    lag: Int[AnyArray, " field"]  # the years by which a table ends early in every peel
    fitted: Int[AnyScalar, ""]

    def peeled(self, n_years: int) -> Self:
        """Runs on the host."""
        stop = np.minimum(self.stop, n_years - self.lag).astype(np.int32)
        return dataclasses.replace(self, stop=stop, fitted=np.int32(n_years))

    @property
    def end(self) -> Int[Array, " field"]:
        return jnp.maximum(self.stop + EXTRA_YEARS, self.fitted)


class _Stretch(NamedTuple):
    """What some years add to Q in the year before them and in their last, with the years between
    eliminated. `log_determinant` is that of the eliminated part."""

    before: Squares
    across: Squares
    last: Squares
    log_determinant: Float[Array, "field count"]


class Fields(eqx.Module):
    extent: Extent
    sd: Float[Array, " field"]
    links: Float[Array, "field 3"]  # of years, of cohorts and of the plus group

    def closing(self, n_ages: int, n_years: int) -> tuple[Array, Float[Array, " field"]]:
        """What later years add to Q in the last fitted one, and the log determinant of Q then."""
        extent = self.extent
        counts = jnp.stack([extent.end - extent.fitted, extent.end - extent.first - 1], 1)
        forms, logs = self._following(counts, n_ages, n_years)
        _, of_first_year = _inverse(jnp.add(_unit(n_ages), forms[..., 1:]))
        whole = logs[:, 1] + of_first_year[:, 0]
        return forms[..., 0], whole - logs[:, 0]

    def within_years(
        self,
        d: Float[Array, "age field year"],
        form: Float[Array, "age age field"],
        log_determinant: Float[Array, " field"],
    ) -> Float[Array, "field year"]:
        """The negative log density, less `between_years`. The last year has the `closing`."""
        z = d * (1 / self.sd)[None, :, None]
        closing = ((form[..., None] * z[None]).sum(1) * z).sum(0) - log_determinant[:, None]
        is_last = (np.arange(d.shape[2]) == self.extent.fitted - 1)[None]
        return normal(d, self.sd[None, :, None]).sum(0) + jnp.where(is_last, closing / 2, 0.0)

    def between_years(
        self, d: Float[Array, "3 field age year-1"]
    ) -> Float[Array, "field age year-1"]:
        """Each cell's links to the next year, given the values of `linked_cells`."""
        now, same_age, same_cohort = jnp.unstack(d)
        year_link = self.links[:, :1, None]
        cohort_link = self._cohort_links(d.shape[2])[..., None]
        square = year_link * (same_age - now) ** 2 + cohort_link * (same_cohort - now) ** 2
        begun = np.arange(d.shape[3])[None] >= self.extent.first[:, None]
        return square * (begun * (0.5 / self.sd**2)[:, None])[:, None]

    def innovations(self, d: Cells) -> Cells:
        """Each year's departure from its mean given the years before, as standard normals."""
        precision, across = self._conditionals(*d.shape[1:])
        now = d.swapaxes(0, 1)
        before = jnp.pad(now[..., :-1], ((0, 0), (0, 0), (1, 0)))
        pull = (precision * now[None]).sum(1) + (across * before[:, None]).sum(0)
        return (_whiten(precision) * pull[None]).sum(1).swapaxes(0, 1) / self.sd[:, None, None]

    def simulate(self, d: Cells, noise: Cells, kept: ArrayLike) -> Cells:
        """The first `kept` years of `d`, carried on with these innovations."""
        precision, across = self._conditionals(*d.shape[1:])

        def year(before: Array, given: tuple[Array, ...]) -> tuple[Array, Array]:
            whiten, across, z, old, stays = given
            pull = (across * before[:, None]).sum(0)
            white = self.sd[None] * z - (whiten * pull[None]).sum(1)
            now = jnp.where(stays, old, (whiten * white[:, None]).sum(0))
            return now, now

        given = [_whiten(precision), across, noise.swapaxes(0, 1), d.swapaxes(0, 1)]
        given.append(jnp.arange(d.shape[2]) < kept)
        by_year = tuple(jnp.moveaxis(part, -1, 0) for part in given)
        _, new = jax.lax.scan(year, jnp.zeros_like(d[..., 0].T), by_year)
        return new.transpose(2, 1, 0)

    def _conditionals(self, n_ages: int, n_years: int) -> tuple[Squares, Squares]:
        """Each year's precision given the year before, and its block of Q with that year."""
        years = np.arange(n_years)[None]
        first = self.extent.first[:, None]
        counts = jnp.where(years < first, 0, jnp.maximum(self.extent.end[:, None] - 1 - years, 0))
        one_year = self._one_year(n_ages)
        is_linked = (years > first)[None, None]
        from_before = jnp.where(is_linked, one_year.last, _unit(n_ages))
        from_after, _ = self._following(counts, n_ages, n_years)
        return from_before + from_after, one_year.across * is_linked

    def _cohort_links(self, n_ages: int) -> Float[Array, "field age"]:
        grows_older = np.arange(n_ages)[None] < n_ages - 1
        return jnp.where(grows_older, self.links[:, 1:2], self.links[:, 2:])

    def _one_year(self, n_ages: int) -> _Stretch:
        unit = _unit(n_ages)
        ageing = unit[_next_ages(n_ages)]
        year = unit * self.links[None, None, :, :1]
        cohort = self._cohort_links(n_ages).T[:, None, :, None]
        before = jnp.add(year, unit * cohort)
        across = jnp.subtract(-year, ageing * cohort)
        last = jnp.add(unit + year, unit * (ageing * cohort).sum(0)[None])
        nothing = jnp.zeros_like(self.links[:, :1])
        return _Stretch(before, across, last, nothing)

    def _following(
        self, counts: Int[Array, "field count"], n_ages: int, n_years: int
    ) -> tuple[Squares, Float[Array, "field count"]]:
        """What `counts` more years add to Q in a year once eliminated, and their log determinant.

        The first entry of the last axis doubles in each turn. It is joined to the front of the
        others where their count has that bit.
        """

        def turn(stretches: _Stretch, grows: Array) -> tuple[_Stretch, None]:
            joined = _join(jax.tree.map(lambda part: part[..., :1], stretches), stretches)
            parts = [
                jnp.where(jnp.broadcast_to(grows, longer.shape), longer, same)
                for longer, same in zip(joined, stretches, strict=True)
            ]
            return _Stretch(*parts), None

        def beside_nothing(part: Array) -> Array:
            return jnp.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, counts.shape[1])])

        powers = 2 ** np.arange((n_years + EXTRA_YEARS).bit_length())
        bits = counts[None] & powers[:, None, None] > 0
        grows = jnp.pad(bits, ((0, 0), (0, 0), (1, 0)), constant_values=True)
        start = jax.tree.map(beside_nothing, self._one_year(n_ages))
        stretches, _ = jax.lax.scan(turn, start, grows)
        return stretches.before[..., 1:], stretches.log_determinant[:, 1:]


def linked_cells(cells: Int[np.ndarray, "field age year"]) -> Int[np.ndarray, "3 field age year-1"]:
    """Each cell, and in the next year the same age and the same cohort."""
    return np.stack([cells[..., :-1], cells[..., 1:], cells[:, _next_ages(cells.shape[1]), 1:]])


def _next_ages(n_ages: int) -> Int[np.ndarray, " age"]:
    return np.minimum(np.arange(n_ages) + 1, n_ages - 1)


def _unit(n_ages: int) -> Float[np.ndarray, "age age 1 1"]:
    return np.eye(n_ages)[..., None, None]


def _join(early: _Stretch, late: _Stretch) -> _Stretch:
    inverse, log_determinant = _inverse(early.last + late.before)
    gain = _product(early.across, inverse)
    return _Stretch(
        early.before - _product(gain, early.across.swapaxes(0, 1)),
        -_product(gain, late.across),
        late.last - _product(late.across.swapaxes(0, 1), _product(inverse, late.across)),
        early.log_determinant + late.log_determinant + log_determinant,
    )


def _product(a: Squares, b: Squares) -> Squares:
    return (a[:, :, None] * b[None]).sum(1)


def _whiten(matrix: Squares) -> Squares:
    return inverse_cholesky(matrix.reshape(*matrix.shape[:2], -1)).reshape(matrix.shape)


@jax.custom_jvp
def _inverse(matrix: Squares) -> tuple[Squares, Float[Array, "field count"]]:
    """With the log determinant."""
    whiten = _whiten(matrix)
    scales = (whiten * _unit(len(matrix))).sum(0)
    return _product(whiten.swapaxes(0, 1), whiten), -2 * jnp.log(scales).sum(0)


@_inverse.defjvp
def _inverse_slope(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """In closed form, so that the factorisation's loop is not differentiated."""
    inverse, log_determinant = _inverse(*primals)
    (change,) = tangents
    inverse_change = -_product(inverse, _product(change, inverse))
    log_determinant_change = (inverse * change).sum((0, 1))
    return (inverse, log_determinant), (inverse_change, log_determinant_change)
