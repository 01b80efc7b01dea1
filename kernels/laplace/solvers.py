"""Which search and which summary a model needs."""

from collections.abc import Callable
from typing import Any

from ..model import AbstractModel
from . import newton, newton_summary, optimiser, uncertainty
from .fixed_effects import AbstractFixedEffects


def advance_for(model: AbstractModel, platform: str) -> Callable[..., optimiser.Round]:
    if not isinstance(model, AbstractFixedEffects):
        return optimiser.advance
    return newton.advance if platform == "cpu" else newton.advance_together


def summarise_for(model: AbstractModel) -> Callable[..., Any]:
    is_fixed = isinstance(model, AbstractFixedEffects)
    return newton_summary.summarise if is_fixed else uncertainty.summarise
