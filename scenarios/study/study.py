"""A study: a validated file and the scenarios that it expands to."""

import copy
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self, cast, get_args

from ..errors import InputError
from ..examples import example_path
from ..schema.fields import Table, suggestion
from ..schema.study import Ensemble, Outline, Settings
from ..tables import read_text
from ..tables.limits import MAX_FITS, MAX_SCENARIOS
from .families import family, model_names
from .file import check_depth, read_study_file
from .grid import Patch, expand, patched
from .origin import Origin, validated
from .scenario import Scenario

_WEIGHT_PEELS = 5


class Study:
    """A validated study.

    `settings` is what a study file holds, as dictionaries and lists, and `folder` is where its
    relative paths start. Bad settings raise `InputError`.
    """

    _file: Path | None = None

    def __init__(self, settings: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> None:
        self._build(settings, Path(folder), "study", "Study")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> Self:
        """Read a TOML study file."""
        path = Path(path)
        settings = read_study_file(path)
        if {"rows", "models"} <= settings.keys() and "model" not in settings:
            raise InputError(f"{path}: this is an index recipe, not a study. Use `shoal index`.")
        study = cls.__new__(cls)
        study._file = path.absolute()
        study._build(settings, path.parent, str(path), path.stem, read_text(path))
        return study

    @classmethod
    def from_example(cls, name: str) -> Self:
        """Read a bundled example."""
        return cls.from_file(example_path(name))

    @property
    def name(self) -> str:
        return self._name

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios."""
        return tuple(scenario.name for scenario in self._scenarios)

    @property
    def n_fits(self) -> int:
        """Base fits and refits together."""
        count = len(self._scenarios)
        return sum(
            scenario.n_fits + count * scenario.settings.runs.cross_test
            for scenario in self._scenarios
        )

    def to_dict(self) -> dict[str, Any]:
        """A copy of the settings, to change and pass to `Study` with `folder`."""
        return copy.deepcopy(self._settings)

    @property
    def folder(self) -> Path:
        return self._origin.folder

    @property
    def file(self) -> Path | None:
        """The file that it was read from, if any."""
        return self._file

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.scenarios)} scenarios, {self.n_fits} fits>"

    def _build(
        self, settings: Mapping[str, Any], folder: Path, label: str, name: str, text: str = ""
    ) -> None:
        check_depth(settings, label)
        self._settings = copy.deepcopy(dict(settings))
        self._origin = Origin(label, folder, {}, {})
        self._notices: list[str] = []
        named = _models_named(settings)
        schemas = [family(model).settings for model in model_names() if model in named]
        _check_top_level(settings, schemas, self._origin)
        for schema in schemas:
            self._notices += schema.upgrade_study(self._settings, text)

        outline = {k: v for k, v in self._settings.items() if k in Outline.model_fields}
        base = {k: v for k, v in self._settings.items() if k not in outline}
        self._outline = validated(Outline, outline, self._origin)
        self._name = self._outline.name or name
        _check_grid(self._outline, self._origin)
        self._scenarios = _scenarios_of(self._outline, base, self._origin)
        if self.n_fits > MAX_FITS:
            message = f"{self.n_fits:,} fits is over the limit of {MAX_FITS:,}. Ask for fewer."
            raise self._origin.error("runs", message)


def _check_top_level(
    settings: Mapping[str, Any], schemas: list[type[Settings]], origin: Origin
) -> None:
    known = [*Outline.model_fields, *Settings.model_fields, *model_names()]
    for schema in schemas:
        known += [key for key in schema.model_fields if key not in known]
    for key in settings:
        if key not in known:
            if key in _models_named(settings):
                raise origin.error([key], _no_model(key))
            raise origin.error([key], f"unknown key. {suggestion(key, known)}")


def _scenarios_of(
    outline: Outline, base: Mapping[str, Any], origin: Origin
) -> list[Scenario[Settings]]:
    """`base` has the keys that every scenario starts from."""
    base = patched(_runs_for_weights(outline.ensemble), base)
    grid: dict[str, Mapping[str, Patch]] = dict(outline.grid)
    if outline.monte_carlo:
        from .monte_carlo import AXIS, drawn_levels

        seed_alone = {"model": "", "data": {}, "seed": base.get("seed", 1)}
        seed = validated(Settings, seed_alone, origin).seed
        grid[AXIS] = drawn_levels(outline.monte_carlo, seed, origin)
    expanded = [
        (name, values, Origin(origin.label, origin.folder, grid, levels, base=base))
        for name, levels, values in expand(base, grid)
    ]
    schemas = {_schema(values, place) for _, values, place in expanded}
    used_models = {values["model"] for _, values, _ in expanded}
    scenarios = []
    for name, values, place in expanded:
        schema = _schema(values, place)
        unused_tables = (values.keys() & model_names()) - used_models
        if unused_tables:
            table = min(unused_tables)
            raise place.error([table], f"no scenario uses it. Remove the table [{table}].")
        if _has_akaike_weights(outline.ensemble, {"model": values["model"], **place.levels}):
            values = patched(schema.for_aic, values)
        settings = validated(schema, _keys_of_model(values, schema, schemas), place)
        scenarios.append(Scenario(name, settings, place))
    return scenarios


def _runs_for_weights(ensemble: Ensemble) -> dict[str, Any]:
    """The peels that the weights need, for a study that does not say how many."""
    within = ensemble.within.values() if isinstance(ensemble.within, dict) else [ensemble.within]
    needs = {"stacking": "retrospective", "hindcast": "hindcast"}
    runs = {run: _WEIGHT_PEELS for m, run in needs.items() if m in [ensemble.weights, *within]}
    return {"runs": runs} if runs else {}


def _has_akaike_weights(ensemble: Ensemble, levels: Mapping[str, str]) -> bool:
    """Such a scenario takes the defaults in its schema's `for_aic`, if it has any."""
    axes = ensemble.group_by
    method = ensemble.within if axes else ensemble.weights
    if axes and isinstance(method, dict):
        names = [levels.get(axis, "") for axis in ([axes] if isinstance(axes, str) else axes)]
        method = method.get("/".join(names))
    return method in ("akaike", "aic", "aicc")


def _schema(values: Mapping[str, Any], origin: Origin) -> type[Settings]:
    model = values.get("model")
    names = model_names()
    if model not in names:
        required = f"this key is required. {suggestion('', names)}"
        raise origin.error("model", required if model is None else _no_model(model))
    return family(model).settings


def _no_model(name: object) -> str:
    return (
        f"there is no model {name!r}. {suggestion(str(name), model_names())} For a plug-in, pass "
        "`--plugin FILE.py`, call `register_model`, or install its package."
    )


def _models_named(table: Mapping[str, object]) -> list[object]:
    """By the study itself or by a level of its grid, before either is validated."""
    names = [table.get("model")]
    for value in table.values():
        if isinstance(value, Mapping):
            names += _models_named(value)
    return names


def _keys_of_model(
    values: Mapping[str, Any], schema: type[Settings], schemas: set[type[Settings]]
) -> dict[str, Any]:
    """The settings without the keys that are there for the study's other models."""
    kept = _without_others(values, schema, schemas)
    if isinstance(kept.get("data"), dict):
        others = map(_data_schema, schemas)
        kept["data"] = _without_others(kept["data"], _data_schema(schema), others)
    if isinstance(kept.get("indices"), dict):
        indices = dict(kept["indices"])
        for name, index in kept["indices"].items():
            if isinstance(index, dict):
                others = map(_index_schema, schemas)
                indices[name] = _without_others(index, _index_schema(schema), others)
        kept["indices"] = indices
    return kept


def _without_others(
    values: Mapping[str, Any], schema: type[Table], others: Iterable[type[Table]]
) -> dict[str, Any]:
    """A key that no schema has stays, and is refused later."""
    foreign = {key for other in others for key in other.model_fields} - schema.model_fields.keys()
    return {key: value for key, value in values.items() if key not in foreign}


def _data_schema(schema: type[Settings]) -> type[Table]:
    return cast(type[Table], schema.model_fields["data"].annotation)


def _index_schema(schema: type[Settings]) -> type[Table]:
    _, index = get_args(schema.model_fields["indices"].annotation)
    return index


def _check_grid(outline: Outline, origin: Origin) -> None:
    for axis, levels in outline.grid.items():
        if axis == "monte_carlo":
            raise origin.error(["grid", axis], "this name is taken. Rename the axis.")
        if not levels:
            raise origin.error(["grid", axis], "this axis has no levels. Add one, as in base = {}.")
        for level, patch in levels.items():
            reserved = level == "ensemble" and len(outline.grid) == 1
            if "/" in level or not level.strip() or not level.isprintable() or reserved:
                message = (
                    "a level's name cannot be blank, be `ensemble`, or hold a / or a character "
                    "that cannot be printed. Rename it."
                )
                raise origin.error(["grid", axis, level], message)
            study_keys = patch.keys() & Outline.model_fields.keys()
            if study_keys:
                message = "this belongs to the whole study. Move it out of the grid."
                raise origin.error(["grid", axis, level, min(study_keys)], message)
    count = math.prod(len(levels) for levels in outline.grid.values())
    count *= outline.monte_carlo.members if outline.monte_carlo else 1
    if count > MAX_SCENARIOS:
        message = f"{count:,} scenarios is over the limit of {MAX_SCENARIOS:,}. Use fewer levels."
        raise origin.error("grid", message)
