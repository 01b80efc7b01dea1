"""Builds a SAM from a scenario: `build` joins the parts that the other modules make."""

from .build import FAMILY

__all__ = ["FAMILY"]
