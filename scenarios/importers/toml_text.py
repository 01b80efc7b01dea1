"""A study as TOML that a person can read, with the source of each key in a comment."""

from collections.abc import Mapping, Sequence

import numpy as np
import tomlkit
from tomlkit.items import Array, Item, Table

_WIDTH = 100
_COMMENT_COLUMN = 48
_INDENT = "    "


def commented_toml(
    comments: Sequence[str], sections: Mapping[tuple[str, ...], Mapping[str, tuple[object, str]]]
) -> str:
    """`comments` open the file. Each key has a value and a comment, which may be empty."""
    document = tomlkit.document()
    for comment in comments:
        document.add(tomlkit.comment(_printable(comment)))
    if comments:
        document.add(tomlkit.nl())
    for key, (value, source) in sections.get((), {}).items():
        document.add(key, _entry(key, value, source))
    for name in _names_under((), sections):
        document.add(name, _table((name,), sections))
    return tomlkit.dumps(document)


def _table(
    heading: tuple[str, ...], sections: Mapping[tuple[str, ...], Mapping[str, tuple[object, str]]]
) -> Table:
    """A table that only holds others, such as `indices`, gets no heading of its own."""
    table = tomlkit.table(is_super_table=heading not in sections)
    for key, (value, source) in sections.get(heading, {}).items():
        table.add(key, _entry(key, value, source))
    for name in _names_under(heading, sections):
        table.add(name, _table((*heading, name), sections))
    return table


def _names_under(heading: tuple[str, ...], sections: Mapping[tuple[str, ...], object]) -> list[str]:
    depth = len(heading)
    names = [other[depth] for other in sections if len(other) > depth and other[:depth] == heading]
    return list(dict.fromkeys(names))


def _entry(key: str, value: object, source: str) -> Item:
    item = _inline(value)
    width = len(f"{tomlkit.key(key).as_string()} = {item.as_string()}")
    if width > _WIDTH and isinstance(value, list | tuple | np.ndarray):
        item = _folded([_inline(element) for element in value])
    if source:
        item.comment(_printable(source))
        item.trivia.comment_ws = " " * max(_COMMENT_COLUMN - width, 2)
    return item


def _inline(value: object) -> Item:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        for key, element in value.items():
            table.add(key, _inline(element))
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(_inline(element) for element in value)
        return array
    return tomlkit.item(value)


def _folded(elements: list[Item]) -> Array:
    """Numbers and words fill their lines. Tables and lists have a line each."""
    is_nested = any(isinstance(element, list | dict) for element in elements)
    lines: list[list[Item]] = []
    room = 0
    for element in elements:
        needed = len(element.as_string()) + len(", ")
        if is_nested or needed > room:
            lines.append([])
            room = _WIDTH - len(_INDENT)
        lines[-1].append(element)
        room -= needed
    array = tomlkit.array()
    for line in lines:
        array.add_line(*line, indent=_INDENT)
    array.add_line(indent="")
    return array


def _printable(comment: str) -> str:
    return "".join(filter(str.isprintable, comment))
