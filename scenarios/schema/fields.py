"""The kinds of value that a study file holds, each with one plain message for a wrong one."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    model_validator,
)
from pydantic_core import PydanticCustomError


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word as a question, or else the list of them."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, 1)
    if close:
        return f"Did you mean `{by_lower[close[0]]}`?"
    return f"Use one of: {', '.join(by_lower.values())}."


def fault(key: str, message: str) -> PydanticCustomError:
    """An error in one key of the table that is being checked."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


def refuse_keys(keys: Collection[str], message: str) -> None:
    """If there are any, the error names the first of them in the alphabet."""
    if keys:
        raise fault(min(keys), message)


def flattened(table: Mapping[str, Any]) -> dict[tuple[str, ...], Any]:
    """The values of nested tables by their paths. A prior is one value."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict) and "prior" not in value:
            flat |= {(key, *path): inner for path, inner in flattened(value).items()}
        else:
            flat[key,] = value
    return flat


class Table(BaseModel):
    """A TOML table. Values are never coerced, and unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls.model_fields:
                raise fault(key, f"unknown key. {suggestion(key, cls.model_fields)}")
            sd_key = key.removesuffix("variance") + "sd"
            if key.endswith("variance") and sd_key in data:
                raise fault(key, f"`{sd_key}` is set too. Keep one of them.")
        return data


def _shape(value: object) -> str | None:
    kinds = {"number": int | float, "text": str, "list": list, "table": dict | Table}
    matches = (f"<{name}>" for name, kind in kinds.items() if isinstance(value, kind))
    return None if isinstance(value, bool) else next(matches, None)


def by_shape(expected: str) -> Discriminator:
    """Picks a union's member by the TOML type, so that only that member's error is reported."""
    return Discriminator(_shape, custom_error_type="shape", custom_error_message=f"give {expected}")


NUMBER = Tag("<number>")
TEXT = Tag("<text>")
LIST = Tag("<list>")
TABLE = Tag("<table>")


class File(Table):
    """A table's file, with what is needed where the file itself is ambiguous."""

    file: str
    """The path, relative to the study file."""
    sheet: str | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as `cp932`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    label: str | None = None
    """Which rows of a long table to read, by its `label` column."""
    after_year: Literal["effort", "first_age"] | None = None
    """What follows the year, where the rows of a Lowestoft survey begin with it."""

    @model_validator(mode="before")
    @classmethod
    def _no_prior(cls, data: object) -> object:
        if isinstance(data, dict) and "prior" in data:
            raise fault(
                "prior",
                "this is an input, which is not estimated. Give its values, and vary them with "
                "the levels of a grid.",
            )
        return data


def _ordered(pair: list[int]) -> list[int]:
    if len(pair) != 2 or pair[0] > pair[1]:
        raise ValueError("give two numbers, the lowest and the highest, as in [2, 4]")
    return pair


Count = Annotated[int, Field(ge=0)]
Range = Annotated[list[int], AfterValidator(_ordered)]
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Groups = list[Annotated[int, Field(ge=0)]]
NamedGroups = list[
    Annotated[Annotated[int, NUMBER] | Annotated[str, TEXT], by_shape("a number or a name")]
]

Location = Annotated[
    Annotated[str, TEXT] | Annotated[File, TABLE], by_shape("the path of a file, in quotes")
]
AtAge = Annotated[
    Annotated[NonNegative, NUMBER]
    | Annotated[list[NonNegative], LIST]
    | Annotated[str, TEXT]
    | Annotated[File, TABLE],
    by_shape("a number, a list with one number for each age, or the path of a file"),
]
