"""Scenarios as the product of a grid's axes."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Patch = Mapping[str, Any]


def patched(base: Patch, patch: Patch) -> dict[str, Any]:
    """Tables merge. A prior or a file is one value, and so are an sd and its variance."""
    merged = dict(base)
    for key, value in patch.items():
        for given, rival in (("sd", "variance"), ("variance", "sd")):
            if key == given or key.endswith(f"_{given}"):
                other = key.removesuffix(given) + rival
                if other not in patch:
                    merged.pop(other, None)
        old = merged.get(key)
        whole = isinstance(value, dict) and ("prior" in value or "file" in value)
        merges = isinstance(value, dict) and isinstance(old, dict) and "prior" not in old
        merged[key] = patched(old or {}, value) if merges and not whole else value
    return merged


def patch_at(path: Sequence[str], value: object) -> dict[str, Any]:
    """The patch that sets one key."""
    return {path[0]: patch_at(path[1:], value) if path[1:] else value}


def expand(
    base: Patch, grid: Mapping[str, Mapping[str, Patch]]
) -> Iterator[tuple[str, dict[str, str], dict[str, Any]]]:
    """Each scenario's name, level on each axis, and settings. Later axes patch earlier ones."""
    for levels in itertools.product(*grid.values()):
        settings = dict(base)
        for axis, level in zip(grid.values(), levels, strict=True):
            settings = patched(settings, axis[level])
        yield "/".join(levels) or "base", dict(zip(grid, levels, strict=True)), settings
