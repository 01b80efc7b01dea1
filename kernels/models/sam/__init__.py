"""SAM: `model` is the core, and each other module has one part with its equations."""

from .model import SAM

__all__ = ["SAM"]
