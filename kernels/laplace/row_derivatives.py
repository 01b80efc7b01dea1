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
from ..native.rows import Rows
from .layout import Layout

Places = Int[np.ndarray, " row"]


class Placed(NamedTuple):
    """A formula, and the array and places that its rows are read from or added to."""

    node: Node
    array: Any
    places: Places


class Sums:
    """What some rows read, and what they add to each task."""

    def __init__(self, limit: int) -> None:
        self.formulas = Formulas(limit)
        self.inputs: dict[Hashable, tuple[Hashable, Places]] = {}
        self.outputs: dict[str, list[Placed]] = {}

    def read(self, array: Hashable, places: Places) -> Placed:
        self.inputs[name := (array, places.tobytes())] = (array, places)
        return Placed(self.formulas.input(name), array, places)

    def gradient(self, node: Node, inputs: Sequence[Placed]) -> list[Placed]:
        slopes = self.formulas.gradient(node, [one.node for one in inputs])
        pairs = zip(slopes, inputs, strict=True)
        return [Placed(slope, ("slope", one.array), one.places) for slope, one in pairs]


def derivatives_of(
    rows: Rows, coefficients: Mapping[int, tuple[str, int]], layout: Layout, limit: int
) -> Sums:
    sums = Sums(limit)
    f, gradient = sums.formulas, sums.gradient
    names = ["x" if one == POINT else coefficients[one] for one in rows.sources]
    inputs = [sums.read(name, at) for name, at in zip(names, rows.places, strict=True)]
    states = [one for one in inputs if one.array == "x"]
    varying = [one for one in inputs if one.array[0] == "varying"]

    blocks = np.array([one.places for one in states]) // layout.size
    if states and np.ptp(blocks, axis=0).max() > 1:
        raise Unsuited("a row that reads, or may read, the states of other rows")

    density = _rebuilt(f, rows.steps, [one.node for one in inputs])
    slopes, hessian, half_trace = gradient(density, states), [], f.zero
    for i, slope in enumerate(slopes):
        for j, bend in enumerate(gradient(slope.node, states[: i + 1])):
            if bend.node != f.zero:
                entry = layout.upper_entry(slope.places, bend.places)
                hessian.append(Placed(bend.node, "hessian", entry))
                weight = sums.read("weights", entry).node
                weight = f.multiply(f.constant(0.5), weight) if i == j else weight
                half_trace = f.add(half_trace, f.multiply(weight, bend.node))

    move = [sums.read("move", one.places).node for one in states]
    moved = f.add(f.add(half_trace, density), f.dot([one.node for one in slopes], move))
    change = [sums.read(("change", one.array), one.places).node for one in varying]
    changed = f.dot([one.node for one in gradient(density, varying)], change)
    sums.outputs = {
        "joint": [Placed(density, "value", np.zeros(rows.places.shape[1], int)), *slopes],
        "hessian": hessian,
        "skew": gradient(half_trace, states),
        "moved": gradient(moved, varying),
        "pushed": gradient(changed, states),
    }
    return sums


def added_diagonal(layout: Layout) -> Sums:
    sums, places = Sums(10), np.arange(layout.n_blocks * layout.size)
    added = sums.read("added", places).node
    sums.outputs["hessian"] = [Placed(added, "hessian", layout.upper_entry(places, places))]
    return sums


def _rebuilt(formulas: Formulas, steps: Sequence[tuple], inputs: Sequence[Node]) -> Node:
    nodes: list[Node] = []
    for name, *arguments in steps:
        if name == "input":
            nodes.append(inputs[arguments[0]])
        else:
            own = arguments if name in LEAVES else [nodes[i] for i in arguments]
            nodes.append(formulas.step(name, *own))
    return nodes[-1]
