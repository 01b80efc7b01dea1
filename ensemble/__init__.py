"""Run a study and read its results. These names are the public interface; submodules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..kernels import sources

if TYPE_CHECKING:
    from ..scenarios.errors import InputError
    from ..scenarios.study.study import Study
    from .interface import run
    from .model_checks.check import check_model
    from .results.results import Results, load

sources.note(__file__)

__all__ = ["InputError", "Results", "Study", "check_model", "load", "run"]

# Imported on first use, so that `shoal --help` does not wait for JAX and pandas.
_HOMES = {
    "InputError": "..scenarios.errors",
    "Study": "..scenarios.study.study",
    "Results": ".results.results",
    "check_model": ".model_checks.check",
    "load": ".results.results",
    "run": ".interface",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
