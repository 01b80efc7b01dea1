"""The text and the code blocks of the manual's pages."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def section(page, heading=None):
    """A whole page, or what stands under one of its headings, with any subsections."""
    text = (DOCS / page).read_text(encoding="utf-8")
    if heading is None:
        return text
    start = re.search(rf"^(#+) {re.escape(heading)}\n", text, re.MULTILINE)
    assert start, f"{page} has no heading {heading!r}"
    next_heading = rf"^#{{2,{len(start[1])}}} "
    return re.split(next_heading, text[start.end() :], maxsplit=1, flags=re.MULTILINE)[0]


def blocks(page, language, heading=None):
    return re.findall(
        rf"^```{language}\n(.*?)^```", section(page, heading), re.MULTILINE | re.DOTALL
    )
