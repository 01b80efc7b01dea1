"""From a path to text: the one place where files are opened and decoded."""

import codecs
import re
from pathlib import Path

from ..errors import InputError
from .code_pages import likeliest_page
from .labels import is_known_word
from .limits import MAX_FILE_BYTES

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gbk", "cp949", "cp950")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_text(path: Path, *, lenient: bool = False) -> str:
    """Read a UTF-8 or UTF-16 file, such as a study file, as text with Unix line ends.

    With `lenient`, bytes of a code page become replacement characters instead of an error.
    """
    data = read_bytes(path)
    encoding = _unicode_encoding(data)
    if encoding is None:
        _refuse_binary(path, data.decode("latin-1"))
    if lenient and encoding in (None, "utf-8"):
        data = data.decode("utf-8", "replace").encode()
    return _decode_as(path, data, encoding or "utf-8", "Save the file as UTF-8.")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """Read a file that exists, is not empty and is within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Give the path of a file in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file. Save the data to a file.")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file. Check the path and its spelling.") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path and "
            "its permissions, and close any program that has it open."
        ) from None
    if len(data) > limit:
        raise InputError(
            f"{path}: larger than the limit of {limit // 10**6} MB. "
            "Check the path, or save only what is needed to a file of its own."
        )
    if not data:
        raise _empty(path)
    return data


def decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Decode a table, with a notice if its code page had to be inferred.

    A byte-order mark outranks `encoding`, which may date from before the file was saved again.
    """
    remedy = 'Save the file as UTF-8, or name its code page, as in encoding = "cp932".'
    if encoding is None or any(data.startswith(mark) for mark, _ in _MARKS):
        encoding = _unicode_encoding(data)
    if encoding is not None:
        return _decode_as(path, data, encoding, remedy), []
    _refuse_binary(path, data.decode("latin-1"))
    encoding = None if _is_damaged_utf8(data) else infer_code_page(data)
    if encoding is None:
        return _decode_as(path, data, "utf-8", remedy), []
    notice = f'{path}: not Unicode, so read as {encoding}. If names look wrong, set encoding = "…".'
    return _decode_as(path, data, encoding, remedy), [notice]


def _unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4 and min(even, odd) < len(data) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8" if _decodes(data, "utf-8") else None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _is_damaged_utf8(data: bytes) -> bool:
    """UTF-8 with a stray byte, which a code page would turn into other names in silence."""
    text = data.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - damaged > 2 * damaged


def infer_code_page(data: bytes) -> str | None:
    """Choose by the header words that each code page reveals, then by its letters.

    A table has too little text for statistics alone to be reliable.
    """
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])
    known = {
        page: sum(
            not word.isascii() and is_known_word(word)
            for word in set(re.findall(r"[^\W\d_]+", sample.decode(page)[:20_000]))
        )
        for page in _CODE_PAGES
        if _decodes(data, page)
    }
    if not known:
        return None
    pages = [page for page, count in known.items() if count == max(known.values())]
    if len(pages) == 1:
        return pages[0]
    # Western text has its accents and symbols one or two at a time, where other scripts have runs.
    if "cp1252" in pages and not re.search(rb"[\x80-\xff]{3}|(?:[\x80-\xff].){3}", sample):
        return "cp1252"
    if page := likeliest_page(sample, pages):
        return page
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def _decode_as(path: Path, data: bytes, encoding: str, remedy: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}, line {line}: not valid {encoding} text. {remedy}") from None
    except (LookupError, ValueError):
        raise InputError(
            f'{path}: encoding = "{encoding}" is unknown. Use one such as utf-8, '
            f"{', '.join(_CODE_PAGES)}."
        ) from None
    text = _INVISIBLE.sub("", text).replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    _refuse_binary(path, text)
    text = text.replace("\x1a", "")  # DOS programs end a file with Ctrl-Z.
    if not text.strip():
        raise _empty(path)
    return text


def _refuse_binary(path: Path, text: str) -> None:
    if found := _CONTROL.search(text.rstrip("\x1a\r\n")):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}, line {line}: binary data where text was expected. "
            "Check the path, or save the file again as UTF-8 text."
        )


def _empty(path: Path) -> InputError:
    return InputError(f"{path}: the file is empty. Check the path, or save the file again.")
