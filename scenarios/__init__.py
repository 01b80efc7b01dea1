"""Study files and tables, turned into the inputs of the kernels. Only the names below are public.

They connect a model to a study's data; see docs/new-model.md.
"""

from typing import TYPE_CHECKING

from ..kernels import lazy, sources

if TYPE_CHECKING:
    from .kit.ages import AgeInputs, age_family
    from .kit.biomass import BiomassInputs, biomass_family
    from .study.families import register_model

sources.note(__file__)

__all__ = ["AgeInputs", "BiomassInputs", "age_family", "biomass_family", "register_model"]

_HOMES = {
    "AgeInputs": ".kit.ages",
    "BiomassInputs": ".kit.biomass",
    "age_family": ".kit.ages",
    "biomass_family": ".kit.biomass",
    "register_model": ".study.families",
}
__getattr__, __dir__ = lazy.on_first_use(__name__, _HOMES)
