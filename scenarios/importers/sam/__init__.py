"""Takes over an assessment made with the stockassessment package, as a study of the same model."""

from .writer import import_assessment

__all__ = ["import_assessment"]
