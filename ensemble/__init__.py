"""Run a study and read its results. These names are the public interface; submodules are not."""

from typing import TYPE_CHECKING

from ..kernels import lazy, sources

if TYPE_CHECKING:
    from ..scenarios.errors import InputError
    from ..scenarios.indices.tables import IndexResults
    from ..scenarios.study.study import Study
    from .indices import make_indices
    from .interface import run
    from .model_checks.check import check_model
    from .results.results import Results, load

sources.note(__file__)

__all__ = [
    "IndexResults",
    "InputError",
    "Results",
    "Study",
    "check_model",
    "load",
    "make_indices",
    "run",
]

_HOMES = {
    "IndexResults": "..scenarios.indices.tables",
    "InputError": "..scenarios.errors",
    "Study": "..scenarios.study.study",
    "Results": ".results.results",
    "check_model": ".model_checks.check",
    "load": ".results.results",
    "make_indices": ".indices",
    "run": ".interface",
}
__getattr__, __dir__ = lazy.on_first_use(__name__, _HOMES)
