"""Writes the manual's generated pages: keys, columns, figures and the Python names."""

import ast
import importlib
import inspect
import itertools
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic.json_schema import GenerateJsonSchema

from shoal.ensemble.report.figures.catalogue import FIGURES
from shoal.ensemble.report.page.sections import SECTIONS
from shoal.ensemble.report.tables.catalogue import TABLES
from shoal.ensemble.results.catalogue import SUBJECTS
from shoal.ensemble.results.catalogue.spec import COMMON, ColumnSpec, TableSpec
from shoal.kernels import AbstractDynamics, AbstractModel
from shoal.scenarios.schema.fields import File, Range, Table
from shoal.scenarios.schema.priors import PriorSetting
from shoal.scenarios.schema.study import Outline, Settings
from shoal.scenarios.study.families import family, model_names

DOCS = Path(__file__).resolve().parents[1] / "docs"
Schema = dict[str, Any]

# Tables that are one value of a key. They are defined once, and every other table in its place.
VALUES = {"File": ("file", File), "PriorSetting": ("prior", PriorSetting)}

INTRODUCTION = """# Study keys

Every key of a study file. `scripts/write_reference.py` writes this page and
[study.schema.json](study.schema.json) from the schema that Shoal validates with. For completion in
an editor that uses Taplo, start a study with `#:schema PATH/study.schema.json`. The JSON Schema
checks names and types; `shoal check` also checks keys against each other and against the data.

A *parameter* is a number (fixed), `"estimate"` or a [prior](#priors). A *file* is a path relative
to the study, or a table of [file options](#files).

Each level of `[grid.AXIS]` is a patch that may hold any key of a scenario, `model` included.
Tables merge; a list, a prior or a file is replaced whole. A required key may be left to the levels.
"""

COLUMNS_INTRODUCTION = """# Result tables

Each table is a CSV file of the [result folder](results.md), and a DataFrame of `Results` under the
same name. A table without rows has no file, except {always_written}. A column marked † is blank in
folders of an earlier release. `scripts/write_reference.py` writes this page.
"""

FIGURES_INTRODUCTION = """# The report's figures and tables

These are the names for `results.figure` and `results.table`, with the report's captions. A run
makes those that apply to its study and models. [Results](results.md#figures) says how to save them.
`scripts/write_reference.py` writes this page.
"""

PYTHON_INTRODUCTION = """# The Python interface

These are Shoal's public names, beside the few submodules that [the kit](model-kit.md) lists.
They keep working in later releases, as do the command's
options, the study keys and result folders. Import each from its package, as in
`from shoal.ensemble import run`. [Results](results.md#from-python) has an example.
`scripts/write_reference.py` writes this page from the signatures and docstrings.
"""

PACKAGES = {
    "shoal.ensemble": "To run a study, make indices and read the results.",
    "shoal.scenarios": "To connect [your own model](new-model.md) or harvest rule to a study.",
    "shoal.kernels": "To write a model's equations. [The kit](model-kit.md) shows these in use.",
}

# Users get these from Shoal and never call them, so their arguments are not listed.
MADE_BY_SHOAL = {
    "AgeInputs",
    "BiomassInputs",
    "FleetInputs",
    "IndexResults",
    "InputError",
    "Results",
}


def descriptions(table: type) -> dict[str, str]:
    """The text under each key. Pydantic could read it, but would do so as every run starts."""
    found: dict[str, str] = {}
    for own in reversed([one for one in table.__mro__ if issubclass(one, Table)]):
        (definition,) = ast.parse(inspect.getsource(own)).body
        for key, text in itertools.pairwise([*definition.body, None]):
            if isinstance(key, ast.AnnAssign):
                found[key.target.id] = text.value.value if isinstance(text, ast.Expr) else ""
    return {key: text for key, text in found.items() if text}


class Generator(GenerateJsonSchema):
    def model_schema(self, schema: Any) -> Schema:
        found = super().model_schema(schema)
        for key, text in descriptions(schema["cls"]).items():
            if key in found["properties"]:
                found["properties"][key]["description"] = text
        return found

    def nullable_schema(self, schema: Any) -> Schema:
        """TOML has no null: such a key is left out."""
        return self.generate_inner(schema["schema"])

    def function_after_schema(self, schema: Any) -> Schema:
        is_range = schema["function"]["function"] is get_args(Range)[1].func
        pair = {"minItems": 2, "maxItems": 2} if is_range else {}
        return super().function_after_schema(schema) | pair


def table_schema(table: type[Table]) -> Schema:
    whole = table.model_json_schema(schema_generator=Generator)
    definitions = whole.pop("$defs", {})

    def inlined(node: Schema) -> Schema:
        if "$ref" in node:
            name = node["$ref"].rpartition("/")[2]
            if name in VALUES:
                return node | {"$ref": f"#/$defs/{VALUES[name][0]}"}
            node = definitions[name] | {k: v for k, v in node.items() if k != "$ref"}
        node = {k: v for k, v in node.items() if k not in ("title", "discriminator")}
        node = {k: v for k, v in node.items() if v is not None}
        if "description" in node:
            node["description"] = " ".join(node["description"].split())
        for key in ("items", "additionalProperties"):
            if isinstance(node.get(key), dict):
                node[key] = inlined(node[key])
        if choices := node.pop("oneOf", None) or node.get("anyOf"):
            node["anyOf"] = [inlined(choice) for choice in choices]
        if "properties" in node:
            node["properties"] = {
                key: _as_variance(key, node["properties"]) | inlined(value)
                for key, value in node["properties"].items()
            }
        return node

    return inlined(whole)


def _as_variance(key: str, siblings: Schema) -> Schema:
    sd = key.removesuffix("variance") + "sd"
    is_twin = key.endswith("variance") and sd in siblings
    return {"description": f"In place of `{sd}`: its square."} if is_twin else {}


def _entries(node: Schema) -> Schema | None:
    """The schema of each entry, for a table whose keys the user names."""
    entry = node.get("additionalProperties")
    return entry if isinstance(entry, dict) else None


def optional(node: Schema) -> Schema:
    """A table as a patch may give it: with nothing required."""
    node = {key: value for key, value in node.items() if key != "required"}
    if "properties" in node:
        node["properties"] = {key: optional(value) for key, value in node["properties"].items()}
    if entry := _entries(node):
        node["additionalProperties"] = optional(entry)
    return node


def required(node: Schema) -> Schema:
    """What `optional` takes away."""
    if any(choice.get("$ref") == "#/$defs/file" for choice in node.get("anyOf", ())):
        return {"required": ["file"]}
    inner = {k: own for k, v in node.get("properties", {}).items() if (own := required(v))}
    parts = {
        "required": node.get("required"),
        "properties": inner,
        "additionalProperties": required(entry) if (entry := _entries(node)) else None,
    }
    return {key: part for key, part in parts.items() if part}


def union(nodes: dict[str, Schema]) -> Schema:
    """A table with the keys of all of these, which are given by their JSON pointers."""
    if len(nodes) > 1 and all("properties" in node for node in nodes.values()):
        keys: dict[str, dict[str, Schema]] = {}
        for at, node in nodes.items():
            for key, value in node["properties"].items():
                keys.setdefault(key, {})[f"{at}/properties/{key}"] = value
        properties = {key: union(own) for key, own in keys.items()}
        return {"type": "object", "properties": properties, "additionalProperties": False}
    entries = {f"{at}/additionalProperties": e for at, n in nodes.items() if (e := _entries(n))}
    if len(entries) == len(nodes) > 1:
        return {"type": "object", "additionalProperties": union(entries)}
    distinct = {json.dumps(node): {"$ref": at} for at, node in nodes.items()}
    return {"anyOf": list(distinct.values())}


def json_schema() -> Schema:
    outline = table_schema(Outline)
    models = {name: table_schema(family(name).settings) for name in model_names()}
    patches = {name: optional(model) for name, model in models.items()}
    for patch in patches.values():
        patch["properties"] |= {key: {} for key in outline["properties"]}
        patch["properties"]["model"]["enum"] = model_names()

    def levels(level: Schema) -> Schema:
        return {"properties": {"grid": {"additionalProperties": {"additionalProperties": level}}}}

    def everywhere(name: str) -> Schema:
        return {"allOf": [{"$ref": f"#/$defs/{name}"}, levels({"$ref": f"#/$defs/{name}"})]}

    def chosen(name: str) -> Schema:
        return {"required": ["model"], "properties": {"model": {"const": name}}}

    no_grid = {"properties": {"grid": {"maxProperties": 0}}}
    one_model = {
        "required": ["model"],
        "allOf": [{"if": chosen(name), "then": everywhere(name)} for name in models],
    }
    complete = [{"if": chosen(name), "then": required(model)} for name, model in models.items()]
    values = {name: table_schema(table) for name, table in VALUES.values()}
    values["file"] = optional(values["file"])  # a level may change only the sheet
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Shoal study",
        "type": "object",
        "properties": outline["properties"] | {"model": {"enum": model_names()}},
        "allOf": [
            levels({"propertyNames": {"not": {"enum": list(outline["properties"])}}}),
            {
                "if": levels({"not": {"required": ["model"]}}),
                "then": one_model,
                "else": everywhere("any_model"),
            },
            {"if": no_grid, "then": {"allOf": complete}},
        ],
        "$defs": {
            **patches,
            "any_model": union({f"#/$defs/{name}": patch for name, patch in patches.items()}),
            **values,
        },
    }


def dumped(node: Any, indent: str = "") -> str:
    """JSON with one line for each key of a study."""
    flat, inner = json.dumps(node), indent + "  "
    is_value = not isinstance(node, dict) or "type" in node or "anyOf" in node
    if len(flat) <= 100 or (is_value and '"properties": {' not in flat):
        return flat
    if isinstance(node, list):
        return "[\n" + ",\n".join(inner + dumped(item, inner) for item in node) + f"\n{indent}]"
    lines = (f"{inner}{json.dumps(key)}: {dumped(value, inner)}" for key, value in node.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def kind(node: Schema) -> str:
    """A value's type, in words."""
    if "$ref" in node:
        return node["$ref"].rpartition("/")[2]
    if "anyOf" in node:
        words = " or ".join(kind(choice) for choice in node["anyOf"])
        words = words.replace('number or `"estimate"` or prior', "parameter")
        return words.replace("text or file", "file")
    if "enum" in node or "const" in node:
        return ", ".join(
            f"`{json.dumps(value)}`" for value in node.get("enum", [node.get("const")])
        )
    if node.get("minItems") == node.get("maxItems") == 2:
        return "[first, last]"
    if node.get("type") == "array":
        return (
            f"list of ({words})" if " or " in (words := kind(node["items"])) else f"list of {words}"
        )
    if entry := _entries(node):
        return f"table of {kind(entry)}"
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    bounds = ", ".join(f"{sign} {node[key]:g}" for key, sign in signs.items() if key in node)
    names = {"string": "text", "boolean": "true or false", "object": "table", None: "any"}
    return f"{names.get(node.get('type'), node.get('type'))} {bounds}".strip()


def sections(node: Schema, path: str = "") -> Iterator[str]:
    """A table's keys, and then those of the tables within it."""
    rows, inner = [], {}
    for key, value in node["properties"].items():
        entry, place = _entries(value), f"{path}.{key}".lstrip(".")
        if "properties" in value:
            inner[place] = value
        elif entry and "properties" in entry:
            inner[f"{place}.NAME"] = entry
        else:
            default = f"`{json.dumps(value['default'])}`" if "default" in value else ""
            default = "required" if key in node.get("required", ()) else default
            cells = (f"`{key}`", kind(value), default, value.get("description", ""))
            rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
            for choice in value.get("anyOf", [value]):
                if "properties" in (table := choice.get("items", choice)):
                    inner[place] = table
    if rows:
        yield "\n".join(["| key | value | default | meaning |", "| --- | --- | --- | --- |", *rows])
    for place, table in inner.items():
        yield f"### `[{place}]`"
        yield table.get("description", "")
        yield from sections(table, place)


def keys_page() -> str:
    common = table_schema(Settings)
    for key in ("data", "indices"):
        del common["properties"][key]
    parts = [INTRODUCTION.strip(), "## The whole study", *sections(table_schema(Outline))]
    parts += ["## Every scenario", *sections(common)]
    for name in model_names():
        model = table_schema(family(name).settings)
        own = {k: v for k, v in model["properties"].items() if v != common["properties"].get(k)}
        parts += [f'## `model = "{name}"`', *sections(model | {"properties": own})]
    for name, table in VALUES.values():
        schema = table_schema(table)
        parts += [f"## {name.capitalize()}s", schema["description"], *sections(schema)]
    return "\n\n".join(filter(None, parts)) + "\n"


def column_table(columns: list[ColumnSpec]) -> str:
    rows = [
        f"| `{column.name}`{' †' if column.since > 1 else ''} | {column.type} | {column.meaning} |"
        for column in columns
    ]
    return "\n".join(["| column | type | meaning |", "| --- | --- | --- |", *rows])


def table_entry(spec: TableSpec) -> Iterator[str]:
    common = [f"`{column.name}`" for column in spec.columns if column in COMMON]
    special = [column for column in spec.columns if column not in COMMON]
    yield f"### `{spec.name}.csv`"
    yield f"{spec.meaning} Common columns: {', '.join(common)}." if common else spec.meaning
    if special:
        yield column_table(special)


def columns_page() -> str:
    every = [spec for specs in SUBJECTS.values() for spec in specs]
    always_written = ", ".join(f"`{spec.name}`" for spec in every if spec.always_written)
    parts = [COLUMNS_INTRODUCTION.format(always_written=always_written).strip()]
    parts += ["## Common columns", column_table(COMMON)]
    for subject, specs in SUBJECTS.items():
        parts.append(f"## {subject}")
        parts += [part for spec in specs for part in table_entry(spec)]
    return "\n\n".join(parts) + "\n"


def caption_table(captions: dict[str, str]) -> str:
    rows = [f"| `{name}` | {caption} |" for name, caption in captions.items()]
    return "\n".join(["| name | caption |", "| --- | --- |", *rows])


def figures_page() -> str:
    parts = [FIGURES_INTRODUCTION.strip(), "## Figures"]
    for section, title in SECTIONS.items():
        captions = {
            name: figure.caption for name, figure in FIGURES.items() if figure.section == section
        }
        if captions:
            parts += [f"### {title}", caption_table(captions)]
    parts += ["## Tables", caption_table({name: table.caption for name, table in TABLES.items()})]
    return "\n\n".join(parts) + "\n"


def call(name: str, function: Callable[..., object]) -> str:
    """A call with its arguments and their defaults."""
    arguments = [
        argument.replace(annotation=inspect.Parameter.empty)
        for argument in inspect.signature(function).parameters.values()
        if argument.name not in ("self", "cls")
    ]
    return f"{name}{inspect.Signature(arguments)}"


def docstring(value: object) -> str:
    """The object's own docstring, with links for the pages that it names."""
    text = inspect.cleandoc(value.__doc__ or "")
    if inspect.isclass(value) and text.startswith(f"{value.__name__}("):
        return ""  # Python wrote it for a dataclass that has none
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def words_of_the_kit() -> set[str]:
    """Every word in the code and code spans of the pages on writing a model."""
    pages = [(DOCS / name).read_text(encoding="utf-8") for name in ("new-model.md", "model-kit.md")]
    code = re.findall(r"```.*?```|`.*?`", "".join(pages), re.DOTALL)
    return set(re.findall(r"\w+", " ".join(code)))


def members(cls: type, public: list[object]) -> Iterator[str]:
    """A list of the attributes and methods, but for those that a public base class lists."""
    attributes: list[str] = []
    definitions: dict[str, object] = {}
    for base in cls.__mro__:
        if not base.__module__.startswith("shoal") or (base is not cls and base in public):
            break
        attributes += inspect.get_annotations(base)
        definitions = dict(vars(base)) | definitions
    names = [name for name in dict.fromkeys([*attributes, *definitions]) if name[0] != "_"]
    if issubclass(cls, AbstractModel):  # its other methods serve the engine, and may change
        offered = words_of_the_kit()
        names = [name for name in names if name in offered]
    if cls is AbstractDynamics:  # and so do those that follow this one
        names = names[: names.index("f_for") + 1]
    if listed := [f"`{name}`" for name in names if name in attributes]:
        yield f"- Attributes: {', '.join(listed)}."
    for name in names:
        definition = definitions.get(name)
        if isinstance(definition, property):
            title = name
        elif isinstance(definition, classmethod | staticmethod):
            title = call(f"{cls.__name__}.{name}", getattr(cls, name))
        elif inspect.isfunction(definition):
            title = call(name, definition)
        else:
            continue
        meaning = " ".join(docstring(definition).split())
        if meaning:
            yield f"- `{title}`: {meaning}"
        elif not any(hasattr(base, name) for base in cls.__bases__ if base in public):
            yield f"- `{title}`"


def python_entry(name: str, value: Any, public: list[object]) -> Iterator[str]:
    yield f"### `{name}`"
    is_class = inspect.isclass(value)
    if is_class and issubclass(value, AbstractModel) and not name.startswith("Abstract"):
        yield "A [built-in model](models.md), which Shoal makes from a study. See `AbstractModel`."
        return
    is_called = name not in MADE_BY_SHOAL and not name.startswith("Abstract")
    if is_called and (is_class or inspect.isfunction(value)):
        yield f"```text\n{call(name, value)}\n```"
    yield docstring(value)
    if is_class:
        yield "\n".join(members(value, public))


def python_page() -> str:
    parts = [PYTHON_INTRODUCTION.strip()]
    for package, purpose in PACKAGES.items():
        module = importlib.import_module(package)
        public = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
        parts += [f"## `{package}`", purpose]
        for name, value in public.items():
            parts += python_entry(name, value, list(public.values()))
    return "\n\n".join(filter(None, parts)) + "\n"


def documents() -> dict[str, str]:
    return {
        "study.schema.json": dumped(json_schema()) + "\n",
        "keys.md": keys_page(),
        "columns.md": columns_page(),
        "figures.md": figures_page(),
        "python.md": python_page(),
    }


if __name__ == "__main__":
    for file_name, text in documents().items():
        (DOCS / file_name).write_text(text, encoding="utf-8", newline="\n")
