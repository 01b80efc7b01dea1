"""Writes a loop over rows that adds the values of formulas into arrays."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Int

from . import elementary
from .code import Code, Index, Memory, Value, is_for_arm
from .formulas import LEAVES, Formulas, Node

Entries = tuple[Memory, Int[np.ndarray, " row"]]
"""An array, and each row's place in it."""

Task = tuple[Node, Entries | None]
"""To work out a formula from its arguments, or to add its value to some entries."""

# Steps in a block. Values pass between blocks in the notes, so no formula can fill the stack.
_BLOCK = 200
_RELATIONS = {"less": "olt", "at_most": "ole", "equal": "oeq"}


def add_rows(
    code: Code,
    formulas: Formulas,
    inputs: Mapping[Any, Entries],
    outputs: Sequence[tuple[Node, Entries]],
) -> None:
    outputs = [output for output in outputs if output[0] != formulas.zero]
    if not outputs:
        return
    every = [places for _, places in (*inputs.values(), *(output[1] for output in outputs))]
    # Places that keep their distance from each other share a column of the table.
    columns = {(at - at.min()).tobytes(): at - at.min() for at in every}
    numbers = {key: i for i, key in enumerate(columns)}
    table = code.table(np.stack([*columns.values()], 1))

    tasks = list[Task]()
    known = set[Node]()
    for result, into in outputs:
        steps = formulas.needed(result, known)
        tasks += [(node, None) for node in steps if formulas.steps[node][0] not in LEAVES]
        tasks.append((result, into))
    noted = _noted(formulas, tasks)
    code.n_notes = max(code.n_notes, max(noted.values(), default=0) + 1)

    def write_block(
        block: Sequence[Task], shifts: dict[int, Value], arrays: Mapping[Memory, Memory], row: Value
    ) -> None:
        """`shifts` has the columns of the table that have been read for this row."""
        notes = arrays[code.notes]
        in_hand: dict[Node, Value] = {}

        def place(at: Int[np.ndarray, " row"]) -> Index:
            offsets = at - at.min()
            if not offsets.any():
                return int(at[0])
            column = numbers[offsets.tobytes()]
            if column not in shifts:
                shifts[column] = table(row, column)
            return shifts[column] + int(at.min())

        def value(node: Node) -> Value:
            name, *arguments = formulas.steps[node]
            if name == "constant":
                return row.code.number(float.fromhex(arguments[0]), row.code.real)
            if node not in in_hand:
                if name == "input":
                    source, at = inputs[arguments[0]]
                    in_hand[node] = arrays[source][place(at)]
                else:
                    in_hand[node] = notes[noted[node]]
            return in_hand[node]

        for node, into in block:
            if into:
                arrays[into[0]][place(into[1])] += value(node)
                continue
            name, *arguments = formulas.steps[node]
            in_hand[node] = _step(row.code, name, *map(value, arguments))
            if node in noted:
                notes[noted[node]] = in_hand[node]

    def write_row(row: Value) -> None:
        shifts: dict[int, Value] = {}
        for first in range(0, len(tasks), _BLOCK):
            block = tasks[first : first + _BLOCK]
            arrays = [code.notes, *_arrays_of(block, formulas, inputs)]
            if is_for_arm():
                code.subroutine(arrays, row, partial(write_block, block, {}))
                continue
            if first:
                code.pause()
            write_block(block, shifts, {array: array for array in arrays}, row)

    code.loop(0, len(every[0]), write_row)


def _arrays_of(
    block: Sequence[Task], formulas: Formulas, inputs: Mapping[Any, Entries]
) -> list[Memory]:
    """Those that the tasks read or add to, each once."""
    arrays = []
    for node, into in block:
        if into:
            arrays.append(into[0])
        for argument in [node] if into else formulas.steps[node][1:]:
            name, source, *_ = formulas.steps[argument]
            if name == "input":
                arrays.append(inputs[source][0])
    return list(dict.fromkeys(arrays))


def _noted(formulas: Formulas, tasks: Sequence[Task]) -> dict[Node, int]:
    """A place in the notes for each value that a later block needs. Places are used again."""
    last: dict[Node, int] = {}
    for i, (node, into) in enumerate(tasks):
        last |= dict.fromkeys([node] if into else formulas.steps[node][1:], i // _BLOCK)
    places = {}
    free = []
    freed = defaultdict(list)
    count = itertools.count()
    for i, (node, into) in enumerate(tasks):
        free += freed.pop(i // _BLOCK - 1, [])
        if not into and last[node] > i // _BLOCK:
            places[node] = free.pop() if free else next(count)
            freed[last[node]].append(places[node])
    return places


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
