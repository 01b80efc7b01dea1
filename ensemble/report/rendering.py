"""What `Results` asks of the report."""

from .figures.catalogue import draw, figure_files
from .page.opening import opening
from .page.sections import report_files
from .tables.catalogue import table
from .tables.workbook import workbook_bytes, write_workbook

__all__ = [
    "draw",
    "figure_files",
    "opening",
    "report_files",
    "table",
    "workbook_bytes",
    "write_workbook",
]
