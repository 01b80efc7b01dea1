"""A bound on the nesting of settings, since all that reads them calls itself for each level."""

from collections.abc import Mapping

from ..errors import InputError

MAX_DEPTH = 50
TOO_DEEP = (
    f"keys or lists are nested too deeply, past the limit of {MAX_DEPTH} levels. "
    "Look for repeated dots or brackets."
)
_NAMED_LEVELS = 3


def check_depth(settings: Mapping[str, object], label: str) -> None:
    """Refuse deep nesting, and a table that holds itself. A dot in a key counts as a level."""
    waiting: list[tuple[object, int, tuple[str, ...]]] = [(settings, 0, ())]
    while waiting:
        value, depth, path = waiting.pop()
        if depth > MAX_DEPTH:
            raise InputError(f"{label}: {'.'.join(path[:_NAMED_LEVELS])}: {TOO_DEEP}")
        if isinstance(value, Mapping):
            for key, inner in value.items():
                parts = str(key).split(".")
                waiting.append((inner, depth + len(parts), (*path, *parts)))
        elif isinstance(value, list | tuple | set | frozenset):
            waiting.extend((inner, depth + 1, path) for inner in value)
