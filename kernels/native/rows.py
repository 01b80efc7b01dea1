"""The entries of an array of formulas, sorted into a few formulas that each serve many rows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .formulas import LEAVES, Formulas, Unsuited
from .primitives import Nodes


class Rows(NamedTuple):
    """Rows of one formula. Its input i is entry `places[i, row]` of the array `sources[i]`."""

    steps: tuple[tuple, ...]  # as in `Formulas`; the last is the result
    sources: tuple[int, ...]
    places: Int[np.ndarray, "input row"]


def grouped(formulas: Formulas, results: Nodes) -> list[Rows]:
    groups: dict[tuple, list[list[int]]] = {}
    for result in results.ravel().tolist():
        own: dict[int, int] = {}
        steps, sources, places = [], [], []
        for node in formulas.needed(result, set()):
            name, *arguments = step = formulas.steps[node]
            if name == "input":
                step = (name, len(sources))
                sources.append(arguments[0][0])
                places.append(arguments[0][1])
            elif name not in LEAVES:
                step = (name, *(own[argument] for argument in arguments))
            own[node] = len(steps)
            steps.append(step)
        groups.setdefault((tuple(steps), tuple(sources)), []).append(places)
    if not groups:
        raise Unsuited("no rows")
    return [Rows(key[0], key[1], np.array(places, int).T) for key, places in groups.items()]
