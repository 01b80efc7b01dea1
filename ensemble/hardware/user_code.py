"""A fingerprint of code that is not Shoal's, such as a plug-in, as it is in memory.

It follows every function, class, constant and module that the code refers to. So it does not
matter when a file was edited, where a constant came from, or whether there is a file at all.
Installed libraries count by name and version.
"""

import contextlib
import dis
import hashlib
import importlib
import importlib.util
import io
import os
import pickle
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import jax

from ...scenarios.study.families import plugin_packages


class Fingerprint(NamedTuple):
    digest: str | None  # None if the code holds something that cannot be described
    modules: dict[str, ModuleType]  # the user's own that it reaches
    imported_late: dict[str, ModuleType]  # those that its functions import as they run


def is_users(module: str | None) -> bool:
    """Whether a module is neither Shoal's, nor Python's, nor an installed library's."""
    top = (module or "builtins").partition(".")[0]
    if top == "shoal":  # a model may have been added beside the built-in ones
        return (module or "").startswith("shoal.scenarios.models.")
    if top in sys.stdlib_module_names:
        return False
    if top in plugin_packages or top == "__main__":
        return True
    loaded = sys.modules.get(top)
    if loaded is not None:
        places = [getattr(loaded, "__file__", None), *getattr(loaded, "__path__", ())]
    else:
        spec = importlib.util.find_spec(top)
        places = [spec.origin, *(spec.submodule_search_locations or ())] if spec else []
    return not any(
        {"site-packages", "dist-packages"} & {*Path(place or "").parts} for place in places
    )


def users_nodes(tree: Any) -> list[tuple[type, Any]]:
    """The user's classes in a tree of arrays, each with its static fields."""

    def nodes(definition: Any) -> Iterator[tuple[type, Any]]:
        node = definition.node_data()
        if node and is_users(node[0].__module__):
            yield node
        for child in definition.children():
            yield from nodes(child)

    return list(nodes(jax.tree.structure(tree)))


def fingerprint(*roots: Any) -> Fingerprint:
    buffer = io.BytesIO()
    walker = _Walker(buffer)
    try:
        walker.dump(roots)
    except Exception:  # any object may refuse to be pickled, in its own way
        return Fingerprint(None, walker.modules, walker.imported_late)
    total = hashlib.sha256(buffer.getvalue())
    for _, module in sorted(walker.modules.items()):
        with contextlib.suppress(OSError):
            total.update(Path(getattr(module, "__file__", None) or "").read_bytes())
    return Fingerprint(total.hexdigest(), walker.modules, walker.imported_late)


class _Walker(pickle.Pickler):
    """Pickles data as usual, and code as a description of what it does. Nothing reads it back."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=4)
        self.fast = True  # or equal values would differ by whether they are one object
        self.modules: dict[str, ModuleType] = {}
        self.imported_late: dict[str, ModuleType] = {}
        self._seen: dict[int, tuple[int, Any]] = {}

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, set | frozenset):
            return ["set", *sorted(obj, key=repr)]
        if isinstance(obj, MappingProxyType):
            return [dict(obj)]
        if isinstance(obj, staticmethod | classmethod):
            return [type(obj).__name__, obj.__func__]
        if isinstance(obj, property | cached_property):
            return ["property", obj.fget if isinstance(obj, property) else obj.func]
        if isinstance(obj, CodeType):
            names = obj.co_names, obj.co_varnames, obj.co_freevars
            return [obj.co_code, obj.co_consts, obj.co_exceptiontable, obj.co_argcount, names]
        wraps = callable(obj) and "__wrapped__" in getattr(obj, "__dict__", ())
        if not (wraps or isinstance(obj, FunctionType | type | ModuleType)):
            return None
        if id(obj) in self._seen:
            return ["seen", self._seen[id(obj)][0]]
        self._seen[id(obj)] = len(self._seen), obj
        return self._described(obj)

    def _described(self, obj: Any) -> list[Any]:
        is_module = isinstance(obj, ModuleType)
        home = obj.__name__ if is_module else getattr(obj, "__module__", None) or "builtins"
        name = "" if is_module else getattr(obj, "__qualname__", "")
        if is_users(home):
            if home in sys.modules:
                self.modules[home] = sys.modules[home]
        elif is_module or isinstance(obj, type) or "<" not in name:
            inner = getattr(obj, "__wrapped__", None) if isinstance(obj, FunctionType) else None
            if not is_users(getattr(inner, "__module__", None)):
                return [home, name, _version(home)]
        if is_module:
            return [home, {k: v for k, v in vars(obj).items() if not k.startswith("__")}]
        if isinstance(obj, type):
            return [name, obj.__bases__, {k: v for k, v in vars(obj).items() if _is_written(k, v)}]
        if isinstance(obj, FunctionType):
            return [name, *_function(obj, self.imported_late)]
        # Such as `jax.jit(f)`, or a `custom_jvp` with its rule.
        rules = {k: v for k, v in vars(obj).items() if isinstance(v, FunctionType)}
        return [type(obj), obj.__wrapped__, rules]


def _is_written(name: str, value: Any) -> bool:
    """Whether a class's attribute is its author's, and not the bookkeeping of a library."""
    if name.startswith("__") and name.endswith("__"):
        return (
            isinstance(value, FunctionType)
            and value.__qualname__.endswith(name)
            and (
                value.__code__.co_filename != "<string>"
                and is_users(value.__globals__.get("__name__"))
            )
        )
    return not name.startswith("_abc_")


def _function(function: FunctionType, imported: dict[str, ModuleType]) -> list[Any]:
    cells = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            cells.append(cell.cell_contents)
    space = function.__globals__
    reads = {}
    if is_users(space.get("__name__", "__main__")):
        for code in _nested(function.__code__):
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for i, step in enumerate(steps):
                if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in space:
                    reads[step.argval] = space[step.argval]
                elif step.opname == "IMPORT_NAME":
                    level = steps[i - 2].argval
                    names = steps[i - 1].argval
                    modules = _imported(step.argval, space, names, level)
                    imported |= modules
                    reads |= {f"import {name}": module for name, module in modules.items()}
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, reads]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _imported(name: str, space: dict[str, Any], names: Any, level: int) -> dict[str, ModuleType]:
    """A module of the user's that a function would import as it runs, with its parents."""
    with contextlib.suppress(ImportError):
        full = importlib.util.resolve_name("." * level + name, space.get("__package__"))
        if is_users(full):
            importlib.__import__(full, fromlist=names or ())
            parts = full.split(".")
            homes = [".".join(parts[: i + 1]) for i in range(len(parts))]
            return {home: sys.modules[home] for home in homes if is_users(home)}
    return {}


def _version(module: str) -> Any:
    """Shoal's own source and Python's version are in every key already."""
    top = module.partition(".")[0]
    if top == "shoal" or top in sys.stdlib_module_names:
        return None
    file = getattr(sys.modules.get(module), "__file__", None)
    status = os.stat(file) if file and os.path.exists(file) else None
    version = vars(sys.modules[top]).get("__version__") if top in sys.modules else None
    return str(version), status and (status.st_size, status.st_mtime_ns)
