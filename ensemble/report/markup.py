"""Pieces of HTML. Every text is escaped here, so a user's names stay text."""

import base64
import re
from collections.abc import Iterable
from html import escape
from numbers import Integral
from typing import Any

import pandas as pd

from .summary import number

MOST_ROWS = 40

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 1000px; margin: 2em auto; padding: 0 1em; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2em; }
nav a { margin-right: 1em; white-space: nowrap; color: #0072B2; }
figure { margin: 1.5em 0; } img { max-width: 100%; height: auto; }
figcaption, caption, .note { color: #555; font-size: 14px; text-align: left; }
.wide { overflow-x: auto; margin: 1.5em 0; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
caption { min-width: 40em; }
th, td { padding: 2px 10px; border-bottom: 1px solid #e4e4e4; text-align: left; }
li { overflow-wrap: anywhere; } .n { text-align: right; white-space: nowrap; }
td.warn { background: #faf3b0; } td.fail { background: #f3cdb0; font-weight: bold; }
"""


def paragraph(text: str, note: bool = False) -> str:
    return ('<p class="note">' if note else "<p>") + f"{escape(text)}</p>"


def items(texts: Iterable[str]) -> str:
    listed = list(texts)
    if len(listed) > MOST_ROWS:
        listed[MOST_ROWS:] = [f"{len(listed) - MOST_ROWS} more are in the result files."]
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in listed)}</ul>" if listed else ""


def picture(name: str, png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    text = escape(caption)
    image = f'<img src="{source}" alt="{text}">'
    return f'<figure id="figure-{name}">{image}<figcaption>{text}</figcaption></figure>'


def grid(frame: Any, caption: str, most: int = MOST_ROWS) -> str:
    """A table without its blank columns; nothing if it has no rows."""
    if frame.empty:
        return ""
    if len(frame) > most:
        caption += f" The first {most} of {len(frame)} rows."
    columns = {
        name: [_cell(value) for value in column.head(most)] for name, column in frame.items()
    }
    columns = {name: cells for name, cells in columns.items() if any(text for text, _ in cells)}
    kinds = {name: "n" * any(kind == "n" for _, kind in cells) for name, cells in columns.items()}
    head = "".join(
        f'<th class="{kind}">{escape(name.replace("_", " "))}</th>' for name, kind in kinds.items()
    )
    rows = (
        "".join(f'<td class="{kind}">{escape(text)}</td>' for text, kind in cells)
        for cells in zip(*columns.values(), strict=True)
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    table = f"<table><caption>{escape(caption)}</caption><tr>{head}</tr>{body}</table>"
    return f'<div class="wide">{table}</div>'


def _cell(value: Any) -> tuple[str, str]:
    if isinstance(value, str):
        numeric = re.fullmatch(r"-?[\d.,]+( - [\d.,]+)?", value)
        return value, value if value in ("warn", "fail") else "n" if numeric else ""
    if pd.isna(value):
        return "", ""
    if isinstance(value, bool):
        return "yes" if value else "no", ""
    return str(value) if isinstance(value, Integral) else number(
        value, ".3g" if abs(value) < 100 else ".4g"
    ), "n"
