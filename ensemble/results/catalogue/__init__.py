"""Every result table, declared once. After a change, run scripts/write_reference.py."""

from . import advice, diagnostics, estimates, evaluation
from .spec import ColumnType, TableSpec

SUBJECTS: dict[str, list[TableSpec]] = {
    "Estimates and weights": estimates.TABLES,
    "Status and advice": advice.TABLES,
    "Management procedures": evaluation.TABLES,
    "Diagnostics": diagnostics.TABLES,
}
SPECS: dict[str, TableSpec] = {spec.name: spec for specs in SUBJECTS.values() for spec in specs}

_TYPES = {column.name: column.type for spec in SPECS.values() for column in spec.columns}


def type_of(column: str) -> ColumnType:
    """A name has one type in all tables. A year, or a column that a user added, holds numbers."""
    return _TYPES.get(column, ColumnType.NUMBER)
