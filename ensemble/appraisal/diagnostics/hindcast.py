"""Forecasts of the stock and each index from the peels, under the catches that were then taken."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from ....kernels.model import Series
from ....kernels.problem import Problem
from ....scenarios.assessment import Channel
from ...engine.estimates import named_series
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...hardware.devices import Device
from ...rows import Block
from ...runs.mohn import loses_data
from ...runs.scenario_fits import ScenarioFits
from .retrospective import chance

_PROJECTED = ("ssb", "biomass", "recruitment", "fbar", "harvest_rate")
_FILLING_ROUNDS = 4  # the share of the blanks in a catch hardly depends on its size


class ForecastTarget(NamedTuple):
    """The same in every scenario that forecasts one observation from as far back."""

    series: str | None
    age: int | None
    year: int
    horizon: int
    observed: float


class IndexForecast(NamedTuple):
    """Values are logarithms. `naive` is the last observation that the peel saw."""

    channel: Channel
    peel: int
    horizon: int
    year: int
    observed: float
    predicted: float
    naive: float

    @property
    def target(self) -> ForecastTarget:
        series = self.channel.source or self.channel.series
        return ForecastTarget(
            series, self.channel.age, self.year, self.horizon, round(self.observed, 9)
        )

    @property
    def is_lost(self) -> bool:
        """Whether the forecast is no positive number, as when the catches empty the stock."""
        with np.errstate(over="ignore"):
            return not 0 < np.exp(self.predicted) < np.inf

    @property
    def error(self) -> float:
        return np.inf if self.is_lost else self.predicted - self.observed


@dataclass
class Hindcast:
    forecasts: list[IndexForecast] = field(default_factory=list)
    stock_errors: dict[int, list[float]] = field(default_factory=dict)  # relative, by horizon
    projections: list[Block] = field(default_factory=list)  # rows of `hindcast_series`
    p_value: float = np.nan  # of rho one year ahead

    def ahead(self, horizon: int) -> list[IndexForecast]:
        return [forecast for forecast in self.forecasts if forecast.horizon == horizon]

    def rho(self, horizon: int) -> float:
        return float(np.mean(self.stock_errors.get(horizon, np.nan)))


def forecast(
    problem: Problem, catch: Float[Array, " year"], joint: Joint
) -> tuple[Float[Array, "draw channel year"], Series]:
    def of_draw(theta: Array, states: Array) -> tuple[Float[Array, "channel year"], Series]:
        return problem.model.forecast(problem.parameters(theta), states, problem.n_years, catch)

    return jax.vmap(of_draw)(*joint)


def hindcast(scenario: ScenarioFits, device: Device) -> Hindcast:
    peels = scenario.of("hindcast")
    result = _hindcast(scenario.base, peels, device)
    null = (
        [_hindcast(*study, device) for study in scenario.null_studies(len(peels))] if peels else []
    )
    result.p_value = chance(np.log1p(result.rho(1)), [np.log1p(other.rho(1)) for other in null])
    return result


def mase(forecasts: Sequence[IndexForecast]) -> float:
    """The mean absolute error, over that of the naive forecast.

    NaN if a forecast is lost, since the rest alone would flatter, or if the index never changes.
    """
    naive = sum(abs(forecast.observed - forecast.naive) for forecast in forecasts)
    if not naive or any(forecast.is_lost for forecast in forecasts):
        return np.nan
    return sum(abs(forecast.error) for forecast in forecasts) / naive


def bias(forecasts: Sequence[IndexForecast]) -> float:
    if not forecasts or any(forecast.is_lost for forecast in forecasts):
        return np.nan
    return float(np.mean([forecast.error for forecast in forecasts]))


def hindcast_notices(scenario: str, result: Hindcast) -> Iterator[str]:
    lost = [forecast for forecast in result.forecasts if forecast.is_lost]
    if lost:
        indices = ", ".join(dict.fromkeys(forecast.channel.label for forecast in lost))
        horizons = ", ".join(map(str, sorted({forecast.horizon for forecast in lost})))
        yield (
            f"{scenario}: a hindcast of {indices} is zero or not finite, as when a peel's stock "
            f"cannot yield the later catches. MASE and bias are blank at horizon {horizons}."
        )


def hindcast_rows(result: Hindcast) -> Iterator[Block]:
    for index in dict.fromkeys(forecast.channel.label for forecast in result.forecasts):
        for horizon in sorted(result.stock_errors):
            of_index = [
                forecast for forecast in result.ahead(horizon) if forecast.channel.label == index
            ]
            if of_index:
                skill = {"mase": mase(of_index), "n": len(of_index), "bias": bias(of_index)}
                yield {
                    "index": index,
                    "horizon": horizon,
                    **skill,
                    "forecast_rho": result.rho(horizon),
                }


def forecast_rows(result: Hindcast) -> Iterator[Block]:
    for forecast in result.forecasts:
        place = {
            "index": forecast.channel.label,
            "age": forecast.channel.age,
            "year": forecast.year,
        }
        values = {
            "observed": np.exp(forecast.observed),
            "predicted": np.nan if forecast.is_lost else np.exp(forecast.predicted),
            "naive": np.exp(forecast.naive),
        }
        yield {**place, "peel": forecast.peel, "horizon": forecast.horizon, **values}


def _hindcast(base: Fit, peels: Sequence[Fit], device: Device) -> Hindcast:
    result = Hindcast()
    whole = base.member
    assessment = base.member.assessment
    stock = next(iter(assessment.quantities))
    values = whole.values
    is_index = ~(assessment.is_catch | assessment.is_table | assessment.is_count)
    for peel in peels:
        if not (peel.converged and loses_data(base, peel)):
            continue
        n_years = len(peel.member.years)
        cut = len(whole.years) - n_years
        log_observations, series = _forecast_of_peel(base, peel, device)
        predicted = np.median(log_observations, 0)
        stock_size = np.median(series[stock], 0)
        result.projections += _projections(base, peel, series)
        for horizon in range(1, cut + 1):
            t = n_years - 1 + horizon
            stock_error = stock_size[t] / base.series(stock)[t] - 1
            result.stock_errors.setdefault(horizon, []).append(stock_error)
            for row in np.flatnonzero(is_index & whole.seen[:, t] & peel.member.seen.any(1)):
                forecast = IndexForecast(
                    channel=assessment.channels[row],
                    peel=cut,
                    horizon=horizon,
                    year=whole.years[t],
                    observed=values[row, t],
                    predicted=predicted[row, t],
                    naive=values[row, peel.member.seen[row]][-1],
                )
                result.forecasts.append(forecast)
    return result


def _projections(base: Fit, peel: Fit, drawn: Series) -> Iterator[Block]:
    """From the peel's last year, whose horizon is 0, to the base fit's."""
    first = len(peel.member.years) - 1
    years = base.member.years
    for name, draws in named_series(base.member, drawn).items():
        if name in _PROJECTED:
            estimate = np.median(draws[:, first:], 0)
            yield {
                "peel": len(years) - 1 - first,
                "horizon": range(len(estimate)),
                "quantity": name,
                "year": years[first : first + len(estimate)],
                "estimate": estimate,
            }


def _forecast_of_peel(
    base: Fit, peel: Fit, device: Device
) -> tuple[Float[Array, "draw channel year"], Series]:
    """A catch that has blanks is raised by their share in the peel's own forecast."""
    cut = len(base.member.years) - len(peel.member.years)
    joint = peel.posterior or programs.stack([Joint(peel.theta, peel.states)], 1)
    reported = _later_catch(base, cut)
    drawn = programs.call(forecast, device, peel.member.problem, reported, joint)

    assessment = base.member.assessment
    if assessment.blank_catch is None or assessment.catch_weight is None:
        return drawn
    partial = assessment.blank_catch.any(0) & (reported > 0)
    if not partial.any():
        return drawn
    for _ in range(_FILLING_ROUNDS):
        weight = np.exp(np.median(drawn[0], 0)[assessment.is_catch]) * assessment.catch_weight
        of_blanks = np.where(assessment.blank_catch, weight, 0).sum(0)
        of_reported = np.where(base.member.seen[assessment.is_catch], weight, 0).sum(0)
        ratio = np.divide(of_blanks, of_reported, out=np.zeros(len(reported)), where=partial)
        drawn = programs.call(forecast, device, peel.member.problem, reported * (1 + ratio), joint)
    return drawn


def _later_catch(base: Fit, cut: int) -> Float[np.ndarray, " year"]:
    """The reported catch in weight of the years whose catch the peel did not see; NaN elsewhere."""
    whole = base.member
    assessment = whole.assessment
    catch = np.full(whole.seen.shape[1], np.nan)
    catch[: len(whole.years)] = assessment.catch
    if assessment.catch_weight is not None:  # it may have been simulated
        total = np.nansum(np.exp(whole.values[assessment.is_catch]) * assessment.catch_weight, 0)
        catch = np.where(catch > 0, total, catch)
    catch[: assessment.n_caught - cut] = np.nan
    return catch
