"""The derivatives that `terms` asks for, as formulas of one row.

Arrays are known by name: `x`, `("varying", i)` and `("fixed", i)` for coefficients, and
`("slope", name)` for a gradient in one of these.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from ..native.formulas import LEAVES, Formulas, Node, Unsuited
from ..native.reading import POINT
from ..native.rows import FormulaRows
from .layout import Layout

Places = Int[np.ndarray, " row"]


class PlacedFormula(NamedTuple):
    """A formula, and the array and places that its rows are read from or added to."""

    node: Node
    array: Any
    places: Places


class Sums:
    """What some rows read, and what they add to each task."""

    def __init__(self, limit: int) -> None:
        self.formulas = Formulas(limit)
        self.inputs: dict[Hashable, tuple[Hashable, Places]] = {}
        self.outputs: dict[str, list[PlacedFormula]] = {}

    def read(self, array: Hashable, places: Places) -> PlacedFormula:
        name = (array, places.tobytes())
        self.inputs[name] = (array, places)
        return PlacedFormula(self.formulas.input(name), array, places)

    def gradient(self, node: Node, inputs: Sequence[PlacedFormula]) -> list[PlacedFormula]:
        slopes = self.formulas.gradient(node, [placed.node for placed in inputs])
        pairs = zip(slopes, inputs, strict=True)
        return [
            PlacedFormula(slope, ("slope", placed.array), placed.places) for slope, placed in pairs
        ]


def derivatives_of(
    rows: FormulaRows, coefficients: Mapping[int, tuple[str, int]], layout: Layout, limit: int
) -> Sums:
    sums = Sums(limit)
    f = sums.formulas
    gradient = sums.gradient
    names = ["x" if source == POINT else coefficients[source] for source in rows.sources]
    inputs = [sums.read(name, at) for name, at in zip(names, rows.places, strict=True)]
    states = [placed for placed in inputs if placed.array == "x"]
    varying = [placed for placed in inputs if placed.array[0] == "varying"]

    blocks = np.array([placed.places for placed in states]) // layout.size
    if states and np.ptp(blocks, axis=0).max() > 1:
        raise Unsuited("a row that reads, or may read, the states of other rows")

    density = _rebuilt(f, rows.steps, [placed.node for placed in inputs])
    slopes = gradient(density, states)
    hessian = []
    half_trace = f.zero
    for i, slope in enumerate(slopes):
        for j, bend in enumerate(gradient(slope.node, states[: i + 1])):
            if bend.node != f.zero:
                entry = layout.upper_entry(slope.places, bend.places)
                hessian.append(PlacedFormula(bend.node, "hessian", entry))
                weight = sums.read("weights", entry).node
                weight = f.multiply(f.constant(0.5), weight) if i == j else weight
                half_trace = f.add(half_trace, f.multiply(weight, bend.node))

    move = [sums.read("move", placed.places).node for placed in states]
    moved = f.add(f.add(half_trace, density), f.dot([placed.node for placed in slopes], move))
    change = [sums.read(("change", placed.array), placed.places).node for placed in varying]
    changed = f.dot([placed.node for placed in gradient(density, varying)], change)
    sums.outputs = {
        "joint": [PlacedFormula(density, "value", np.zeros(rows.places.shape[1], int)), *slopes],
        "hessian": hessian,
        "skew": gradient(half_trace, states),
        "moved": gradient(moved, varying),
        "pushed": gradient(changed, states),
    }
    return sums


def added_diagonal(layout: Layout) -> Sums:
    sums = Sums(10)
    places = np.arange(layout.n_blocks * layout.size)
    added = sums.read("added", places).node
    sums.outputs["hessian"] = [PlacedFormula(added, "hessian", layout.upper_entry(places, places))]
    return sums


def _rebuilt(formulas: Formulas, steps: Sequence[tuple], inputs: Sequence[Node]) -> Node:
    nodes: list[Node] = []
    for name, *arguments in steps:
        if name == "input":
            nodes.append(inputs[arguments[0]])
        else:
            operands = arguments if name in LEAVES else [nodes[i] for i in arguments]
            nodes.append(formulas.step(name, *operands))
    return nodes[-1]
