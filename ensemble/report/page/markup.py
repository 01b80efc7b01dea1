"""Pieces of HTML. Every text is escaped here, so a user's names stay text."""

import base64
import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral
from pathlib import Path

import pandas as pd

from ..text.units import significant

MOST_ROWS = 40

_NUMERIC = re.compile(r"[-+]?\d[\d.,e+-]*%?( - [\d.,e+-]+|\s\([-\d.,e+ to]+\))?")
_MARKED = {"warn": "warn", "fail": "fail", "yes: hyperstable": "warn", "yes: hyperdepleted": "warn"}


def asset(name: str) -> str:
    return (Path(__file__).parent / "assets" / name).read_text(encoding="utf-8")


def document(
    title: str, sections: Mapping[str, tuple[str, str]], scripts: Sequence[str] = ()
) -> bytes:
    """A page of those sections that have content. It may run its own scripts, and load nothing."""
    filled = {key: (heading, content) for key, (heading, content) in sections.items() if content}
    links = " ".join(f'<a href="#{key}">{heading}</a>' for key, (heading, _) in filled.items())
    body = "".join(
        f'<section id="{key}"><h2>{heading}</h2>{content}</section>'
        for key, (heading, content) in filled.items()
    )
    style = asset("page.css")
    scripts = [asset("page.js"), *scripts]
    policy = (
        f"default-src 'none'; img-src data:; style-src {_digest(style)}; "
        f"script-src {' '.join(map(_digest, scripts))}; base-uri 'none'; form-action 'none'"
    )
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{style}</style>'
        f"</head><body><h1>{escape(title)}</h1><nav>{links}</nav>{body}"
        f"{''.join(f'<script>{script}</script>' for script in scripts)}</body></html>\n"
    ).encode()


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def paragraph(text: str, note: bool = False) -> str:
    return ('<p class="note">' if note else "<p>") + f"{_prose(text)}</p>"


def items(texts: Iterable[str]) -> str:
    listed = list(texts)
    if len(listed) > MOST_ROWS:
        listed[MOST_ROWS:] = [f"{len(listed) - MOST_ROWS} more are in the result files."]
    return f"<ul>{''.join(f'<li>{_prose(text)}</li>' for text in listed)}</ul>" if listed else ""


def _prose(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def picture(name: str, png: bytes, caption: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    text = escape(caption)
    image = f'<img src="{source}" alt="{text}">'
    return f'<figure id="figure-{name}">{image}<figcaption>{text}</figcaption></figure>'


def grid(frame: pd.DataFrame, caption: str, most: int = MOST_ROWS) -> str:
    """A table without its blank columns; nothing if it has no rows."""
    if frame.empty:
        return ""
    if len(frame) > most:
        caption += f" The first {most} of {len(frame)} rows."
    return _caption(caption) + _table(frame.head(most))


def folded(frame: pd.DataFrame, caption: str, opened: int = 1) -> str:
    """A table for each value of the first column, behind its name. The first `opened` show."""
    if frame.empty:
        return ""
    parts = [_caption(caption)]
    for i, (name, rows) in enumerate(frame.iloc[:, 1:].groupby(frame.iloc[:, 0], sort=False)):
        start = "<details open>" if i < opened else "<details>"
        parts.append(f"{start}<summary>{escape(name)}</summary>{_table(rows)}</details>")
    return "".join(parts)


def _caption(text: str) -> str:
    return f'<p class="caption">{_prose(text)}</p>'


def _table(frame: pd.DataFrame) -> str:
    heads = []
    columns = []
    for name, values in zip(frame.columns, frame.to_numpy(object).T, strict=True):
        texts = [cell_text(value) for value in values]
        if any(texts):
            side = "n" if all(_NUMERIC.fullmatch(text) for text in texts if text) else ""
            heads.append(_cell("th", str(name), side))
            columns.append([_cell("td", text, _MARKED.get(text, side)) for text in texts])
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True))
    start = '<table class="many">' if len(heads) > 12 else "<table>"
    head = f"<thead><tr>{''.join(heads)}</tr></thead>"
    return f'<div class="wide">{start}{head}<tbody>{body}</tbody></table></div>'


def _cell(tag: str, text: str, kind: str) -> str:
    shown = escape(text)
    if len(text) > 16:
        shown = shown.replace("/", "/<wbr>")  # it may wrap there
    return (f'<{tag} class="{kind}">' if kind else f"<{tag}>") + f"{shown}</{tag}>"


def cell_text(value: str | float) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    return significant(value, 3 if abs(value) < 100 else 4)
