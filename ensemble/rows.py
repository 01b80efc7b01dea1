"""Rows of a result table, as each step of a study hands them on."""

from typing import Any

Block = dict[str, Any]
"""Some rows of a table, by column. A single value stands for all, and a missing column is blank."""

VALUES = ("estimate", "se", "lower", "upper")
UNTESTED = "Not tested: "  # how the detail of a check with nothing to judge starts


def values(interval: Any) -> Block:
    """The four rows of an interval as columns."""
    return dict(zip(VALUES, interval, strict=True))
