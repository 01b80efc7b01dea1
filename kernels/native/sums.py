"""Writes a loop over rows that adds the values of formulas into arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from . import elementary
from .code import Code, Index, Memory, Value
from .formulas import Formulas, Node

Entries = tuple[Memory, Int[np.ndarray, " row"]]
"""An array, and each row's place in it."""

_BLOCK = 100  # steps
_RELATIONS = {"less": "olt", "at_most": "ole", "equal": "oeq"}


def add_rows(
    code: Code,
    formulas: Formulas,
    inputs: Mapping[Any, Entries],
    outputs: Sequence[tuple[Node, Entries]],
) -> None:
    outputs = [one for one in outputs if one[0] != formulas.zero]
    if not outputs:
        return
    every = [places for _, places in (*inputs.values(), *(one[1] for one in outputs))]
    # Places that keep their distance from each other share a column of the table.
    columns = {(at - at.min()).tobytes(): at - at.min() for at in every}
    numbers = {key: i for i, key in enumerate(columns)}
    table = code.table(np.stack([*columns.values()], 1))

    def row(count: Value) -> None:
        shifts: dict[int, Value] = {}

        def place(at: Int[np.ndarray, " row"]) -> Index:
            if not (own := at - at.min()).any():
                return int(at[0])
            if (column := numbers[own.tobytes()]) not in shifts:
                shifts[column] = table(count, column)
            return shifts[column] + int(at.min())

        values: dict[Node, Value] = {}
        known: set[Node] = set()
        for result, (array, at) in outputs:
            for node in formulas.needed(result, known):
                name, *arguments = formulas.steps[node]
                if len(known) % _BLOCK == 0:
                    code.pause()
                if name == "input":
                    source, places = inputs[arguments[0]]
                    values[node] = source[place(places)]
                elif name == "constant":
                    values[node] = code.number(float.fromhex(arguments[0]), code.real)
                else:
                    values[node] = _step(code, name, *(values[one] for one in arguments))
            array[place(at)] += values[result]

    code.loop(0, len(every[0]), row)


def _step(code: Code, name: str, a: Value, *others: Value) -> Value:
    match name:
        case "add":
            return a + others[0]
        case "multiply":
            return a * others[0]
        case "negative":
            return -a
        case "reciprocal":
            return 1.0 / a
        case "held":
            return a
        case "sqrt":
            return code.sqrt(a)
        case "choose":
            return code.choose(a.compared("une", 0.0), *others)
        case "less" | "at_most" | "equal":
            return code.choose(a.compared(_RELATIONS[name], others[0]), 1.0, 0.0)
    return code.call(getattr(elementary, name), a)
