"""An input file of ASAP 3 as a study."""

from .writer import import_dat_file

__all__ = ["import_dat_file"]
