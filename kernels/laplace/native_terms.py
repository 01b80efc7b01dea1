"""Terms as machine code for a CPU: loops over rows, which add straight into the block system.

A row's derivatives are worked out as formulas, so those that are zero cost nothing. A term that
uses an operation which `native` lacks, or whose formulas are too long, is left to `traced_terms`.
"""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array

from ..native import library
from ..native.code import Code
from ..native.formulas import Unsuited
from ..native.reading import POINT, read
from ..native.rows import grouped
from ..native.sums import Entries, add_rows
from ..problem import Problem
from .layout import Layout
from .row_derivatives import Sums, added_diagonal, derivatives_of
from .terms import PerLane, Slots, values_of
from .tridiagonal import Stacked, Vector

# Of all that is derived from one term. More would be slow to compile.
_MOST_STEPS = 24_000
_MOST_READ = 1_000_000  # steps in all its rows together


class NativeTerms:
    """Those of a model's terms that suit it: their `numbers`.

    `problem` and `slots` show the shapes of one member's, and `each` is `Likelihood.each`.
    """

    def __init__(
        self, layout: Layout, problem: Problem, slots: Slots, each: Callable[..., Any]
    ) -> None:
        self.numbers: list[int] = []
        self._layout = layout
        self._derivatives = [added_diagonal(layout)]
        self._programs: list[Any] = []  # each gives a term's varying and fixed coefficients
        self._counts = {"varying": 0, "fixed": 0}
        for number, positions in enumerate(layout.positions):
            try:
                self._take(number, positions, problem, slots)
            except Unsuited:
                continue
            self.numbers.append(number)
        # Made here, so that a loop does not work them out again in every turn.
        unused = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), slots)
        self._fixed = each(lambda problem: self.coefficients(problem, unused, "fixed"))

    def _take(self, number: int, positions: np.ndarray, problem: Problem, slots: Slots) -> None:
        def density(problem: Problem, slots: Slots, x: Array) -> Array:
            term = problem.model.terms()[number]
            return jnp.where(problem.within(term), term.density(values_of(problem, slots), x), 0.0)

        derivatives: list[Sums] = []

        def coefficients(problem: Problem, slots: Slots) -> dict[str, list[Array]]:
            formulas, rows, candidates = read(density, problem, slots, positions, _MOST_READ)
            groups = grouped(formulas, rows)
            by_kind: dict[str, list[Array]] = {"varying": [], "fixed": []}
            names = {}
            limit = _MOST_STEPS
            for source in sorted(
                {read_from for rows in groups for read_from in rows.sources} - {POINT}
            ):
                kind = "varying" if candidates[source].varies else "fixed"
                names[source] = (kind, self._counts[kind] + len(by_kind[kind]))
                by_kind[kind].append(candidates[source].value)
            for rows in groups:
                derivatives.append(derivatives_of(rows, names, self._layout, limit))
                limit -= len(derivatives[-1].formulas.steps)
            return by_kind

        traced, shapes = jax.make_jaxpr(coefficients, return_shape=True)(problem, slots)
        self._programs.append((jaxpr_as_fun(traced), jax.tree.structure(shapes)))
        self._counts = {kind: count + len(shapes[kind]) for kind, count in self._counts.items()}
        self._derivatives += derivatives

    def coefficients(self, problem: Problem, slots: Slots, kind: str = "varying") -> list[Array]:
        """For one member."""
        leaves = jax.tree.leaves((problem, slots))
        return [x for run, tree in self._programs for x in tree.unflatten(run(*leaves))[kind]]

    def joint(self, slots: Slots, x: Vector) -> tuple[PerLane, Vector]:
        value, slope = self._run(
            "joint", slots, {"x": x}, {"value": (), ("slope", "x"): x.shape[:-1]}
        )
        return value, slope

    def pushed(self, slots: Slots, x: Vector, change: Slots) -> Vector:
        changes = {
            ("change", ("varying", i)): coefficient
            for i, coefficient in enumerate(change.coefficients)
        }
        return self._run("pushed", slots, {"x": x, **changes}, {("slope", "x"): x.shape[:-1]})[0]

    def hessian(self, slots: Slots, x: Vector, diagonal: Vector) -> Stacked:
        """Of the diagonal blocks, only the upper triangles are filled."""
        n_blocks, size, _ = x.shape
        shapes = {"hessian": (2, n_blocks, size, size)}
        return self._run("hessian", slots, {"x": x, "added": diagonal}, shapes)[0]

    def pulled_back(
        self, slots: Slots, x: Vector, weights: Stacked
    ) -> tuple[Vector, Callable[[Vector], Slots]]:
        arrays: dict[Hashable, Array] = {"x": x, "weights": weights}

        def in_slots(move: Vector) -> Slots:
            numbered = enumerate(slots.coefficients)
            shapes = {
                ("slope", ("varying", i)): coefficient.shape[:-1] for i, coefficient in numbered
            }
            slopes = self._run("moved", slots, arrays | {"move": move}, shapes) if shapes else []
            return jax.tree.map(jnp.zeros_like, slots)._replace(coefficients=slopes)

        return self._run("skew", slots, arrays, {("slope", "x"): x.shape[:-1]})[0], in_slots

    def _run(
        self,
        task: str,
        slots: Slots,
        arrays: Mapping[Any, Array],
        shapes: Mapping[Any, tuple[int, ...]],
    ) -> list[Array]:
        """Adds the outputs of a task into new arrays of these shapes."""
        inputs = dict(arrays)
        for kind, coefficients in (("varying", slots.coefficients), ("fixed", self._fixed)):
            inputs |= {(kind, i): array for i, array in enumerate(coefficients)}
        code = Code(arrays["x"].shape[-1], len(inputs) + len(shapes))
        memory = dict(zip([*inputs, *shapes], code.arrays, strict=True))
        for name, shape in shapes.items():
            code.fill(memory[name], math.prod(shape))
        sizes = {name: array.size // code.lanes for name, array in inputs.items()}
        sizes |= {name: math.prod(shape) for name, shape in shapes.items()}

        def entries(name: Hashable, at: np.ndarray) -> Entries:
            if at.min() < 0 or at.max() >= sizes[name]:  # machine code checks nothing
                raise IndexError(f"A term reaches beyond the array {name}.")
            return memory[name], at

        for sums in self._derivatives:
            reads = {key: entries(n, at) for key, (n, at) in sums.inputs.items() if n in inputs}
            writes = [(node, entries(name, at)) for node, name, at in sums.outputs.get(task, ())]
            add_rows(code, sums.formulas, reads, writes)
        return library.call(code, [*inputs.values()], [*shapes.values()])
