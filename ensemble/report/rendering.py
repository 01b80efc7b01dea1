"""What `Results` asks of the report."""

from .figures import draw, figure_files
from .opening import opening
from .page import report_files
from .tables import table
from .workbook import workbook_bytes, write_workbook

__all__ = [
    "draw",
    "figure_files",
    "opening",
    "report_files",
    "table",
    "workbook_bytes",
    "write_workbook",
]
