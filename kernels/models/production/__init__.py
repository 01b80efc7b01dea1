"""The surplus production model. `model.py` has its equations."""

from .model import Production

__all__ = ["Production"]
