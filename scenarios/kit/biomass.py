"""The inputs of a model of total catches and yearly indices."""

from collections.abc import Callable
from functools import partial
from typing import Literal, get_args

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from pydantic import Field

from ...kernels.model import AbstractModel
from ...kernels.parameters import Entry
from ..assessment import Quantity
from ..errors import InputError
from ..library import Library, path_of
from ..observation_set import ByYear, Channel, ObservationSet, ReportedCatch, observed
from ..schema.production import ProductionData
from ..schema.series import SeriesIndex
from ..schema.study import Settings
from ..series_indices import SeriesIndices
from ..study.families import Family
from ..study.scenario import Scenario
from ..years import model_years, on_years, span
from .family import Builder, KitFamily
from .inputs import Inputs, StartingStates

CatchUse = Literal["known", "partly_known", "observed"]

_NEED_CATCH = ("catch", "harvest_rate", "f_over_fmsy")


class BiomassSettings(Settings):
    data: ProductionData
    indices: dict[str, SeriesIndex] = Field(default_factory=dict)


class BiomassInputs(Inputs):
    """A scenario's data. Each index has the parameters `q`, `power` and `index_sd`.

    A catch that is `"known"` may lack only the last year. One that is `"partly_known"` may have
    gaps, which the model must provide for. So may one that is `"observed"`, which is the first row
    of the observations. `reported_catch` is NaN in the gaps, and `catch` is interpolated there.

    Arrays may be longer than `years`, so that scenarios share a program. There, and in a last year
    that has only indices, `catch` repeats its last value.
    """

    years: range
    catch: ByYear
    reported_catch: ByYear
    index_values: Float[np.ndarray, "index year"]  # NaN where there is none
    known_variance: Float[np.ndarray, "index year"]  # the squared CV, or 0

    def __init__(
        self, scenario: Scenario, library: Library, length: int, catch: CatchUse = "known"
    ) -> None:
        super().__init__(scenario, library)
        self._catch_use = catch
        self._reader = SeriesIndices(scenario, library)
        self._used = self._reader.used(self.notices)
        reported = library.catch(scenario.origin, scenario.settings.data.catch)
        self.notices.extend(reported.notices)
        caught = np.array(reported.years)[np.isfinite(reported.values[:, 0])].tolist()
        self.years = model_years(scenario, caught, self._used, self.notices)
        (self.reported_catch,) = on_years(reported.values, reported.years, self.years, length)
        self._check_catch()
        known = np.flatnonzero(np.isfinite(self.reported_catch))
        positions = np.arange(len(self.reported_catch))
        self.catch = np.interp(positions, known, self.reported_catch[known])
        self.index_values = self._reader.values(self._used, self.years, length, self.notices)
        self.known_variance = self._reader.known_variance(
            self.index_values, self.years, self.notices
        )
        self._observation_set = self._observed()
        if catch != "observed":
            self.known_tables["catch"] = (self.reported_catch[None, : len(self.years)], [])
        self.known_tables |= self._observation_set.cv_tables

    @property
    def observation_set(self) -> ObservationSet:
        return self._observation_set

    def index_entries(self, log_biomass: ArrayLike) -> dict[str, list[Entry]]:
        """`q`, `power` and `index_sd`. Each q starts where it fits this guess, which is by year."""
        log_x = np.broadcast_to(log_biomass, self.index_values.shape)
        first_row = int(self._catch_use == "observed")
        return self._reader.entries(self.entries, self.index_values, log_x, first_row)

    def _check_catch(self) -> None:
        years = self.years
        catch = self.reported_catch[: len(years)]
        if self._catch_use == "known":
            needed = catch[:-1] if np.isnan(catch[-1]) else catch
            for t in np.flatnonzero(~(needed >= 0)):
                remedy = "This model needs it: give it, or cut that year."
                raise self._catch_error(f"a blank or negative catch in {years[t]}. {remedy}")
        for t in np.flatnonzero(catch < 0):
            remedy = "Leave it blank if it is unknown."
            raise self._catch_error(f"a negative catch in {years[t]}. {remedy}")
        if not (catch > 0).any():
            raise self._catch_error(f"no catch in {span(years)}. Check it.")
        if self._catch_use == "observed":
            for t in np.flatnonzero(catch == 0):
                raise self._catch_error(
                    f"a catch of 0 in {years[t]}, and this model's lognormal catches cannot be "
                    "zero. Give a small catch, or a blank if it is unknown."
                )
        if self._catch_use == "known" and np.isnan(catch[-1]):
            self.notices.append(
                f"catch: {years[-1]} has none. If the model reads it, the year before's stands in."
            )

    def _catch_error(self, fault: str) -> InputError:
        origin = self._scenario.origin
        path = path_of(origin, self._scenario.settings.data.catch)
        return origin.error("data.catch", f"{path} has {fault}")

    def _observed(self) -> ObservationSet:
        channels = [Channel(name, source=series.name) for name, series in self._used.items()]
        values = self.index_values
        known_cvs = {
            name: np.where(np.isfinite(index), np.sqrt(variance), np.nan)
            for name, index, variance in zip(self._used, values, self.known_variance, strict=True)
            if variance.any()
        }
        total = self.reported_catch[: len(self.years)]
        catch = ReportedCatch(total)
        if self._catch_use == "observed":
            channels.insert(0, Channel(None))
            values = np.vstack([self.reported_catch, values])
            catch = ReportedCatch(total, np.ones_like(values[:1]), np.isnan(values[:1]))
        return ObservationSet(
            self.years, tuple(channels), observed(values), catch, known_cvs=known_cvs
        )

    def _index_entries(self, states: StartingStates) -> dict[str, list[Entry]]:
        """Each q starts as if its index measured the exponential of the first state."""
        return self.index_entries(states[0])

    def _quantity(self, name: str) -> Quantity:
        every_channel = tuple(range(len(self.observation_set.channels)))
        lacks_last = self._catch_use != "observed" and np.isnan(
            self.observation_set.catch.total[-1]
        )
        return Quantity(
            meaning="of one pool" if name in ("biomass", "harvest_rate") else "",
            informed_by=None if name == "catch" else every_channel,
            ends_early=int(lacks_last and name in _NEED_CATCH),
        )


def biomass_family(
    build: Callable[[BiomassInputs], tuple[AbstractModel, ArrayLike]], *, catch: CatchUse = "known"
) -> Family:
    """`build(inputs)` declares the parameters, and returns the model and its starting states.

    `BiomassInputs` says what each use of the `catch` means.
    """
    if catch not in get_args(CatchUse):
        raise ValueError(f"`catch` is {catch!r}. Use one of {get_args(CatchUse)}")
    return KitFamily(BiomassSettings, Builder(partial(BiomassInputs, catch=catch), build))
