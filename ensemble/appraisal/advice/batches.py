"""Calls of the programs that take a batch of [scenario, draw]."""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from ...hardware import programs
from ...hardware.devices import Device

T = TypeVar("T")


def for_one_scenario(
    program: Callable[..., T],
    device: Device,
    of_scenario: tuple[object, ...],
    of_draws: tuple[object, ...],
    block: int = programs.BLOCK,
) -> T:
    """`program(*of_scenario, of_draws)`, `block` draws at a time.

    Neither the arguments nor the results have the program's axis of scenarios.
    """
    by_scenario = jax.tree.map(lambda leaf: np.asarray(leaf)[None], of_scenario)
    count = len(jax.tree.leaves(of_draws)[0])
    blocks = []
    for first in range(0, count, block):
        rows = np.minimum(np.arange(first, first + block), count - 1)
        by_draw = jax.tree.map(lambda leaf, rows=rows: leaf[rows][None], of_draws)
        blocks.append(programs.call(program, device, *by_scenario, by_draw))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves, 1)[0, :count], *blocks)
