"""The tables of a recipe. docs/indices.md lists their keys."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..schema.fields import LIST, NUMBER, TEXT, Count, Positive, Table, by_shape, fault
from ..tables.dates import DateOrder
from .terms import YEAR, RegressionTerm, parse_term


def _term(text: str) -> str:
    parse_term(text)
    return text


def _rising(knots: list[float]) -> list[float]:
    if not 3 <= len(knots) <= 50 or sorted(set(knots)) != knots:
        raise ValueError("give 3 to 50 knots in rising order")
    return knots


Terms = list[Annotated[str, AfterValidator(_term)]]
Knots = Annotated[
    Annotated[Annotated[int, Field(ge=3, le=50)], NUMBER]
    | Annotated[Annotated[list[float], AfterValidator(_rising)], LIST],
    by_shape("the number of knots, or a list of them"),
]
Value = Annotated[Annotated[float, NUMBER] | Annotated[str, TEXT], by_shape("a number or a level")]


class FileKeys(Table):
    """The keys of any table that names a file."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class RowsTable(FileKeys):
    """The tows or the logbook."""

    file: str
    catch: str
    effort: str
    year: str = "year"
    date_order: DateOrder | None = None
    factors: list[str] = Field(default_factory=list)
    missing_levels: list[str] | None = None
    crossed: dict[str, Annotated[list[str], Field(min_length=2)]] = Field(default_factory=dict)
    logged: dict[str, str] = Field(default_factory=dict)
    fleet: str | None = None
    zero_catches: Literal["refuse", "drop"] = "refuse"


class StrataTable(FileKeys):
    """The strata of a survey, with their areas."""

    file: str
    area: str
    bounds: dict[str, Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(
        default_factory=dict
    )


class GridTable(FileKeys):
    """The cells on which each year is predicted."""

    file: str | None = None
    area: str | None = None
    observed: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        file_keys = self.model_fields_set - {"observed"}
        if file_keys and self.file is None:
            raise fault(min(file_keys), "this needs the grid's `file`. Add it.")
        if "year" in self.observed:
            raise fault("observed", "the grid is the same in every year. Remove `year`.")
        return self


class ModelTable(Table):
    """One way to make an index."""

    family: Literal["swept_area", "lognormal", "delta_lognormal"]
    terms: Terms = Field(default_factory=list)
    presence_terms: Terms | None = None
    knots: dict[str, Knots] = Field(default_factory=dict)
    scale: Literal["response", "link"] = "response"
    grid: GridTable = Field(default_factory=GridTable)
    at: dict[str, Value] = Field(default_factory=dict)
    efficiency: Positive = 1.0

    @property
    def parts(self) -> dict[str, tuple[RegressionTerm, ...]]:
        """The terms of each regression, with the year first."""
        texts = {"positive": self.terms} if self.family != "swept_area" else {}
        if self.family == "delta_lognormal":
            texts["presence"] = self.terms if self.presence_terms is None else self.presence_terms
        return {
            part: tuple(sorted(map(parse_term, part_texts), key=lambda term: term != YEAR))
            for part, part_texts in texts.items()
        }

    @property
    def is_biomass(self) -> bool:
        return self.family == "swept_area" or (bool(self.grid.area) and self.scale == "response")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = self.model_fields_set
        if self.family == "swept_area":
            regression_keys = given - {"family", "efficiency"}
            if regression_keys:
                message = "a swept-area index has no regression. Remove this key."
                raise fault(min(regression_keys), message)
            return self
        if YEAR not in self.parts["positive"]:
            raise fault("terms", 'an index needs the term "year". Add it.')
        for part, terms in self.parts.items():
            key = "presence_terms" if part == "presence" and "presence_terms" in given else "terms"
            for term in terms:
                if terms.count(term) > 1:
                    raise fault(key, f"`{term.label}` is there twice.")
        if self.family == "lognormal" and "presence_terms" in given:
            raise fault("presence_terms", 'these need family = "delta_lognormal".')
        if self.family == "delta_lognormal" and self.scale == "link":
            raise fault("scale", "a delta index is on the response scale. Remove this key.")
        if "efficiency" in given and not self.is_biomass:
            message = "this scales only a biomass, which needs `grid.area` and the response scale."
            raise fault("efficiency", message)
        smoothed = [t.names[0] for terms in self.parts.values() for t in terms if t.is_smooth]
        unsmoothed = self.knots.keys() - smoothed
        if unsmoothed:
            name = min(unsmoothed)
            raise fault("knots", f"there is no term `s({name})`. Add it, or remove its knots.")
        return self


class ChoiceTable(Table):
    """How the candidates are compared."""

    by: Literal["aic", "bic", "cross_validation"] | None = None
    folds: Annotated[int, Field(ge=2, le=100)] = 5
    groups: str | None = None
    shuffle: bool = True


class BootstrapTable(Table):
    """Intervals by redrawing rows, or groups of them."""

    replicates: Annotated[int, Field(ge=20, le=100_000)] = 500
    groups: str | None = None


class RecipeTable(Table):
    """A whole recipe."""

    name: str = "Abundance indices"
    seed: Count = 1
    rows: RowsTable
    strata: StrataTable | None = None
    models: dict[str, ModelTable]
    choice: ChoiceTable = Field(default_factory=ChoiceTable)
    bootstrap: BootstrapTable | None = None
