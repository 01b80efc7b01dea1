"""The importers' options, which stand for the keys that a study gives a table's file."""

import re

from ..errors import InputError


def require_known(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        message = f"--encoding: {encoding!r} is unknown. Use one such as cp932, gbk or cp1252."
        raise InputError(message) from None


def with_option(message: str) -> str:
    """A reader's message, with a remedy that an import has where it names a key."""
    message = re.sub(
        r'as in \{ file = ".*?", after_year = "effort" \} or after_year = "first_age"',
        "with --after-year effort or --after-year first_age",
        message,
    )
    message = message.replace(
        'set after_year = "first_age"', "import again with --after-year first_age"
    )
    message = message.replace(
        'Set decimal = "." for the first or decimal = "," for the second.',
        "If its mark is decimal, add a 0 to it. If it separates thousands, remove all such marks.",
    )
    message = message.replace('set encoding = "…"', "import again with --encoding")
    return re.sub(r'\bencoding = "([\w-]+)"', r"--encoding \1", message)
