"""The report's tables and the result tables as one xlsx workbook."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ....scenarios.errors import InputError
from ....scenarios.output_folder import OutputFolder
from ...results.columns import COLUMNS
from ..selection import Selection
from .catalogue import TABLES, every_scenario

if TYPE_CHECKING:
    from ...results.results import Results

MOST_ROWS = 1_048_575  # below the headings; a sheet of Excel's holds no more
_MOST_LETTERS = 32_767


def workbook_bytes(results: "Results") -> bytes:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheets = list(_sheets(results))
    contents = pd.DataFrame([sheet[:2] for sheet in sheets], columns=["Sheet", "Holds"])
    for name, _, frame in [("contents", "", contents), *sheets]:
        _fill(book.create_sheet(name), frame)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def write_workbook(results: "Results", path: Path) -> None:
    """An earlier file is replaced only by a whole one."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook's name ends in .xlsx. Give such a name.")
    # As a function, it is not made until the place has proved fit to be written to.
    files = {path.name: lambda aside: aside.write_bytes(workbook_bytes(results))}
    OutputFolder(path.parent, "the workbook").replace(files)


def _sheets(results: "Results") -> Iterator[tuple[str, str, pd.DataFrame]]:
    """A table that is too long for one sheet goes on in the next."""
    chosen = Selection(results, every_scenario(results))
    tables = [(name, kind.caption, kind.make(chosen)) for name, kind in TABLES.items()]
    tables += [(f"{n}.csv", "The result file of this name.", getattr(results, n)) for n in COLUMNS]
    for name, caption, frame in tables:
        for part, first in enumerate(range(0, len(frame), MOST_ROWS)):
            title = f"{name} {part + 1}" if part else name
            yield title, caption, frame.iloc[first : first + MOST_ROWS]


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def text(value: str) -> Any:
        """Typed as text, so that neither "=1+1" nor "#N/A" is taken for anything else."""
        shown = ILLEGAL_CHARACTERS_RE.sub(lambda match: ascii(match[0])[1:-1], value)
        cell = WriteOnlyCell(sheet, shown[:_MOST_LETTERS])
        cell.data_type = "s"
        if value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True  # it stays text when someone edits the cell
        return cell

    def entry(value: Any) -> Any:
        if isinstance(value, str):
            return text(value) if value else None
        if value is pd.NA or value is None or math.isnan(value):
            return None
        return text(str(value)) if math.isinf(value) else value

    heads = [text(str(name)) for name in frame.columns]
    columns = [column.tolist() for _, column in frame.items()]
    for i, (head, values) in enumerate(zip(heads, columns, strict=True), 1):
        head.font = Font(bold=True)
        longest = max(len(v) for v in [head.value, *values[:200]] if isinstance(v, str))
        sheet.column_dimensions[get_column_letter(i)].width = min(max(longest + 2, 12), 60)
    sheet.freeze_panes = "A2"
    sheet.append(heads)
    for row in zip(*columns, strict=True):
        sheet.append([entry(value) for value in row])
