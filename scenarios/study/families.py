"""The models that a study can name: built in, installed, or registered by the user."""

import importlib
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError
from ..schema.study import Outline, Settings
from .plugin_files import blamed_on, load_file
from .rules import register_rule

_BUILT_IN = "shoal.scenarios.models"
_GROUP = "shoal.models"


@dataclass(frozen=True)
class Family:
    """`settings` is the schema of a scenario of this model.

    `build(scenario, library, length)` reads the scenario's data, padded to at least `length` years,
    and returns its `Assessment`.
    """

    settings: type[Settings]
    build: Callable[..., Any]

    def named(self, name: str) -> "Family":
        """The family whose own table in a study has this name."""
        return self


_registered: dict[str, Family] = {}

plugin_packages: set[str] = set()
"""The top-level modules that plug-ins came from."""


def register_model(model: Family | str | os.PathLike[str], name: str | None = None) -> None:
    """Let the studies that are made from now on name a model.

    `model` is a family, which needs a `name`, or the path of a Python file that defines `FAMILY`.
    The file is run, and its name is the model's unless `name` is given. Registering a name again
    replaces the model. The file may define `RULES` too, or alone: harvest rules by name.
    """
    path = Path(model) if isinstance(model, str | os.PathLike) else None
    if not name:
        name = path.stem if path else None
    label = str(path or "register_model")
    if name is None:
        raise InputError('register_model: give a name, as in register_model(FAMILY, "mine").')
    _check_name(name, label)
    points = _installed().get(name)
    if points:
        raise InputError(
            f"{label}: the package {_package(points[0])} already has a model `{name}`. Rename this "
            "one, or uninstall that."
        )
    loaded = load_file(path) if path else model
    if hasattr(loaded, "RULES"):
        _register_rules(vars(loaded)["RULES"], label)
        if not hasattr(loaded, "FAMILY"):
            return
    _registered[name] = _family_of(loaded, name, label)
    plugin_packages.add(_author(_registered[name]))


def _register_rules(rules: object, label: str) -> None:
    if not isinstance(rules, dict) or not all(map(callable, rules.values())):
        raise InputError(f'{label}: give `RULES` as functions by name, as in {{"mine": my_rule}}.')
    for name, function in rules.items():
        register_rule(function, name)


def model_names() -> list[str]:
    return sorted({*_built_in(), *_installed(), *_registered})


def is_built_in(name: str) -> bool:
    return name not in _registered and name not in _installed()


def family(name: str) -> Family:
    """An installed model is imported only now, so a broken one harms no other."""
    points = _installed().get(name)
    if points:
        return _from_package(*points)
    if name in _registered:
        return _registered[name]
    return importlib.import_module(f".{name}", _BUILT_IN).FAMILY.named(name)


def _built_in() -> list[str]:
    folders = importlib.import_module(_BUILT_IN).__path__
    return [module.name for module in pkgutil.iter_modules(folders)]


def _installed() -> dict[str, list[EntryPoint]]:
    """Looked for again when a folder of packages changes, as by `pip install` in a notebook."""
    folders = [folder for folder in sys.path if os.path.isdir(folder)]
    return _entry_points(tuple((folder, os.stat(folder).st_mtime_ns) for folder in folders))


@lru_cache(maxsize=1)
def _entry_points(_: object) -> dict[str, list[EntryPoint]]:
    by_name: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=_GROUP):
        by_name.setdefault(point.name, []).append(point)
    return by_name


@cache
def _from_package(point: EntryPoint, *rivals: EntryPoint) -> Family:
    label = f"The package {_package(point)} ({point.value})"
    if rivals:
        raise InputError(
            f"{label}: {_package(rivals[0])} also has a model `{point.name}`. Uninstall one."
        )
    _check_name(point.name, label)
    with blamed_on(label):
        loaded = point.load()
    model = _family_of(loaded, point.name, label)
    plugin_packages.update({point.module.partition(".")[0], _author(model)})
    return model


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.module


def _author(model: Family) -> str:
    build = getattr(model.build, "author", model.build)
    return str(getattr(build, "__module__", "")).partition(".")[0]


def _check_name(name: str, label: str) -> None:
    if name in _built_in():
        raise InputError(f"{label}: `{name}` is the name of a built-in model. Rename this one.")
    if name in Settings.model_fields | Outline.model_fields or hasattr(Settings, name):
        raise InputError(f"{label}: `{name}` has another meaning in a study. Rename the model.")
    if not re.fullmatch(r"[^\W\d_][\w-]*", name):
        remedy = "Use a letter, and then letters, digits, _ or -."
        raise InputError(f"{label}: `{name}` cannot be a model's name. {remedy}")


def _family_of(loaded: object, name: str, label: str) -> Family:
    remedy = "Make it with `FAMILY = biomass_family(build)` or `age_family`; see docs/new-model.md."
    if isinstance(loaded, ModuleType):
        if not hasattr(loaded, "FAMILY"):
            raise InputError(f"{label}: it defines no `FAMILY`. {remedy}")
        loaded = loaded.FAMILY
    if not isinstance(loaded, Family):
        raise InputError(f"{label}: its `FAMILY` is of type {type(loaded).__name__}. {remedy}")
    model = loaded.named(name)
    other_tables = model.settings.model_fields.keys() - {name, "fleets", *Settings.model_fields}
    if other_tables:
        raise InputError(
            f"{label}: its settings are in the table `{min(other_tables)}`, but the model's name "
            f"is `{name}`. Give both one name."
        )
    return model
