"""Takes over an assessment made with the stockassessment package, as a study of the same model."""

from .writer import import_folder

__all__ = ["import_folder"]
