"""From a path to text: the one place where files are opened and decoded."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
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

# Each double-byte standard keeps its everyday characters in one block of codes.
_EVERYDAY_CODES = {
    "cp932": rb"[\x81-\x83\x88-\x98].",  # punctuation, kana and the first level of kanji
    "cp949": rb"[\xb0-\xc8][\xa1-\xfe]",  # the syllables of KS X 1001
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",  # punctuation and the first level of GB 2312
    "cp950": rb"[\xa1\xa4-\xc6].",  # punctuation and the first level of Big5
}
_EVERYDAY_WORDS = {
    "cp1252": r"(?=.*[a-z])[a-zß-ÿœšž]+",
    "cp1251": r"[\u0430-\u044f\u0451\u0454\u0456\u0457]+",
}
# Text of a page often passes for text of a later one, and seldom the other way.
_PRECEDENCE = ("cp1252", "cp932", "cp1251", "cp949", "gbk", "cp950")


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
    even = data[0::2].count(0)
    odd = data[1::2].count(0)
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
    page = likeliest_page(sample, pages)
    if page:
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
    control = _CONTROL.search(text.rstrip("\x1a\r\n"))
    if control:
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: binary data where text was expected. "
            "Check the path, or save the file again as UTF-8 text."
        )


def _empty(path: Path) -> InputError:
    return InputError(f"{path}: the file is empty. Check the path, or save the file again.")


def likeliest_page(sample: bytes, pages: Sequence[str]) -> str | None:
    """The page in which the largest share of the text is everyday writing, if that is most."""
    shares = {page: _everyday_share(sample, page) for page in _PRECEDENCE if page in pages}
    best = max(shares, key=lambda page: shares[page])
    return best if shares[best] > 0.5 else None


def _everyday_share(sample: bytes, page: str) -> float:
    """Of the characters that are not ASCII."""
    text = sample.decode(page)[:20_000]
    characters = [character for character in text if not character.isascii()]
    if page in _EVERYDAY_CODES:
        codes = [character.encode(page, "replace") for character in characters]
        everyday = sum(bool(re.fullmatch(_EVERYDAY_CODES[page], code)) for code in codes)
    else:
        words = [word for word in re.findall(r"[^\W\d_]+", text) if _is_word(word, page)]
        everyday = sum(not letter.isascii() for letter in "".join(words))
    return everyday / max(len(characters), 1)


def _is_word(word: str, page: str) -> bool:
    has_usual_case = word.islower() or word.istitle() or word.isupper()
    return has_usual_case and bool(re.fullmatch(_EVERYDAY_WORDS[page], word.lower()))
