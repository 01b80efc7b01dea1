"""Which code page makes ordinary words of a few names, too few for letter statistics."""

import re
from collections.abc import Sequence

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
