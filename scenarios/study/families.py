"""The models that a study can name."""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..schema.study import Settings

_BUILT_IN = "shoal.scenarios.models"


@dataclass(frozen=True)
class Family:
    """`settings` is the schema of a scenario of this model.

    `build(scenario, library, length)` reads the scenario's data, padded to at least `length` years,
    and returns its `Assessment`.
    """

    settings: type[Settings]
    build: Callable[..., Any]


def model_names() -> list[str]:
    folders = importlib.import_module(_BUILT_IN).__path__
    return sorted(module.name for module in pkgutil.iter_modules(folders))


def family(name: str) -> Family:
    return importlib.import_module(f".{name}", _BUILT_IN).FAMILY
