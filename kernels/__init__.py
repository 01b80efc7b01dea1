"""Models and their solvers: arrays in, arrays out. Only the names below are public."""

from .model import AbstractModel, Observations, Term
from .models.production import Production
from .models.sam import SAM
from .models.two_age import TwoAge
from .models.vpa import VPA

__all__ = ["SAM", "VPA", "AbstractModel", "Observations", "Production", "Term", "TwoAge"]
