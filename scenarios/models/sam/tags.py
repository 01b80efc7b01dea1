"""The `[tags]` table as channels of counts, with their parameters."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.model import COUNT_OFFSET
from ....kernels.models.sam.tags import TagCounts
from ....kernels.parameters import Entry, Free
from ...ages.stock import AtAge, Stock
from ...assessment import Channel
from ...entries import Entries
from ...library import Library
from ...schema.priors import PriorSetting
from ...tables.grid import listing
from ...years import span
from .keys import Keys, SamScenario

_HEADINGS = {
    "release_year": "ReleaseY",
    "recapture_year": "RecaptureY",
    "year_class": "Yearclass",
    "released": "R",
    "scanned": "Nscan",
    "recaptured": "r",
    "type": "Type",
}
_NEAR_POISSON = PriorSetting(prior="lognormal", median=1.0, log_sd=1.0)


@dataclass(frozen=True)
class Recaptures:
    """A channel has counts of one age at release, and at most one in a year."""

    keys: Keys
    kernel: TagCounts
    labels: list[Channel]
    values: Float[np.ndarray, "channel year"]
    types: list[int]  # all that the file has

    def parameters(self, entries: Entries, n_channels: int, log_n: AtAge) -> dict[str, list[Entry]]:
        channel, year, *released = np.array(self.kernel.places).T
        expected = np.exp(self.kernel.log_effort - log_n[tuple(released)])
        counts, made = self.values[channel, year] - COUNT_OFFSET, {}
        for key in ("survival", "dispersion"):
            settings = entries.by_group(self.keys.setting(key), self.types)
            names, made[f"tag_{key}"] = self.keys.names(f"tag_{key}", self.types), []
            for own, setting, name in zip(self.kernel.types, settings, names, strict=True):
                cells = np.zeros((n_channels, self.values.shape[1]), bool)
                cells[self.kernel.first + channel[own], year[own]] = True
                share = float(np.clip(counts[own].sum() / (expected[own].sum() or 1), 1e-3, 0.9))
                free = Free(name, share, (0.0, 1.0), (1e-6, 0.9999), cells, ordinary=(False, True))
                if key == "dispersion":
                    limits = (1.0001, 1e4)
                    free = Free(name, 2.0, (1.0, math.inf), limits, cells, ordinary=(True, False))
                weak = _NEAR_POISSON if key == "dispersion" else None
                made[f"tag_{key}"].append(entries.make(setting, free, weak))
        return made


def read_tags(
    scenario: SamScenario, stock: Stock, first: int, library: Library, notices: list[str]
) -> Recaptures | None:
    """`first` is the place of their first channel."""
    if (settings := scenario.settings.tags) is None or not settings.use:
        return None
    if "tags" in stock.indices:
        message = "this name is taken by `[tags]`. Rename the series."
        raise scenario.origin.error(["indices", "tags"], message)
    keys = Keys(scenario, ((settings, ("tags",)),))
    table = _checked(keys, stock, library, notices)
    release, recapture, year_class, kind = (
        table[name].astype(int) for name in ("release_year", "recapture_year", "year_class", "type")
    )
    dated = release if settings.peel_by == "release" else recapture
    effort, last = table["released"] * table["scanned"], scenario.settings.data.last_year
    used = np.isin(release, stock.years) & (dated <= (last or dated)) & (effort > 0)
    if not used.any():
        raise keys.error("file", f"no tags were released in {span(stock.years)}. Check the years.")
    if count := np.count_nonzero(~used):
        notices.append(
            f"tags: {count} rows are outside {span(stock.years)} or have no fish, and are not "
            f"used. They are of the releases of {listing(np.unique(release[~used]).tolist())}."
        )
    age = np.minimum(release - year_class, stock.ages[-1])[used] - stock.ages.start
    if count := np.count_nonzero((release - year_class)[used] > stock.ages[-1]):
        notices.append(f"tags: {count} rows of older fish count as age {stock.ages[-1]}.")
    year = np.minimum(dated[used], stock.years[-1]) - stock.years.start
    taken, slots = Counter(), []
    for cell in zip(age.tolist(), year.tolist(), strict=True):
        slots.append((cell[0], taken[cell]))
        taken[cell] += 1
    channels = {slot: i for i, slot in enumerate(sorted(set(slots)))}
    channel = np.array([channels[slot] for slot in slots])
    values = np.full((len(channels), stock.length), np.nan)
    values[channel, year] = table["recaptured"][used] + COUNT_OFFSET
    places = np.stack([channel, year, age, release[used] - stock.years.start], 1).tolist()
    types = sorted(set(kind.tolist()))
    arrays: Any = (np.log(effort[used] / settings.scale), np.equal.outer(types, kind[used]))
    labels = [Channel("tags", stock.ages[own], is_count=True) for own, _ in channels]
    return Recaptures(
        keys, TagCounts(first, tuple(map(tuple, places)), *arrays), labels, values, types
    )


def _checked(keys: Keys, stock: Stock, library: Library, notices: list[str]) -> dict[str, Any]:
    table = library.columns(
        keys.origin_of("file"), "file", keys["file"], _HEADINGS, ("type",), observations="tags"
    )
    notices.extend(table.grid.notices)
    v = {"type": np.ones(len(table.rows))} | table.values
    whole = np.stack([v[name] for name in v if name not in ("released", "scanned", "recaptured")])
    age, fewest = v["release_year"] - v["year_class"], np.minimum(v["released"], v["scanned"])
    faults = {
        "years and types are whole numbers": (whole % 1 != 0).any(0),
        "a number is negative": (whole < 0).any(0) | (fewest < 0) | (v["recaptured"] < 0),
        "the recapture is before the release": v["recapture_year"] < v["release_year"],
        "more fish were recaptured than released or scanned": v["recaptured"] > fewest,
        f"the model has ages {span(stock.ages)}, and these fish had another at release": (
            (age < stock.ages[0]) | ((age > stock.ages[-1]) & (not stock.plus_group))
        ),
    }
    for fault, wrong in faults.items():
        if error := table.refuse(wrong, f"{fault}. Correct or delete this row."):
            raise keys.error("file", str(error))
    return v
