"""Studies that the first release's `import-sam` wrote, which keep that release's fit.

That release followed the stockassessment package: a catch of 0 was missing, and a 0 in the biology
was used. It had no keys to say so. Such a study is known by any of three marks, since its user may
have edited it, or passed it through a program that drops comments.
"""

import re
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

_RULES = (("sam", "zero_catch", "missing"), ("data", "zeros_in_biology", "kept"))
# Later imports have another first line, and copy the catch to a CSV file.
_FIRST_LINE = "Imported from the stockassessment package's files by `shoal import-sam`."
_CATCH_FILE = "cn.dat"
_KEY_COMMENT = re.compile(r"^\s*\w+ *=.*# (keyLogFsta|keyVarF|keyVarLogN|keyVarObs)\b", re.M)
_ALWAYS_WRITTEN = {
    "plus_group",
    "recruitment",
    "survival_sd_groups",
    "f_groups",
    "f_sd_groups",
    "f_correlation",
    "catch_sd_groups",
}


def upgrade_first_import(settings: dict[str, Any], text: str) -> list[str]:
    """Add the keys that such a study lacks, and return a notice of that.

    `text` is the study's file, or empty. A key that the study or a level of its grid sets stands.
    """
    if not _is_first_import(settings, text):
        return []
    added = []
    for name, key, value in _RULES:
        table = settings.setdefault(name, {})
        if isinstance(table, dict) and key not in table:
            table[key] = value
            added.append(f'{name}.{key} = "{value}"')
    if not added:
        return []
    return [
        "This study has the marks of an early `shoal import-sam`, so it keeps the stockassessment "
        f"package's rules for zeros: {' and '.join(added)}. Write that in the study to confirm "
        'it. Shoal\'s own rules are zero_catch = "closed" and zeros_in_biology = "missing".'
    ]


def _is_first_import(settings: Mapping[str, Any], text: str) -> bool:
    model_tables = _tables_named("sam", settings)
    if not model_tables:
        return False
    if _FIRST_LINE in text:
        return True
    catches = [table.get("catch_at_age") for table in _tables_named("data", settings)]
    files = [PureWindowsPath(catch).name.lower() for catch in catches if isinstance(catch, str)]
    if _CATCH_FILE not in files:
        return False
    keys = {key for table in model_tables for key in table}
    return keys >= _ALWAYS_WRITTEN or bool(_KEY_COMMENT.search(text))


def _tables_named(name: str, settings: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Of the study itself and of its grid's levels, before either is validated."""
    levels = [
        level for axis in _inner_tables(settings.get("grid")) for level in _inner_tables(axis)
    ]
    tables = [place.get(name) for place in (settings, *levels)]
    return [table for table in tables if isinstance(table, Mapping)]


def _inner_tables(table: object) -> list[Mapping[str, Any]]:
    values = table.values() if isinstance(table, Mapping) else ()
    return [value for value in values if isinstance(value, Mapping)]
