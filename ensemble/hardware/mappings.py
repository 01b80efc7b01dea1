"""Linux limits the areas of memory that a process maps, and XLA aborts at that limit.

Each kernel of a program takes a few, so some dozens of model shapes would reach it.
"""

import math
from functools import cache
from pathlib import Path

_CROWDED = 0.6  # of the limit
_GROWTH = 0.1  # of the limit, since room was last made: what was left then is not Shoal's to free

_left = 0


def count() -> int:
    """Zero on a system that does not list them."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return 0


@cache
def limit() -> float:
    try:
        return int(Path("/proc/sys/vm/max_map_count").read_bytes())
    except (OSError, ValueError):
        return math.inf


def crowded() -> bool:
    return count() > max(_CROWDED * limit(), _left + _GROWTH * limit())


def note_freed() -> None:
    global _left
    _left = count()
