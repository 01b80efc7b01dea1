"""Models and their solvers: arrays in, arrays out. Only the names below are public.

docs/new-model.md says how a model is written with them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import sources

if TYPE_CHECKING:
    from .dynamics import AbstractDynamics, Window
    from .model import AbstractModel, Observations, Term, normal
    from .models.age_structured import AbstractAgeModel
    from .models.production import Production
    from .models.sam import SAM
    from .models.two_age import TwoAge
    from .models.vpa import VPA

sources.note(__file__)

__all__ = [
    "SAM",
    "VPA",
    "AbstractAgeModel",
    "AbstractDynamics",
    "AbstractModel",
    "Observations",
    "Production",
    "Term",
    "TwoAge",
    "Window",
    "normal",
]

# Imported on first use, so that `shoal --help` does not wait for JAX.
_HOMES = {
    "SAM": ".models.sam",
    "VPA": ".models.vpa",
    "AbstractAgeModel": ".models.age_structured",
    "AbstractDynamics": ".dynamics",
    "AbstractModel": ".model",
    "Observations": ".model",
    "Production": ".models.production",
    "Term": ".model",
    "TwoAge": ".models.two_age",
    "Window": ".dynamics",
    "normal": ".model",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
