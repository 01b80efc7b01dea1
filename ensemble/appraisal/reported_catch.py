"""The catch of each fleet or member, as the study's files report it."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from ...scenarios.assessment import Assessment
from ...scenarios.preparation.prepare import Prepared
from ..rows import Block

_Part = tuple[str, str, Sequence[int], Float[np.ndarray, " year"]]
"""A quantity, a fleet, and its years and values."""


def catch_rows(prepared: Prepared) -> Iterator[Block]:
    """Only of scenarios whose catch has several parts, and only in their years."""
    for assessment in prepared.assessments:
        for quantity, fleet, years, catch in (
            *_modelled(assessment),
            *_added_up(assessment, prepared),
        ):
            kept = np.isin(years, assessment.years) & np.isfinite(catch)
            keys = {"scenario": assessment.name, "fleet": fleet, "quantity": quantity}
            yield keys | {"year": np.array(years)[kept], "value": catch[kept]}


def _modelled(assessment: Assessment) -> Iterator[_Part]:
    """The fleets of a model that has several, in weight. They add up to its total."""
    fleets = np.array([channel.fleet or "" for channel in assessment.channels])[assessment.is_catch]
    if len(set(fleets)) < 2 or assessment.catch_weight is None:
        return
    data = assessment.model.observations
    seen = np.asarray(data.seen)[assessment.is_catch]
    logs = np.asarray(data.value)[assessment.is_catch]
    weights = np.where(seen, np.exp(logs) * assessment.catch_weight, 0)[:, : len(assessment.years)]
    for fleet in dict.fromkeys(fleets.tolist()):
        catch = weights[fleets == fleet].sum(0)
        yield "catch", fleet, assessment.years, np.where(catch > 0, catch, np.nan)


def _added_up(assessment: Assessment, prepared: Prepared) -> Iterator[_Part]:
    """The fleets of a file that the model reads as one total. One by age is in numbers."""
    origin = assessment.scenario.origin
    data = assessment.scenario.settings.data
    library = prepared.library
    for key, quantity in (("catch", "catch"), ("catch_at_age", "catch_numbers")):
        location = getattr(data, key, None)
        if location and getattr(location, "file", location) in prepared.files[assessment.name]:
            read = library.catch if key == "catch" else library.reported_catch_at_age
            table = read(origin, location)
            for fleet, part in table.fleets:
                catch = np.where((part >= 0).any(1), np.nansum(np.maximum(part, 0), 1), np.nan)
                yield quantity, fleet, table.years or (), catch
            return
