"""A recipe from its file, with its keys checked against each other."""

import os
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..schema.fields import suggestion
from ..study.file import check_depth, read_study_file
from ..study.origin import Origin, validated
from ..tables import Source
from ..tables.labels import name_key
from ..tables.numbers import is_missing
from .schema import FileKeys, ModelTable, RecipeTable
from .terms import names_in

CHOSEN = "chosen"
_FLEETS = ("fleet", "flag", "member", "country")


@dataclass(frozen=True)
class Recipe:
    settings: RecipeTable
    origin: Origin

    @cached_property
    def factors(self) -> set[str]:
        rows = self.settings.rows
        named = {"year", *rows.factors, *rows.crossed, *filter(None, [rows.fleet])}
        return named | ({"stratum"} if self.settings.strata else set())

    @property
    def text_columns(self) -> set[str]:
        """The headings of the columns that are read as levels."""
        crossed = [column for columns in self.settings.rows.crossed.values() for column in columns]
        return {*self.factors, *crossed, *self.groups}

    @property
    def fleet(self) -> str | None:
        """The factor whose levels each get an index of their own."""
        usual = [name for name in self.settings.rows.factors if name_key(name) in _FLEETS]
        return self.settings.rows.fleet or (usual[0] if len(usual) == 1 else None)

    @property
    def variables(self) -> list[str]:
        """All that any model needs of a row."""
        names = ["year", "stratum"] if self.settings.strata else ["year"]
        for model in self.settings.models.values():
            names += [*variables_of(model), *model.grid.observed]
        return list(dict.fromkeys(names))

    @property
    def groups(self) -> list[str]:
        """The columns by which rows are held out or redrawn."""
        tables = (self.settings.choice, self.settings.bootstrap)
        return list(dict.fromkeys(table.groups for table in tables if table and table.groups))

    def source(self, file: str, keys: FileKeys) -> Source:
        path = self.origin.folder / file.replace("\\", "/")
        return Source(path, keys.sheet, keys.encoding, keys.decimal)

    def without_folders(self, notice: str) -> str:
        """Notices go into a report for others, who need only the names of the files."""
        settings = self.settings
        for keys in (settings.rows, settings.strata, *(m.grid for m in settings.models.values())):
            if keys and keys.file:
                path = self.source(keys.file, keys).path
                notice = notice.replace(str(path), path.name)
        return notice

    def random(self, purpose: str) -> np.random.Generator:
        """The same for every model, so that candidates share their folds and replicates."""
        return np.random.default_rng([self.settings.seed, zlib.crc32(purpose.encode())])


def variables_of(model: ModelTable) -> list[str]:
    return names_in(sum(model.parts.values(), ()))


def read_recipe(given: str | os.PathLike[str] | Mapping[str, Any]) -> Recipe:
    """From a file, or from its keys, whose paths then start at the working folder."""
    if isinstance(given, Mapping):
        check_depth(given, "recipe")
        values = dict(given)
        origin = Origin("recipe", Path(), {}, {})
    else:
        values = read_study_file(Path(given))
        origin = Origin(str(given), Path(given).parent, {}, {})
    recipe = Recipe(validated(RecipeTable, values, origin), origin)
    _check_names(recipe)
    _check_variables(recipe)
    for name, model in recipe.settings.models.items():
        _check_model(recipe, name, model)
    return recipe


def _check_names(recipe: Recipe) -> None:
    """A study must find each index again under its name."""
    settings = recipe.settings
    error = recipe.origin.error
    if not settings.models:
        raise error("models", "there is none. Add one, such as [models.main].")
    if settings.choice.by and not any(model.parts for model in settings.models.values()):
        raise error("choice.by", "there is no regression to choose. Remove this key.")
    taken = {"cv", CHOSEN} if settings.choice.by else {"cv"}
    for name in settings.models:
        if not re.fullmatch(r"[^\W\d_][\w.-]*( [\w.-]+)*", name) or is_missing(name):
            message = "start the name with a letter, and go on with letters, digits, _ or -."
            raise error(["models", name], message)
        if name_key(name) in taken:
            raise error(["models", name], "this name is taken. Rename the model.")
        taken.add(name_key(name))


def _check_variables(recipe: Recipe) -> None:
    rows = recipe.settings.rows
    error = recipe.origin.error
    # Headings match in any case, so `Month` would be the factor `month` read as a number.
    spellings: dict[str, str] = {}
    for name in [*sorted(recipe.factors), *rows.logged, *recipe.variables]:
        first = spellings.setdefault(name_key(name), name)
        if first != name:
            raise error("models", f"`{name}` is also spelt `{first}`. Spell it one way.")
    taken = rows.logged.keys() & recipe.factors
    if taken:
        raise error(["rows", "logged", min(taken)], "this name is a factor's. Choose another.")
    for name, source in rows.logged.items():
        if source in ("year", rows.year, rows.catch, *rows.logged, *rows.crossed):
            raise error(["rows", "logged", name], f"`{source}` cannot be logged. Name a covariate.")
    for name, sources in rows.crossed.items():
        if name in ("year", "stratum") or {"year", *rows.crossed, *rows.logged} & set(sources):
            message = 'cross columns of the file other than the year. For that, use "year:month".'
            raise error(["rows", "crossed", name], message)
    for name in recipe.variables:
        if name != "year" and name_key(name) in (name_key(rows.catch), name_key(rows.year)):
            raise error("models", f"`{name}` is the catch or the year, not a covariate. Remove it.")
    if rows.fleet and rows.fleet not in recipe.variables:
        raise error("rows.fleet", f"no model has the term `{rows.fleet}`. Add it to `terms`.")


def _check_model(recipe: Recipe, name: str, model: ModelTable) -> None:
    def error(key: str, message: str) -> Exception:
        return recipe.origin.error(["models", name, *key.split(".", 1)], message)

    if model.family == "swept_area" and not recipe.settings.strata:
        raise error("family", "a swept-area index needs the table [strata]. Add it.")
    for part, terms in model.parts.items():
        key = "presence_terms" if part == "presence" else "terms"
        for term in terms:
            for variable, power in term.powers:
                if variable in recipe.factors and (power > 1 or term.is_smooth):
                    raise error(
                        key, f"`{term.label}` needs a number, and `{variable}` is a factor."
                    )
    covariates = [variable for variable in variables_of(model) if variable != "year"]
    sources = [source for new, source in recipe.settings.rows.logged.items() if new in covariates]
    for variable, value in model.at.items():
        if variable not in [*covariates, *sources]:
            hint = suggestion(variable, [*covariates, *sources]) if covariates else "Remove it."
            raise error(f"at.{variable}", f"this is not a covariate of the model. {hint}")
        if isinstance(value, str) and variable not in recipe.factors:
            raise error(f"at.{variable}", "this is not a factor. Give a number.")
