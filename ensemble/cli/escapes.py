"""Control characters in names are shown as escapes, since a terminal would obey them."""

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import TextIO, cast

# All but the tab and the line end, and the marks that reverse the order of the text after them.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    r"""The text with `\x1b` for the escape character, and so on."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


class _EscapingStream:
    """A text stream that escapes all that is written to it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(escaped(text))
        return len(text)

    def __getattr__(self, name: str) -> object:
        # On Windows, Typer would write to the buffer and so go round this stream.
        if name == "buffer":
            raise AttributeError(name)
        return getattr(self.stream, name)


@contextlib.contextmanager
def escaping_output() -> Iterator[None]:
    """Escape whatever is printed, by Shoal, by a library or as a warning."""
    with (
        contextlib.redirect_stdout(cast(TextIO, _EscapingStream(sys.stdout))),
        contextlib.redirect_stderr(cast(TextIO, _EscapingStream(sys.stderr))),
    ):
        yield


def unescaped(stream: TextIO) -> TextIO:
    """The stream itself, for a writer that has controls of its own, as for bold type."""
    return stream.stream if isinstance(stream, _EscapingStream) else stream
