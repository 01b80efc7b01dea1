"""What the words in a table's margins mean: years, ages, totals and column roles."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from .limits import FIRST_YEAR, LAST_YEAR, MAX_AGE

_WORDS = {
    "year": "year|years|yr|yy|fishing year|calendar year|jahr|année|annee|año|ano|anno|jaar|år|aar"
    "|ár|rok|vuosi|год|годы|года|年|年度|年份|漁期年|漁期|西暦|연도|년도|년",
    "age": "age|ages|age class|age group|alter|âge|edad|idade|età|alder|aldur|wiek|возраст|年齢"
    "|年龄|年齡|연령|나이",
    "fleet": "fleet|fleets|name|fleet name|index name|survey name|flotte|flota|флот",
    # These head a column of names in a long table, but can name a series in a wide one.
    "group": "index|indices|survey|series|country|member|gear|fishery|страна|国|国家|國家|국가",
    "label": "label",
    "value": "value|values|obs|observation|data|wert|valeur|valor|значение|値|值|값",
    "catch": "catch|catches|yield|fang|captures|captura|capturas|вылов|улов|漁獲量|渔获量|어획량",
    "total": "total|totals|sum|all|all fleets|grand total|total catch|catch total|total landings"
    "|gesamt|summe|totale|totalt|totaal|i alt|всего|итого|сумма|合計|計|総計|合计|总计|總計"
    "|합계|계|총계",
    "summary": "mean|average|avg|mittel|moyenne|среднее|平均|평균",
    "note": "note|notes|comment|comments|remark|remarks|source|sources|unit|units|quelle|bemerkung"
    "|примечание|источник|備考|注|出典|単位|备注|備註|单位|비고|출처|단위",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split("|")}

_FOOTNOTE_MARK = r"(?:\s*(?:[*†‡※]+\d?|\([^\d()]*\)|\[\w\]))?"
_YEAR = re.compile(
    rf"(?:x|y|fy|year)?[ _.]?(\d{{4}})(?:[.,]0+)?\s*(?:年度?|년|\u0433\.?)?{_FOOTNOTE_MARK}"
)
_AGE = re.compile(
    r"(?:x|a|age|возраст)?[ _.]?(?<!^\.)(>=|≥)?\s*(\d{1,3})(?:[.,]0+)?"
    r"\s*(?:[歳才岁歲세]魚?|yrs?|years?)?"
    rf"[ _]?(\+|plus|p|以上|이상)?[歳才岁歲세]?\.?{_FOOTNOTE_MARK}"
)
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _](?:in )?(?:t|kt|mt|kg|tons|tonnes)$")
_NOT_CATCH = re.compile(
    r"\b(?:cv|sd|se|std|var|variance|error|lower|upper|ci|effort|cpue|lpue|index|survey|biomass"
    r"|ssb|tac|quota|month|quarter|season|id|percent|share)\b"
)


class Age(NamedTuple):
    """An age label, and whether it marks a plus group."""

    age: int
    plus: bool


def fold(text: str) -> str:
    """The form in which labels are compared: one case, one width, single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def name_key(text: str) -> str:
    """The form in which names are compared, so that a stray full stop makes no new fleet."""
    return fold(text.replace("_", " ")).rstrip(".")


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", fold(text)))


@lru_cache(maxsize=4096)
def role(text: str) -> str | None:
    """The role that a heading names, such as "year" or "total", whatever unit follows it."""
    word = _UNIT.sub("", fold(text[:200])).strip(" #*:.'")
    return _ROLES.get(word.replace("_", " ").replace(".", " "))


def is_known_word(text: str) -> bool:
    """Whether a word is one of the headings that tables commonly use."""
    return fold(text) in _ROLES


def mentions(text: str, wanted: str) -> bool:
    """Whether any word of a heading has the given role, as in "Japan total"."""
    return any(_ROLES.get(word) == wanted for word in _words(text).split())


def is_subtotal(text: str) -> bool:
    """Whether a fleet's name suggests that it is a sum of others."""
    return mentions(text, "total") or bool(re.search("subtotal|小計|小计|合計|소계", fold(text)))


def is_not_catch(text: str) -> bool:
    """Whether a heading names a quantity that often stands beside catches, such as effort."""
    return "%" in text or role(text) == "summary" or bool(_NOT_CATCH.search(_words(text)))


@lru_cache(maxsize=4096)
def parse_year(text: str) -> int | None:
    """The year in a label such as `1970`, `X1970` or `1970*`."""
    # A number format with thousands separators is often applied to the years as well.
    text = re.sub(r"^([12])[,. '](\d{3})$", r"\1\2", fold(text).lstrip("'"))
    match = _YEAR.fullmatch(text)
    return int(match[1]) if match and FIRST_YEAR <= int(match[1]) <= LAST_YEAR else None


@lru_cache(maxsize=4096)
def parse_age(text: str) -> Age | None:
    """The age in a label such as `3`, `age 3` or `6+`."""
    match = _AGE.fullmatch(fold(text).lstrip("'"))
    if not match or int(match[2]) > MAX_AGE:
        return None
    return Age(int(match[2]), bool(match[1] or match[3]))
