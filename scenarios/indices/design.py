"""Sparse design matrices. Every level has a column; `aliasing` deals with those that repeat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from .rows import codes_of, is_factor
from .splines import Knots, basis, place_knots, roughness
from .terms import Term

MOST_COLUMNS = 8_000  # beside those of the absorbed term
USUAL_KNOTS = 10

Entries = tuple[Int[np.ndarray, "row entry"], Float[np.ndarray, "row entry"]]


class DesignError(ValueError):
    """Terms that these rows cannot support, with the remedy."""


@dataclass(frozen=True)
class Block:
    """The columns of one term: one for each combination of its factors that has rows."""

    term: Term
    factors: dict[str, Any]  # the levels of each
    cells: Int[np.ndarray, " column"]  # the combinations, numbered and sorted
    scales: dict[str, tuple[float, float]]  # the centre and spread of each number
    knots: Knots | None

    @property
    def width(self) -> int:
        return len(self.cells if self.knots is None else self.knots)

    def entries(self, frame: Any) -> Entries:
        """Each row's columns and values. The column is -1 for a combination that had no rows."""
        if self.knots is not None:
            values = basis(self.knots, frame[self.term.names[0]].to_numpy())
            return np.broadcast_to(np.arange(self.width), values.shape), values
        cells, values = _cells(frame, self.factors), np.ones(len(frame))
        columns = np.minimum(np.searchsorted(self.cells, cells), self.width - 1)
        for name, power in self.term.powers:
            if name in self.scales:
                centre, spread = self.scales[name]
                values *= ((frame[name].to_numpy() - centre) / spread) ** power
        return np.where(self.cells[columns] == cells, columns, -1)[:, None], values[:, None]

    def describe(self, column: int) -> str:
        codes = np.unravel_index(self.cells[column], [len(own) for own in self.factors.values()])
        levels = {
            name: own[code] for (name, own), code in zip(self.factors.items(), codes, strict=True)
        }
        return describe(levels)


class Design:
    """The widest term that is no smooth is `absorbed` (see `gram`), and has the last columns."""

    def __init__(
        self, terms: Sequence[Term], frame: Any, knots: Mapping[str, int | list[float]]
    ) -> None:
        terms = [Term(), *terms]
        self.blocks = [_block(term, terms, frame, knots) for term in terms]
        plain = [block for block in self.blocks if block.knots is None]
        self.absorbed = max(plain, key=lambda block: block.width)
        self.width = sum(block.width for block in self.blocks)
        self.other_width = self.width - self.absorbed.width
        self.slices: list[slice] = []
        start = 0
        for block in self.blocks:
            if block is self.absorbed:
                self.slices.append(slice(self.other_width, self.width))
            else:
                self.slices.append(slice(start, start + block.width))
                start += block.width
        if self.other_width > MOST_COLUMNS:
            others = [block for block in self.blocks if block is not self.absorbed]
            widest = max(others, key=lambda block: block.width)
            raise DesignError(
                f"{self.other_width:,} coefficients beside those of `{self.absorbed.term.label}` "
                f"are over the limit of {MOST_COLUMNS:,}, and `{widest.term.label}` has "
                f"{widest.width:,}. Remove it, or merge its levels."
            )
        self.penalties = {
            block.term.names[0]: (columns, roughness(block.knots))
            for block, columns in self
            if block.knots is not None
        }

    def __iter__(self) -> Any:
        return zip(self.blocks, self.slices, strict=True)


def compressed(entries: Entries, width: int) -> Any:
    columns, values = entries
    kind: Any = np.int32 if columns.size < 2**31 else np.int64
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=kind)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def describe(values: Mapping[str, Any]) -> str:
    ordered = sorted(values.items(), key=lambda pair: pair[0] != "year")
    return ", ".join(f"{k} {v:g}" if isinstance(v, float) else f"{k} {v}" for k, v in ordered)


def _cells(frame: Any, factors: Mapping[str, Any]) -> Int[np.ndarray, " row"]:
    cells = np.zeros(len(frame), np.int64)
    for name, levels in factors.items():
        cells = cells * len(levels) + codes_of(frame, name)
    return cells


def _block(
    term: Term, terms: Sequence[Term], frame: Any, knots: Mapping[str, int | list[float]]
) -> Block:
    factors = {name: frame[name].cat.categories for name in term.names if is_factor(frame, name)}
    scales, places = {}, None
    for name in (name for name in term.names if name not in factors):
        values = frame[name].to_numpy()
        centre = values.mean() if _can_centre(name, terms) else 0.0
        spread = np.sqrt(np.mean((values - centre) ** 2)) if np.ptp(values) else abs(values[0])
        scales[name] = centre, spread or 1.0
        if term.is_smooth:
            given = knots.get(name, USUAL_KNOTS)
            places = (
                place_knots(values, given) if isinstance(given, int) else np.array(given, float)
            )
            if len(places) < 3:
                raise DesignError(
                    f"`{term.label}` needs three distinct values. Use `{name}` alone."
                )
    return Block(term, factors, np.unique(_cells(frame, factors)), scales, places)


def _can_centre(name: str, terms: Sequence[Term]) -> bool:
    """Centring keeps powers apart, but gives the same model only if the lower ones are in it."""
    for term in terms:
        if name in term.names and not term.is_smooth:
            lower = [(other, power - (other == name)) for other, power in term.powers]
            if Term(tuple(pair for pair in lower if pair[1])) not in terms:
                return False
    return True
