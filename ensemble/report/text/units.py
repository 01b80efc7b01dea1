"""Numbers and a study's units as a person writes them: "371,400 t", not "37.14 10,000 t"."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_UNKNOWN = "units of the data"
_WORDS = {"ten": 1, "hundred": 2, "thousand": 3, "million": 6, "billion": 9}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")
# One power of ten at the start of a unit. "1.000" is left alone: it may be one or a thousand.
_POWER = re.compile(
    r"(?:in\s+|[x\u00d7*]\s*(?=[\d'\u2019]))?(?:"
    r"(?:10(?:\^|\*\*)|1e\+?)(?P<exponent>\d\d?)|10(?P<raised>[⁰¹²³⁴-⁹]+)"
    r"|(?:1|['\u2019]|(?=000))(?P<zeros>0*(?:[,\s'\u2019]000)*)(?:'?s\b)?"
    rf"|(?P<word>{'|'.join(_WORDS)})s?\b"
    r")(?![\d.,^])[\s-]*(?:of\s+)?",
    re.IGNORECASE,
)
_TONNES = dict.fromkeys(["t", "tonne", "tonnes", "metric tons", "metric tonnes"], 1.0)
_TONNES |= {"kg": 1e-3, "kt": 1e3}
_OF_BIOMASS = (
    "ssb biomass catch landings discards msy yield_proxy stochastic_msy b_msy stochastic_b_msy "
    "b_proxy b_lim b_pa b_trigger b0 b0_proxy carrying_capacity msy_eqsim b_msy_eqsim "
    "b_msy_eqsim_q05 removals catch_at_msy landings_at_msy discards_at_msy catch_at_proxy "
    "landings_at_proxy discards_at_proxy msy_of_landings b_msy_of_landings"
)
_OF_NUMBERS = "recruitment numbers r0 unfished_recruitment"
_MEASURES: dict[str, str] = dict.fromkeys(_OF_BIOMASS.split(), "biomass")
_MEASURES |= dict.fromkeys(_OF_NUMBERS.split(), "numbers")


def significant(value: float, digits: int = 4) -> str:
    """Rounded to so many digits, with commas and without an exponent. Blank if it is missing."""
    if math.isnan(value):
        return ""
    if value == math.inf:  # as F over a target of no fishing
        return "∞"
    if not 1e-5 <= abs(value) < 1e15:
        return format(value + 0.0, f".{digits}g")
    rounded = float(format(value, f".{digits}g"))
    decimals = max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)
    text = f"{rounded:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


@dataclass(frozen=True)
class Unit:
    """A value of 1 is `size` of `base`: "10,000 t" has the size 10000 and the base "t"."""

    text: str = ""
    size: float = 1.0
    base: str = ""

    @classmethod
    def parse(cls, text: str) -> "Unit":
        """What is not understood is kept as it was written, with a size of 1."""
        text = "" if text == _UNKNOWN else text
        rest = text.strip()
        power = 0
        match = _POWER.match(rest)
        while match:
            exponent = (match["exponent"] or match["raised"] or "0").translate(_RAISED)
            power += int(exponent) + (match["zeros"] or "").count("0")
            power += _WORDS.get((match["word"] or "").lower(), 0)
            rest = rest[match.end() :]
            match = _POWER.match(rest)
        return cls(text, 10.0**power, rest) if power < 30 else cls(text, 1.0, text)

    def amount(self, value: float, digits: int | None = 4) -> str:
        """A value with its unit. `digits=None` is for one that is already rounded."""
        if math.isnan(value):
            return ""
        return self._named(self._count(value, self._step(value), digits), self._step(value))

    def span(self, lower: float, upper: float, digits: int | None = 4) -> str:
        """An interval, such as "250,000 to 480,000 t". Blank if a limit is missing."""
        if math.isnan(lower) or math.isnan(upper):
            return ""
        step = self._step(upper)
        limits = (self._count(limit, step, digits) for limit in (lower, upper))
        return self._named(" to ".join(limits), step)

    def label(self, name: str) -> str:
        """A heading for values in this unit, such as "SSB (thousand t)"."""
        return f"{name} ({self.text})" if self.text else name

    def scaled(self, largest: float) -> tuple[float, "Unit"]:
        """For an axis or a column: what to multiply values by, and the unit that they are then in.

        The largest value is left with at most four figures before the point where that can be.
        """
        if self.size == 1 and (not self.base or self.base[0].isdigit()):
            return 1.0, self
        total = abs(largest) * self.size
        words = [word for word in ("thousand", "million", "billion") if total >= 10 * _size(word)]
        word = words[-1] if words else ""
        text = f"{word} {self.base}".strip() if self.base or not word else f"{word}s"
        return self.size / _size(word), Unit(text, _size(word), self.base)

    def factor_to(self, other: "Unit") -> float | None:
        """What turns a value in this unit into one in the other. None if that is not known."""
        mine = self.base.lower()
        theirs = other.base.lower()
        if mine in _TONNES and theirs in _TONNES:
            return self.size * _TONNES[mine] / (other.size * _TONNES[theirs])
        return self.size / other.size if mine == theirs else None

    def _step(self, value: float) -> str:
        total = abs(value) * self.size if math.isfinite(value) else 0
        if self.size == 1 and (not self.base or self.base[0].isdigit()):
            return ""
        return "billion" if total >= 1e10 else "million" if total >= 1e7 else ""

    def _count(self, value: float, step: str, digits: int | None) -> str:
        return significant(value * self.size / _size(step), digits or 12)

    def _named(self, count: str, step: str) -> str:
        times = "\u00d7" if self.base[:1].isdigit() else ""
        return " ".join(filter(None, [count, step, times, self.base]))


def unit_of(manifest: Mapping[str, Any], quantity: str) -> Unit:
    """The unit of a series, reference point or parameter. A rate or a ratio has an empty one."""
    measure = _MEASURES.get(quantity.removesuffix("_bias_corrected").partition(" of ")[0])
    return Unit.parse(manifest["units"][measure]) if measure else Unit()


def _size(word: str) -> float:
    return 10.0 ** _WORDS.get(word, 0)
