"""The builders of the built-in models. Each module here defines one, as `FAMILY`."""

from ..study.families import Family

__all__ = ["Family"]
