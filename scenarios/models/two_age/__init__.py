"""The two-age model."""

from .build import FAMILY

__all__ = ["FAMILY"]
