"""Study files and tables, turned into the inputs of the kernels. Only the names below are public.

They connect a model to a study's data; see docs/new-model.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..kernels import sources

if TYPE_CHECKING:
    from .kit.ages import AgeInputs, age_family
    from .kit.biomass import BiomassInputs, biomass_family
    from .study.families import register_model

sources.note(__file__)

__all__ = ["AgeInputs", "BiomassInputs", "age_family", "biomass_family", "register_model"]

# Imported on first use, so that `shoal --help` does not wait for JAX and pandas.
_HOMES = {
    "AgeInputs": ".kit.ages",
    "BiomassInputs": ".kit.biomass",
    "age_family": ".kit.ages",
    "biomass_family": ".kit.biomass",
    "register_model": ".study.families",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
