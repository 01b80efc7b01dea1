"""Tells whether a scenario is still the model that was imported."""

import hashlib
import json

from ..library import path_of
from ..schema.study import Settings
from ..study.scenario import Scenario

_NO_PART_IN_THE_FIT = Settings.model_fields.keys() - {"model", "method", "data", "indices"}


def fingerprint(scenario: Scenario) -> str:
    """A digest of the keys that define the base fit, with each table's content for its path.

    Keys at their defaults are left out, so that a later version's new keys do not change it.
    """

    def with_contents(value: object) -> object:
        if isinstance(value, dict):
            return {key: with_contents(item) for key, item in value.items()}
        if isinstance(value, str) and value.lower().endswith(".csv"):
            path = path_of(scenario.origin, value)
            # Git and editors change line ends between systems.
            return path.read_bytes().decode("latin-1").splitlines() if path.is_file() else None
        return value

    keys = scenario.settings.model_dump(exclude_defaults=True, exclude=set(_NO_PART_IN_THE_FIT))
    return hashlib.sha256(json.dumps(with_contents(keys), sort_keys=True).encode()).hexdigest()[:16]
