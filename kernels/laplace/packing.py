"""Which block of the block-tridiagonal system holds each state.

States that no term links, directly or through others, form separate groups. The groups follow one
another along the diagonal, so a block is only as wide as the widest group needs. A narrower group
puts more years in each of its blocks, and what is left of a block stays empty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int


class Packing(NamedTuple):
    position: Int[np.ndarray, "state year"]  # block * size + the place in the block
    group: Int[np.ndarray, " state"]  # the first state of each one's group
    n_blocks: int
    size: int
    span: int  # the longest lag of any term


def packed(touches: Sequence[Int[np.ndarray, "k *rows"]], n_states: int, n_years: int) -> Packing:
    cells = [
        np.divmod(of_term.reshape(len(of_term), -1), n_years) for of_term in touches if of_term.size
    ]
    linked = np.eye(n_states, dtype=bool)
    lag = np.ones(n_states, int)
    for state, year in cells:
        linked[state[0], state] = linked[state, state[0]] = True
        np.maximum.at(lag, state[0], np.ptp(year, axis=0))
    for _ in range(n_states.bit_length()):
        linked = linked @ linked
    group = linked.argmax(0) if n_states else np.zeros(0, int)
    groups = [np.flatnonzero(group == first) for first in np.unique(group)]

    size = max((len(rows) * int(lag[rows].max()) for rows in groups), default=0)
    position = np.zeros((n_states, n_years), int)
    n_blocks = 0
    for rows in groups:
        block, place = np.divmod(np.arange(n_years), size // len(rows))
        position[rows] = (n_blocks + block) * size + place * len(rows) + np.c_[: len(rows)]
        n_blocks += int(block[-1]) + 1
    return Packing(position, group, n_blocks or n_years, size, int(lag.max(initial=1)))
