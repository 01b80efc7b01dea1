"""Builds the surplus production model: `build` does, and `jabba` adds JABBA's options."""

from .build import FAMILY

__all__ = ["FAMILY"]
