"""What earlier formats of the result folder lack, and how they are brought up to date."""

from typing import Any

import numpy as np
import pandas as pd

from .columns import COLUMNS, typed

# By the version that brought them: each table's new columns, and their value in earlier results.
_ADDED = {
    2: {
        "fits": {"at_limit": ""},  # until then a fit that ended at any limit had failed
        "residuals": {"n_independent": np.nan},
        "observations": {"abundance": np.nan, "q": np.nan, "power": np.nan},
    },
}


def columns_in(version: int, name: str) -> list[str]:
    later = _added_after(version, name)
    return [column for column in COLUMNS[name] if column not in later]


def migrated(version: int, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    if not (later := _added_after(version, name)):
        return frame
    order = list(dict.fromkeys([*COLUMNS[name], *frame.columns]))
    return typed(frame.assign(**later).reindex(columns=order))


def _added_after(version: int, name: str) -> dict[str, Any]:
    steps = [tables.get(name, {}) for since, tables in _ADDED.items() if since > version]
    return {column: value for step in steps for column, value in step.items()}
