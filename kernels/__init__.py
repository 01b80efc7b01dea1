"""Models and their solvers: arrays in, arrays out. Only the names below are public.

docs/new-model.md says how a model is written with them.
"""

from typing import TYPE_CHECKING

from . import lazy, sources

if TYPE_CHECKING:
    from .dynamics import AbstractDynamics, Window
    from .laplace.fixed_effects import AbstractFixedEffects, Parts
    from .model import AbstractModel, Observations, Term, normal
    from .models.age_structured import AbstractAgeModel
    from .models.asap import ASAP
    from .models.fleets import AbstractFleetModel
    from .models.production import Production
    from .models.sam import SAM
    from .models.two_age import TwoAge
    from .models.vpa import VPA

sources.note(__file__)

__all__ = [
    "ASAP",
    "SAM",
    "VPA",
    "AbstractAgeModel",
    "AbstractDynamics",
    "AbstractFixedEffects",
    "AbstractFleetModel",
    "AbstractModel",
    "Observations",
    "Parts",
    "Production",
    "Term",
    "TwoAge",
    "Window",
    "normal",
]

_HOMES = {
    "ASAP": ".models.asap",
    "SAM": ".models.sam",
    "VPA": ".models.vpa",
    "AbstractAgeModel": ".models.age_structured",
    "AbstractDynamics": ".dynamics",
    "AbstractFixedEffects": ".laplace.fixed_effects",
    "AbstractFleetModel": ".models.fleets",
    "AbstractModel": ".model",
    "Observations": ".model",
    "Parts": ".laplace.fixed_effects",
    "Production": ".models.production",
    "Term": ".model",
    "TwoAge": ".models.two_age",
    "Window": ".dynamics",
    "normal": ".model",
}
__getattr__, __dir__ = lazy.on_first_use(__name__, _HOMES)
