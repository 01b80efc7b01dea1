"""Study files and tables, turned into the inputs of the kernels. Only the names below are public.

They connect a model to a study's data; see docs/new-model.md. `register_rule` adds a harvest
rule; see docs/evaluation.md.
"""

from typing import TYPE_CHECKING

from ..kernels import lazy, sources

if TYPE_CHECKING:
    from .kit.ages import AgeInputs, age_family
    from .kit.biomass import BiomassInputs, biomass_family
    from .kit.fleets import FleetInputs, fleet_family
    from .study.families import register_model
    from .study.rules import register_rule

sources.note(__file__)

__all__ = [
    "AgeInputs",
    "BiomassInputs",
    "FleetInputs",
    "age_family",
    "biomass_family",
    "fleet_family",
    "register_model",
    "register_rule",
]

_HOMES = {
    "AgeInputs": ".kit.ages",
    "BiomassInputs": ".kit.biomass",
    "age_family": ".kit.ages",
    "biomass_family": ".kit.biomass",
    "FleetInputs": ".kit.fleets",
    "fleet_family": ".kit.fleets",
    "register_model": ".study.families",
    "register_rule": ".study.rules",
}
__getattr__, __dir__ = lazy.on_first_use(__name__, _HOMES)
