"""Terms differentiated by JAX, each as whole arrays. This serves any term on any hardware.

All positions are known while tracing, so sums into the system are written as gathers: XLA's
scatter is many times slower on a CPU.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from ..model import Term
from ..problem import Problem
from .layout import Layout, Pieces, pick, rows_at
from .terms import PerLane, Slots, values_of
from .tridiagonal import Stacked, Vector

Numbers = tuple[int, ...]


class TracedTerms:
    """The terms of these `numbers`. `each` is `Likelihood.each`."""

    def __init__(self, layout: Layout, numbers: Numbers, each: Callable[..., Any]) -> None:
        self._layout = layout
        self._each = each
        self._vector = [layout.positions[number] for number in numbers]
        self._matrix = []  # each pair's entry
        self._stored = []  # the same, with -1 where it mirrors a stored one
        for position in self._vector:
            first, second = np.broadcast_arrays(position[:, None], position[None])
            mirrored = first // max(layout.size, 1) > second // max(layout.size, 1)
            entry = layout.entry(
                np.where(mirrored, second, first), np.where(mirrored, first, second)
            )
            self._matrix.append(entry)
            self._stored.append(np.where(mirrored, -1, entry))
        self._joint, self._hessians, self._pulled_back, self._moved = (
            partial(function, numbers)
            for function in (_value_and_gradient, _hessians, _pulled_back, _moved_gradient)
        )

    def joint(self, slots: Slots, x: Vector) -> tuple[PerLane, Vector]:
        value, gradient = self._each(self._joint, slots, pick(x, self._vector))
        return value, self._sum_vector(gradient)

    def pushed(self, slots: Slots, x: Vector, change: Slots) -> Vector:
        return jax.jvp(lambda varied: self.joint(varied, x)[1], (slots,), (change,))[1]

    def hessian(self, slots: Slots, x: Vector, diagonal: Vector) -> Stacked:
        layout = self._layout
        pieces = self._each(self._hessians, slots, pick(x, self._vector))
        rows = np.arange(layout.n_blocks * layout.size)
        shape = (2, layout.n_blocks, layout.size, layout.size)
        return _sum_into([*pieces, diagonal], [*self._stored, layout.entry(rows, rows)], shape)

    def pulled_back(
        self, slots: Slots, x: Vector, weights: Stacked
    ) -> tuple[Vector, Callable[[Vector], Slots]]:
        at = (slots, pick(x, self._vector))
        in_slots, in_states = self._each(self._pulled_back, *at, pick(weights, self._matrix))

        def with_move(move: Vector) -> Slots:
            moved = self._each(self._moved, *at, pick(move, self._vector))
            return jax.tree.map(lambda twice, rest: 0.5 * twice + rest, in_slots, moved)

        return 0.5 * self._sum_vector(in_states), with_move

    def _sum_vector(self, pieces: Pieces) -> Vector:
        return _sum_into(pieces, self._vector, (self._layout.n_blocks, self._layout.size))


def _terms(numbers: Numbers, problem: Problem) -> list[Term]:
    terms = problem.model.terms()
    return [terms[number] for number in numbers]


def _joint(numbers: Numbers, problem: Problem, slots: Slots, touched: Pieces) -> Float[Array, ""]:
    p = values_of(problem, slots)
    pairs = zip(_terms(numbers, problem), touched, strict=True)
    return sum((problem.term_density(term, p, values) for term, values in pairs), jnp.zeros(()))


_value_and_gradient = jax.value_and_grad(_joint, argnums=3)


@partial(jax.jit, static_argnums=0)
def _hessians(numbers: Numbers, problem: Problem, slots: Slots, touched: Pieces) -> Pieces:
    """Each row's own Hessian, `[k, k, *rows]`. Rows are independent, so k tangents give all."""
    p = values_of(problem, slots)
    hessians = []
    for term, values in zip(_terms(numbers, problem), touched, strict=True):
        if term.curvature:
            hessians.append(term.curvature(p) * problem.within(term)[None, None])
            continue
        k = len(values)
        slope = jax.grad(lambda v, term=term: problem.term_density(term, p, v))
        basis = jnp.eye(k).reshape(k, k, *[1] * (values.ndim - 1))
        along = jax.vmap(lambda tangent, f=slope, at=values: jax.jvp(f, (at,), (tangent,))[1])
        hessians.append(along(jnp.broadcast_to(basis, (k, *values.shape))))
    return hessians


def _pulled_back(
    numbers: Numbers, problem: Problem, slots: Slots, touched: Pieces, weights: Pieces
) -> tuple[Slots, Pieces]:
    """The gradient of the weighted sum of the rows' Hessians."""
    return jax.vjp(partial(_hessians, numbers, problem), slots, touched)[1](weights)


def _moved_gradient(
    numbers: Numbers, problem: Problem, slots: Slots, touched: Pieces, move: Pieces
) -> Slots:
    """`df/dp + (d2f/dp dx) move`."""

    def moved(s: Slots) -> Array:
        value, change = jax.jvp(lambda t: _joint(numbers, problem, s, t), (touched,), (move,))
        return value + change

    return jax.grad(moved)(slots)


def _sum_into(pieces: Pieces, targets: Sequence[np.ndarray], shape: tuple[int, ...]) -> Array:
    """Add each value to its target (-1: none) in an array of `shape`."""
    lanes = pieces[0].shape[-1]
    # Made apart, the pieces are joined by copying. Fused into the join they are not vectorised.
    columns = [
        lax.optimization_barrier(piece).reshape(piece.size // lanes, lanes) for piece in pieces
    ]
    values = jnp.concatenate([*columns, jnp.zeros((1, lanes))])
    target = np.concatenate([at.ravel() for at in targets])
    zero = len(target)

    order = np.argsort(target, kind="stable")[np.count_nonzero(target < 0) :]
    count = np.bincount(target[order], minlength=math.prod(shape))
    first = np.cumsum(count) - count
    order = np.append(order, zero)

    # Most targets have one source or none. The rest are summed first, in groups of like count.
    source = np.where(count == 1, order[first], zero)
    tables = [values]
    for fewest, most in ((2, 2), (3, int(count.max(initial=0)))):
        group = np.flatnonzero((count >= fewest) & (count <= most))
        if group.size:
            sources = [order[np.where(i < count[group], first[group] + i, -1)] for i in range(most)]
            source[group] = sum(len(table) for table in tables) + np.arange(group.size)
            stacked = rows_at(values, np.concatenate(sources)).reshape(most, group.size, lanes)
            tables.append(stacked.sum(0))
    table = jnp.concatenate(tables)
    return rows_at(table, source).reshape(*shape, lanes)
