"""Runs a plug-in's file, and turns a fault in it into one message."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType

from ..errors import InputError

_helpers: dict[Path, set[str]] = {}  # the modules that plug-ins imported from their own folder


@contextlib.contextmanager
def blamed_on(label: str, doing: str = "could not be loaded") -> Iterator[None]:
    """An error within is reported with the last line of the author's own code that it passed."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        places = [(frame.filename, frame.lineno) for frame in frames]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        others = (str(Path(__file__).parents[1]), str(Path(contextlib.__file__).parent), "<frozen")
        in_plugin = [
            f" at line {line} of {file}"
            for file, line in places
            if not file.startswith(others) and "-packages" not in file
        ]
        cause = " ".join([f"{type(error).__name__}:", *str(error).splitlines()[:1]]).rstrip(".:")
        where = in_plugin[-1] if in_plugin else ""
        raise InputError(f"{label}: {doing}. {cause}{where}. Correct the plug-in.") from error


def load_file(path: Path) -> ModuleType:
    """The file may import the modules beside it, which are read afresh with it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give the path of a model's .py file."
        ) from None
    file = path.resolve()
    module = ModuleType(f"shoal_plugin_{hashlib.sha256(file.name.encode()).hexdigest()[:12]}")
    module.__file__ = str(file)
    with blamed_on(str(path)), _importing_from(file.parent):
        tree = ast.parse(source, file)
        _check_imports(tree, path)
        sys.modules[module.__name__] = module
        exec(compile(tree, file, "exec", dont_inherit=True), vars(module))
    return module


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """The folder stays on the path for imports within functions. It is last, and hides nothing."""
    for name in _helpers.pop(folder, ()):
        sys.modules.pop(name, None)
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    # Python takes stored bytecode as current after an edit of equal size within the second.
    before = set(sys.modules)
    bytecode_setting = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = bytecode_setting
        new = set(sys.modules) - before
        _helpers[folder] = {name for name in new if _lies_in(name.partition(".")[0], folder)}


def _lies_in(name: str, folder: Path) -> bool:
    """Whether `import name` gives a module or package of this folder."""
    try:
        spec = importlib.util.find_spec(name)
    except (ValueError, ImportError):
        return False
    places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    return any(Path(place).resolve().parent == folder for place in places)


def _check_imports(tree: ast.AST, path: Path) -> None:
    """Two plug-ins may each have a `helpers.py`, and Python would give both the first."""
    folder = path.resolve().parent
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module)
    for name in sorted({name.partition(".")[0] for name in names} - {path.stem}):
        beside = PathFinder.find_spec(name, [str(folder)])
        if beside and beside.origin and not _lies_in(name, folder):
            message = f"it imports `{name}`, but another module of that name hides {beside.origin}."
            raise InputError(f"{path}: {message} Rename that file.")
