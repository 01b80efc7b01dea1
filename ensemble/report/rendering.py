"""What `Results` asks of the report."""

from .figures import draw
from .page import opening, report_files

__all__ = ["draw", "opening", "report_files"]
