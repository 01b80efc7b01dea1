"""The fleets: their landings and discards, and what becomes of the fish that they meet."""

import numpy as np

from ...ages.stock import AtAge
from .reader import Reader
from .series import removed


class Fleets:
    """`series` are all landings, and then the discards of the `discarding` fleets.

    `landed` and `discarded` are the shares of the fish that a fleet meets that die in each way.
    """

    def __init__(self, reader: Reader) -> None:
        self._reader, tables = reader, reader.fleets
        self.series = [removed(reader, name, one, ("fleets", name)) for name, one in tables.items()]
        self.rows = [[i] for i in range(len(tables))]
        self.landed_weight = np.array([one.weight for one in self.series])
        self.discard_weight = self.landed_weight.copy()
        self.landed, self.discarded = np.ones_like(self.landed_weight), 0 * self.landed_weight
        self.possible: list[AtAge] = list(self.landed)
        for i, (name, fleet) in enumerate(tables.items()):
            if discards := fleet.discards:
                path = ("fleets", name, "discards")
                released = reader.at_age((*path, "released"), discards.released, "landed_fraction")
                self.landed[i], self.discarded[i] = 1 - released, released * discards.mortality
                self.rows[i].append(len(self.series))
                self.series.append(removed(reader, name, discards, path))
                self.discard_weight[i] = self.series[-1].weight
                self.possible.append(released)
        self.discarding = tuple(i for i, rows in enumerate(self.rows) if len(rows) > 1)
        directed = np.array([fleet.directed for fleet in tables.values()], float)
        if not directed.any():
            path = ("fleets", next(iter(tables)), "directed")
            raise reader.error(path, "at least one fleet must be directed. Set it to true.")
        self.directed = None if directed.all() else directed

    @property
    def landed_share(self) -> np.ndarray:
        """Of the fish that die."""
        killed = self.landed + self.discarded
        return np.divide(self.landed, killed, out=np.ones_like(killed), where=killed > 0)

    @property
    def mean_weight(self) -> AtAge:
        """Of a landed fish: the study's own table, or else the fleets' mean by numbers."""
        if self._reader.scenario.settings.data.catch_weight_at_age is not None:
            return self._reader.stock.catch_weight
        landings = self.series[: len(self.landed)]
        numbers = np.nan_to_num([one.amounts for one in landings]) + 1e-30
        return (numbers * self.landed_weight).sum(0) / numbers.sum(0)
