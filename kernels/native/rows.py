"""The entries of an array of formulas, sorted into a few formulas that each serve many rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .formulas import LEAVES, Formulas, Unsuited
from .primitives import Nodes


class FormulaRows(NamedTuple):
    """Rows of one formula. Its input i is entry `places[i, row]` of the array `sources[i]`."""

    steps: tuple[tuple, ...]  # as in `Formulas`; the last is the result
    sources: tuple[int, ...]
    places: Int[np.ndarray, "input row"]


def grouped(formulas: Formulas, results: Nodes) -> list[FormulaRows]:
    groups: dict[tuple, list[list[int]]] = {}
    for result in results.ravel().tolist():
        numbers: dict[int, int] = {}
        steps = []
        sources = []
        places = []
        for node in formulas.needed(result, set()):
            name, *arguments = step = formulas.steps[node]
            if name == "input":
                step = (name, len(sources))
                sources.append(arguments[0][0])
                places.append(arguments[0][1])
            elif name not in LEAVES:
                step = (name, *(numbers[argument] for argument in arguments))
            numbers[node] = len(steps)
            steps.append(step)
        groups.setdefault((tuple(steps), tuple(sources)), []).append(places)
    if not groups:
        raise Unsuited("no rows")
    return [FormulaRows(key[0], key[1], np.array(places, int).T) for key, places in groups.items()]
