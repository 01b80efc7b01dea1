"""A study: a validated file and the scenarios that it expands to."""

import copy
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self, get_args

from ..errors import InputError
from ..examples import example_path
from ..schema.fields import suggestion
from ..schema.study import Ensemble, Outline, Settings
from ..tables import read_text
from ..tables.limits import MAX_FITS, MAX_SCENARIOS
from .depth import check_depth
from .families import family, model_names
from .file import read_study_file
from .first_imports import upgrade_first_import
from .grid import expand, patched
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
        return sum(one.n_fits + count * one.settings.runs.cross_test for one in self._scenarios)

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
        self._notices = upgrade_first_import(self._settings, text)
        self._origin = origin = Origin(label, folder, {}, {})
        known = [*Outline.model_fields, *Settings.model_fields, *model_names()]
        for model in (one for one in model_names() if one in _models_named(settings)):
            known += [key for key in family(model).settings.model_fields if key not in known]
        for key in settings:
            if key not in known:
                if key in _models_named(settings):
                    raise origin.error([key], _no_model(key))
                raise origin.error([key], f"unknown key. {suggestion(key, known)}")
        whole = {k: v for k, v in self._settings.items() if k in Outline.model_fields}
        self._outline = outline = validated(Outline, whole, origin)
        self._name = outline.name or name
        _check_grid(outline, origin)

        base = {k: v for k, v in self._settings.items() if k not in whole}
        base = patched(_runs_for_weights(outline.ensemble), base)
        grid: dict[str, Any] = dict(outline.grid)
        if outline.monte_carlo:
            from .monte_carlo import AXIS, drawn_levels

            seed = validated(
                Settings, {"model": "", "data": {}, "seed": base.get("seed", 1)}, origin
            )
            grid[AXIS] = drawn_levels(outline.monte_carlo, seed.seed, origin)
        expanded = [
            (scenario, values, Origin(label, folder, grid, levels, base=base))
            for scenario, levels, values in expand(base, grid)
        ]
        schemas = {_schema(values, place) for _, values, place in expanded}
        used = {values["model"] for _, values, _ in expanded}
        self._scenarios: list[Scenario[Settings]] = []
        for scenario, values, place in expanded:
            schema = _schema(values, place)
            for name in (values.keys() & model_names()) - used:
                raise place.error([name], f"no scenario uses it. Remove the table [{name}].")
            if _has_akaike_weights(outline.ensemble, {"model": values["model"], **place.levels}):
                values = patched(getattr(schema, "for_aic", {}), values)
            own = validated(schema, _own_keys(values, schema, schemas), place)
            self._scenarios.append(Scenario(scenario, own, place))
        if self.n_fits > MAX_FITS:
            message = f"{self.n_fits:,} fits is over the limit of {MAX_FITS:,}. Ask for fewer."
            raise origin.error("runs", message)


def _runs_for_weights(ensemble: Ensemble) -> dict[str, Any]:
    """The peels that the weights need, for a study that does not say how many."""
    within = ensemble.within.values() if isinstance(ensemble.within, dict) else [ensemble.within]
    needs = {"stacking": "retrospective", "hindcast": "hindcast"}
    runs = {run: _WEIGHT_PEELS for m, run in needs.items() if m in [ensemble.weights, *within]}
    return {"runs": runs} if runs else {}


def _has_akaike_weights(ensemble: Ensemble, levels: Mapping[str, str]) -> bool:
    """Such a scenario takes the defaults in its schema's `for_aic`, if it has any."""
    method, axes = ensemble.within if ensemble.group_by else ensemble.weights, ensemble.group_by
    if axes and isinstance(method, dict):
        names = [levels.get(axis, "") for axis in ([axes] if isinstance(axes, str) else axes)]
        method = method.get("/".join(names))
    return method in ("akaike", "aic", "aicc")


def _schema(values: Mapping[str, Any], origin: Origin) -> type[Settings]:
    model, names = values.get("model"), model_names()
    if model not in names:
        required = f"this key is required. {suggestion('', names)}"
        raise origin.error("model", required if model is None else _no_model(model))
    return family(model).settings


def _no_model(name: Any) -> str:
    return (
        f"there is no model {name!r}. {suggestion(str(name), model_names())} For a plug-in, pass "
        "`--plugin FILE.py`, call `register_model`, or install its package."
    )


def _models_named(table: Mapping[str, Any]) -> list[Any]:
    """By the study itself or by a level of its grid, before either is validated."""
    inner = [one for one in table.values() if isinstance(one, Mapping)]
    return [table.get("model"), *(name for one in inner for name in _models_named(one))]


def _own_keys(
    values: Mapping[str, Any], schema: type[Settings], schemas: set[type[Settings]]
) -> dict[str, Any]:
    """The settings without the keys that are there for the study's other models."""

    def kept(table: Any, part: Callable[[type[Settings]], Any]) -> Any:
        if not isinstance(table, dict):
            return table
        others = {key for other in schemas for key in part(other).model_fields}
        return {k: v for k, v in table.items() if k in part(schema).model_fields or k not in others}

    own = kept(dict(values), lambda s: s)
    if "data" in own:
        own["data"] = kept(own["data"], lambda s: s.model_fields["data"].annotation)
    if isinstance(own.get("indices"), dict):
        own["indices"] = {
            name: kept(index, lambda s: get_args(s.model_fields["indices"].annotation)[1])
            for name, index in own["indices"].items()
        }
    return own


def _check_grid(outline: Outline, origin: Origin) -> None:
    for axis, levels in outline.grid.items():
        if axis == "monte_carlo":
            raise origin.error(["grid", axis], "this name is taken. Rename the axis.")
        if not levels:
            raise origin.error(["grid", axis], "this axis has no levels. Add one, as in base = {}.")
        for level, patch in levels.items():
            reserved = level == "ensemble" and len(outline.grid) == 1
            if "/" in level or not level.strip() or not level.isprintable() or reserved:
                message = "a level's name cannot be blank, be `ensemble` or hold a /. Rename it."
                raise origin.error(["grid", axis, level], message)
            for key in patch.keys() & Outline.model_fields.keys():
                message = "this belongs to the whole study. Move it out of the grid."
                raise origin.error(["grid", axis, level, key], message)
    count = math.prod(len(levels) for levels in outline.grid.values())
    count *= outline.monte_carlo.members if outline.monte_carlo else 1
    if count > MAX_SCENARIOS:
        message = f"{count:,} scenarios is over the limit of {MAX_SCENARIOS:,}. Use fewer levels."
        raise origin.error("grid", message)
