"""The inputs of a model that is driven by total catches and fitted to yearly indices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from pydantic import Field

from ...kernels.model import AbstractModel, Observations
from ..assessment import Assessment, Channel, Quantity, observed
from ..library import Library, path_of
from ..schema.production import ProductionData
from ..schema.series import SeriesIndex
from ..schema.study import Settings
from ..series_indices import SeriesIndices
from ..study.families import Family
from ..study.scenario import Scenario
from ..years import model_years, on_years, span
from .family import Builder, KitFamily
from .inputs import Inputs

_NEED_CATCH = ("catch", "harvest_rate", "f_over_fmsy")


class BiomassSettings(Settings):
    data: ProductionData
    indices: dict[str, SeriesIndex] = Field(default_factory=dict)


class BiomassInputs(Inputs):
    """A scenario's data. Each index has the parameters `q`, `power` and `index_sd`.

    Arrays may be longer than `years`, so that scenarios share a program. There, and in a last year
    that has only indices, `catch` repeats its last value.
    """

    years: range
    catch: Float[np.ndarray, " year"]
    observations: Observations

    def __init__(self, scenario: Scenario, library: Library, length: int) -> None:
        super().__init__(scenario)
        self._reader, notices = SeriesIndices(scenario, library), self._notices
        self._used = self._reader.used(notices)
        reported = library.catch(scenario.origin, scenario.settings.data.catch)
        notices.extend(reported.notices)
        caught = np.array(reported.years)[np.isfinite(reported.values[:, 0])].tolist()
        self.years = years = model_years(scenario, caught, self._used, notices)
        (catch,) = on_years(reported.values, reported.years, years, length)
        self._reported, self._late = catch[: len(years)], int(np.isnan(catch[len(years) - 1]))
        known = catch[: len(years) - self._late]
        path = path_of(scenario.origin, scenario.settings.data.catch)
        for t in np.flatnonzero(~(known >= 0)):
            message = f"{path} has a blank or negative catch in {years[t]}. This model needs it"
            raise scenario.origin.error("data.catch", f"{message}: give it, or cut that year.")
        if not known.any():
            message = f"{path} has no catch in {span(years)}. Check it."
            raise scenario.origin.error("data.catch", message)
        if self._late:
            notices.append(
                f"catch: {years[-1]} has none. If the model reads it, the year before's stands in."
            )
        self.catch = np.pad(known, (0, len(catch) - len(known)), "edge")
        self._values = self._reader.values(self._used, years, length, notices)
        self.observations = observed(self._values)

    def _assessment(self, model: AbstractModel, states: Any) -> Assessment:
        """Each q starts as if its index measured the exponential of the first state."""
        log_x = np.broadcast_to(np.atleast_2d(states)[:1], self._values.shape)
        of_indices = self._reader.entries(self._entries, self._values, log_x)
        fields, series = self._finished(model, states, of_indices)
        every = tuple(range(len(self._used)))
        return Assessment(
            **fields,
            years=self.years,
            channels=tuple(Channel(name, source=one.name) for name, one in self._used.items()),
            quantities={
                name: Quantity(
                    "of one pool" if name in ("biomass", "harvest_rate") else "",
                    None if name == "catch" else every,
                    self._late * (name in _NEED_CATCH),
                )
                for name in series
            },
            catch=self._reported,
            inputs={"catch": (self._reported[None], [])},
            notices=tuple(self._notices),
        )


def biomass_family(build: Callable[[BiomassInputs], tuple[AbstractModel, Any]]) -> Family:
    """`build(inputs)` declares the parameters, and returns the model and its starting states."""
    return KitFamily(BiomassSettings, Builder(BiomassInputs, build))
