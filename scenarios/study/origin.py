"""Where settings came from, so that an error can point at the place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ..errors import InputError

T = TypeVar("T", bound=BaseModel)


@dataclass(frozen=True)
class Origin:
    label: str
    folder: Path
    grid: Mapping[str, Any]
    levels: Mapping[str, str]
    base: Mapping[str, Any] = field(default_factory=dict, kw_only=True)  # outside the grid

    def in_grid(self, path: Sequence[str]) -> bool:
        """Whether one of the scenario's levels sets this key."""
        return any(_holds(self.grid[axis][level], path) for axis, level in self.levels.items())

    def in_base(self, path: Sequence[str]) -> bool:
        return _holds(self.base, path)

    def error(self, key: str | Sequence[str | int], message: str) -> InputError:
        path = key.split(".") if isinstance(key, str) else list(key)
        place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)
        for axis, level in reversed(list(self.levels.items())):
            if _holds(self.grid[axis][level], [part for part in path if isinstance(part, str)]):
                drawn = axis == "monte_carlo"
                place = f".{axis}.inputs{place}" if drawn else f".grid.{axis}.{level}{place}"
                break
        return InputError(f"{self.label}: {place[1:]}: {message}")


def validated(table: type[T], values: object, origin: Origin, within: Sequence[str] = ()) -> T:
    """Check values against a schema, and turn the first fault into one message."""
    try:
        return table.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
    path = [*within, *(part for part in first["loc"] if not str(part).startswith(("<", "[key]")))]
    if first["type"] == "key":
        key = first.get("ctx", {})["key"]
        raise origin.error(
            [*path, *(key.split(".") if key.startswith("data.") else [key])], first["msg"]
        )
    if first["type"] == "missing":
        raise origin.error(path, "this key is required. Add it.")
    wanted = first["msg"].removeprefix("Value error, ").replace("Input should be", "give")
    if first["type"] in ("model_type", "dict_type"):
        wanted = "give a table of keys"
    raise origin.error(path, f"{first['input']!r} is not valid here; {wanted}.")


def _holds(table: object, path: Sequence[str]) -> bool:
    if not path:
        return True
    return isinstance(table, dict) and path[0] in table and _holds(table[path[0]], path[1:])
