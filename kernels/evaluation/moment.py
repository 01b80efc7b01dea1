"""The true stock in one year, as it is observed."""

from typing import Any, NamedTuple

from jaxtyping import Array, Float, Int

from ..dynamics import Scalar, Window

Rows = Float[Array, " row"]
"""A model's channels. The catch at age of a VPA follows them, as do ASAP's amounts at age."""


class Moment(NamedTuple):
    dynamics: Any
    window: Window  # that gave the dynamics their biology and selectivity
    state: Any
    f: Scalar
    position: Int[Array, ""]  # of the year among its model's
