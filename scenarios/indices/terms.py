"""The terms of a model. They are names with three marks, and are never evaluated."""

import re
from typing import NamedTuple

_NAME = r"[^:^+*~|]+"
_SMOOTH = re.compile(r"s\(([^:^+*~|(),=]+)\)")
_POWER = re.compile(rf"({_NAME})(?:\^\s*([1-5]))?")
_GRAMMAR = (
    "write a column's name, a power from 1 to 5 as in `sst^2`, an interaction as in `year:month`, "
    "or a smooth as in `s(sst)`. Each term has its own quotes"
)


class RegressionTerm(NamedTuple):
    """A product of variables, each to a power, or a smooth of one. With none, the intercept."""

    powers: tuple[tuple[str, int], ...] = ()  # sorted by name
    is_smooth: bool = False

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.powers]

    @property
    def label(self) -> str:
        ordered = sorted(self.powers, key=lambda pair: pair[0] != "year")
        text = ":".join(f"{name}^{power}" if power > 1 else name for name, power in ordered)
        return f"s({text})" if self.is_smooth else text or "1"


def product(*names: str) -> RegressionTerm:
    return RegressionTerm(tuple((name, 1) for name in sorted(names)))


YEAR = product("year")


def parse_term(text: str) -> RegressionTerm:
    smooth = _SMOOTH.fullmatch(text.strip())
    if smooth:
        return RegressionTerm(((smooth[1].strip(), 1),), is_smooth=True)
    powers: dict[str, int] = {}
    for piece in text.split(":"):
        match = _POWER.fullmatch(piece.strip())
        if not match or re.match(r"[A-Za-z_.]+\(", match[1]) or match[1].strip() in powers:
            raise ValueError(_remedy(text))
        powers[match[1].strip()] = int(match[2] or 1)
    return RegressionTerm(tuple(sorted(powers.items())))


def _remedy(text: str) -> str:
    logarithm = re.search(r"\b(?:log(?:10|2)?|ln)\(\s*([^()+,]+?)\s*[)+,]", text, re.IGNORECASE)
    if logarithm:
        name = logarithm[1]
        return f'put `logged = {{ "log_{name}" = "{name}" }}` in [rows], and use `log_{name}`'
    smooth = re.search(r"\bs\(\s*([^(),]+?)\s*,.*\bk\s*=\s*(\d+)", text)
    if smooth:
        name, count = smooth.groups()
        return f'write `s({name})`, and put `knots = {{ "{name}" = {count} }}` in the model'
    return _GRAMMAR


def formula(terms: tuple[RegressionTerm, ...]) -> str:
    return " + ".join(term.label for term in terms) or "1"


def names_in(terms: tuple[RegressionTerm, ...]) -> list[str]:
    return list(dict.fromkeys(name for term in terms for name in term.names))
