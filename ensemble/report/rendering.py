"""What `Results` asks of the report."""

from .figures import draw
from .opening import opening
from .page import report_files
from .tables import table
from .workbook import workbook_bytes, write_workbook

__all__ = ["draw", "opening", "report_files", "table", "workbook_bytes", "write_workbook"]
