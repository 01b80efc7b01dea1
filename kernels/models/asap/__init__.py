"""ASAP, the Age Structured Assessment Program. `model.py` has the overview."""

from .model import ASAP

__all__ = ["ASAP"]
