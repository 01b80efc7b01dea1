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
    def covered(self) -> np.ndarray:
        """By fleet and age: 1 where the reported catch counts that age."""
        return np.array([one.covered for one in self.series[: len(self.landed)]], float)

    @property
    def bycatch(self) -> tuple[str, ...]:
        return tuple(name for name, fleet in self._reader.fleets.items() if not fleet.directed)

    @property
    def directed_totals(self) -> dict[int, np.ndarray]:
        """The directed fleets' landings and discards in weight, by their position in `series`."""
        n_years = len(self._reader.stock.years)
        totals = {}
        for fleet, rows in zip(self._reader.fleets.values(), self.rows, strict=True):
            if fleet.directed:
                totals |= {row: self.series[row].total[:n_years] for row in rows}
        return totals

    @property
    def yield_weight(self) -> AtAge | None:
        """Of all future landings. None where each fleet has its own."""
        reader = self._reader
        settings = reader.scenario.settings
        if settings.asap.yield_weights == "fleets":
            return None
        if settings.data.catch_weight_at_age is None:
            message = "this needs `data.catch_weight_at_age`. Add that, or remove this key."
            raise reader.error(("asap", "yield_weights"), message)
        return reader.stock.catch_weight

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

    def advice_notices(self) -> list[str]:
        """Where reference points and projections differ from the fit's catch, or from ASAP's."""
        notices = []
        for i, (name, fleet) in enumerate(self._reader.fleets.items()):
            if fleet.directed:
                notices += self._weight_notices(name, self.landed_weight[i])
                continue
            notice = (
                f"{name}: as a bycatch it keeps its F. Its catch is in the series, but not in MSY, "
                "projections or advice."
            )
            if self.discarded[i].any():
                notice += (
                    " That F includes its dead discards. ASAP 3 leaves them out of its reference "
                    "points, which therefore differ from these."
                )
            notices.append(notice)
        return notices

    def _weight_notices(self, name: str, weight: AtAge) -> list[str]:
        settings = self._reader.scenario.settings
        common = self._reader.stock.catch_weight
        if settings.data.catch_weight_at_age is None or np.array_equal(weight, common):
            return []
        if settings.asap.yield_weights == "data":
            return [
                f"{name}: in reference points and projections its landings have the weights of "
                "`data.catch_weight_at_age`, as in ASAP 3, and not those with which its catch is "
                "fitted. To use its own, remove `asap.yield_weights`."
            ]
        return [
            f"{name}: in reference points and projections its landings have its own weights. To "
            'use `data.catch_weight_at_age`, as ASAP 3 does, set `asap.yield_weights = "data"`.'
        ]
