"""The causes of failure that both searches have, each with its remedy."""

import numpy as np
from jaxtyping import Float

from ....kernels.laplace.optimiser import Lane, Stage
from ..members import Member

MAX_GRADIENT = 1e-3

Failure = tuple[str, str]
"""A status and its message."""


def unsettled(lane: Lane, plausible: bool, remedy_of_scale: str) -> Failure | None:
    if not plausible:
        return "implausible", (
            "The stock or its fishing mortality collapsed or ran away. The indices may not say "
            f"enough about scale: check them, {remedy_of_scale}."
        )
    if lane.stage == Stage.OUT_OF_TICKS:
        return "iteration_limit", "The search did not settle. Estimate fewer parameters."
    return None


def steep(member: Member, gradient: Float[np.ndarray, " free"], remedy: str) -> Failure | None:
    steepest = int(np.argmax(np.abs(gradient)))
    if not abs(gradient[steepest]) > MAX_GRADIENT:
        return None
    return "gradient", (
        f"The gradient in {member.assessment.free[steepest].name} is still "
        f"{gradient[steepest]:.2g}. The objective may not be smooth there. Fix that parameter, or "
        f"{remedy}."
    )
