"""The builders of the built-in models. Each module here defines one, as `FAMILY`."""

from ..study.families import Family

__all__ = ["Family"]

TITLES = {"sam": "SAM", "vpa": "VPA", "asap": "ASAP", "two_age": "two-age"}
"""How a report writes these names. They stand here so that it need not import a builder."""
