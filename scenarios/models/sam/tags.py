"""The `[tags]` table as channels of counts, with their parameters."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from ....kernels.model import COUNT_OFFSET
from ....kernels.models.sam.tags import TagCounts
from ....kernels.parameters import Free
from ...ages.stock import AtAge, Stock
from ...assessment import Channel
from ...entries import Entries
from ...library import Library
from ...schema.priors import PriorSetting
from ...tables.grid import listing
from ...years import span
from .constraints import NamedEntries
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

    def parameters(self, entries: Entries, n_channels: int, log_n: AtAge) -> NamedEntries:
        """Survival starts at the ratio of the recaptures to those expected if all tags lived."""
        kernel = self.kernel
        channel, year = kernel.observed_at
        counts = self.values[channel, year] - COUNT_OFFSET
        if_all_lived = np.exp(kernel.log_effort - log_n[kernel.released_at])
        cells_of_type = []
        starts = []
        for is_of_type in np.asarray(kernel.types):
            cells = np.zeros((n_channels, self.values.shape[1]), bool)
            cells[kernel.first + channel[is_of_type], year[is_of_type]] = True
            cells_of_type.append(cells)
            share = counts[is_of_type].sum() / (if_all_lived[is_of_type].sum() or 1)
            starts.append(float(np.clip(share, 1e-3, 0.9)))

        survival = []
        settings = entries.by_group(self.keys.setting("survival"), self.types)
        names = self.keys.names("tag_survival", self.types)
        for setting, name, start, cells in zip(settings, names, starts, cells_of_type, strict=True):
            free = Free(name, start, (0.0, 1.0), (1e-6, 0.9999), cells, ordinary=(False, True))
            survival.append(entries.make(setting, free))

        dispersion = []
        settings = entries.by_group(self.keys.setting("dispersion"), self.types)
        names = self.keys.names("tag_dispersion", self.types)
        for setting, name, cells in zip(settings, names, cells_of_type, strict=True):
            free = Free(name, 2.0, (1.0, math.inf), (1.0001, 1e4), cells, ordinary=(True, False))
            dispersion.append(entries.make(setting, free, _NEAR_POISSON))
        return {"tag_survival": survival, "tag_dispersion": dispersion}


def read_tags(
    scenario: SamScenario, stock: Stock, first: int, library: Library, notices: list[str]
) -> Recaptures | None:
    """`first` is the place of their first channel."""
    settings = scenario.settings.tags
    if settings is None or not settings.use:
        return None
    if "tags" in stock.indices:
        message = "this name is taken by `[tags]`. Rename the series."
        raise scenario.origin.error(["indices", "tags"], message)
    keys = Keys(scenario, ((settings, ("tags",)),))
    table = _read_table(keys, stock, library, notices)
    release_year = table["release_year"].astype(int)
    peel_year = table[f"{settings.peel_by}_year"].astype(int)
    tag_type = table["type"].astype(int)
    effort = table["released"] * table["scanned"]

    used = np.isin(release_year, stock.years) & (effort > 0)
    if scenario.settings.data.last_year:
        used &= peel_year <= scenario.settings.data.last_year
    if not used.any():
        raise keys.error("file", f"no tags were released in {span(stock.years)}. Check the years.")
    if not used.all():
        releases = listing(np.unique(release_year[~used]).tolist())
        notices.append(
            f"tags: {np.count_nonzero(~used)} rows are outside {span(stock.years)} or have no "
            f"fish, and are not used. They are of the releases of {releases}."
        )
    true_age = (release_year - table["year_class"].astype(int))[used]
    n_older = np.count_nonzero(true_age > stock.ages[-1])
    if n_older:
        notices.append(f"tags: {n_older} rows of older fish count as age {stock.ages[-1]}.")

    # These are positions among the model's ages and years.
    age = np.minimum(true_age, stock.ages[-1]) - stock.ages.start
    year = np.minimum(peel_year[used], stock.years[-1]) - stock.years.start
    released = release_year[used] - stock.years.start
    channel, channel_ages = _assign_channels(age, year)
    values = np.full((len(channel_ages), stock.length), np.nan)
    values[channel, year] = table["recaptured"][used] + COUNT_OFFSET
    types = sorted(set(tag_type.tolist()))
    kernel = TagCounts(
        first=first,
        places=tuple(map(tuple, np.stack([channel, year, age, released], 1).tolist())),
        log_effort=np.log(effort[used] / settings.scale),
        types=np.equal.outer(types, tag_type[used]),
    )
    labels = [Channel("tags", stock.ages[position], is_count=True) for position in channel_ages]
    return Recaptures(keys, kernel, labels, values, types)


def _assign_channels(
    age: Int[np.ndarray, " count"], year: Int[np.ndarray, " count"]
) -> tuple[Int[np.ndarray, " count"], list[int]]:
    """Each count's channel, and each channel's age. An age's nth count of a year is in its nth."""
    n_earlier: Counter[tuple[int, int]] = Counter()
    slots = []
    for count_age, count_year in zip(age.tolist(), year.tolist(), strict=True):
        slots.append((count_age, n_earlier[count_age, count_year]))
        n_earlier[count_age, count_year] += 1
    channels = {slot: channel for channel, slot in enumerate(sorted(set(slots)))}
    return np.array([channels[slot] for slot in slots]), [slot_age for slot_age, _ in channels]


def _read_table(
    keys: Keys, stock: Stock, library: Library, notices: list[str]
) -> dict[str, Float[np.ndarray, " row"]]:
    table = library.columns(
        keys.origin_of("file"), "file", keys["file"], _HEADINGS, ("type",), observations="tags"
    )
    notices.extend(table.grid.notices)
    columns = {"type": np.ones(len(table.rows))} | table.values
    of_fish = ("released", "scanned", "recaptured")
    whole = np.stack([column for name, column in columns.items() if name not in of_fish])
    release_year = columns["release_year"]
    recaptured = columns["recaptured"]
    fewest = np.minimum(columns["released"], columns["scanned"])
    age = release_year - columns["year_class"]
    oldest = math.inf if stock.plus_group else stock.ages[-1]
    faults = {
        "years and types are whole numbers": (whole % 1 != 0).any(0),
        "a number is negative": (whole < 0).any(0) | (fewest < 0) | (recaptured < 0),
        "the recapture is before the release": columns["recapture_year"] < release_year,
        "more fish were recaptured than released or scanned": recaptured > fewest,
        f"the model has ages {span(stock.ages)}, and these fish had another at release": (
            (age < stock.ages[0]) | (age > oldest)
        ),
    }
    for fault, is_wrong in faults.items():
        error = table.refuse(is_wrong, f"{fault}. Correct or delete this row.")
        if error:
            raise keys.error("file", str(error))
    return columns
