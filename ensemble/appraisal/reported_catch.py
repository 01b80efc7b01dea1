"""The catch of each fleet or member, as the study's files report it."""

from collections.abc import Iterator

import numpy as np

from ...scenarios.assessment import Assessment
from ...scenarios.preparation.prepare import Prepared
from ..rows import Block


def catch_rows(prepared: Prepared) -> Iterator[Block]:
    """Only of scenarios whose catch has several parts, and only in their years."""
    for one in prepared.assessments:
        for quantity, fleet, years, catch in (*_modelled(one), *_added_up(one, prepared)):
            kept = np.isin(years, one.years) & np.isfinite(catch)
            keys = {"scenario": one.name, "fleet": fleet, "quantity": quantity}
            yield keys | {"year": np.array(years)[kept], "value": catch[kept]}


def _modelled(one: Assessment) -> Iterator[tuple]:
    """The fleets of a model that has several, in weight. They add up to its total."""
    fleets = np.array([channel.fleet or "" for channel in one.channels])[one.is_catch]
    if len(set(fleets)) < 2 or one.catch_weight is None:
        return
    data = one.model.observations
    seen, logs = (np.asarray(x)[one.is_catch] for x in (data.seen, data.value))
    weights = np.where(seen, np.exp(logs) * one.catch_weight, 0)[:, : len(one.years)]
    for fleet in dict.fromkeys(fleets.tolist()):
        catch = weights[fleets == fleet].sum(0)
        yield "catch", fleet, one.years, np.where(catch > 0, catch, np.nan)


def _added_up(one: Assessment, prepared: Prepared) -> Iterator[tuple]:
    """The fleets of a file that the model reads as one total. One by age is in numbers."""
    origin, data, library = one.scenario.origin, one.scenario.settings.data, prepared.library
    for key, quantity in (("catch", "catch"), ("catch_at_age", "catch_numbers")):
        location = getattr(data, key, None)
        if location and getattr(location, "file", location) in prepared.files[one.name]:
            read = library.catch if key == "catch" else library.reported_catch_at_age
            table = read(origin, location)
            for fleet, part in table.fleets:
                catch = np.where((part >= 0).any(1), np.nansum(np.maximum(part, 0), 1), np.nan)
                yield quantity, fleet, table.years, catch
            return
