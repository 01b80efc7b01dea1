"""The importers' `--encoding`, which stands for the key `encoding` of a study's table."""

import re

from ..errors import InputError


def require_known(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        message = f"--encoding: {encoding!r} is unknown. Use one such as cp932, gbk or cp1252."
        raise InputError(message) from None


def with_option(message: str) -> str:
    """A reader's message, with the option where it names the key."""
    message = message.replace('set encoding = "…"', "import again with --encoding")
    return re.sub(r'\bencoding = "([\w-]+)"', r"--encoding \1", message)
