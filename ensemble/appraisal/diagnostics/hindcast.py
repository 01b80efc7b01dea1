"""Forecasts of the stock and each index from the peels, under the catches that were then taken."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from ....kernels.model import Series
from ....kernels.problem import Problem
from ....scenarios.assessment import Channel
from ...engine.estimates import named_series
from ...engine.fit import Fit, Joint
from ...hardware import programs
from ...rows import Block
from ...runs.mohn import loses_data
from ...runs.scenario_fits import ScenarioFits
from ..fitted_catch import unreported_catch
from .retrospective import chance

_PROJECTED = ("ssb", "biomass", "recruitment", "fbar", "harvest_rate")


class Forecast(NamedTuple):
    """Values are logarithms. `naive` is the last observation that the peel saw."""

    channel: Channel
    peel: int
    horizon: int
    year: int
    observed: float
    predicted: float
    naive: float

    @property
    def identity(self) -> Hashable:
        """The same in every scenario that forecasts this observation from this far back."""
        series = self.channel.source or self.channel.series
        return series, self.channel.age, self.year, self.horizon, round(self.observed, 9)


@dataclass
class Hindcast:
    forecasts: list[Forecast] = field(default_factory=list)
    stock_errors: dict[int, list[float]] = field(default_factory=dict)  # relative, by horizon
    projections: list[Block] = field(default_factory=list)  # rows of `hindcast_series`
    p_value: float = np.nan  # of rho one year ahead

    def ahead(self, horizon: int) -> list[Forecast]:
        return [one for one in self.forecasts if one.horizon == horizon]

    def rho(self, horizon: int) -> float:
        return float(np.mean(self.stock_errors.get(horizon, np.nan)))


def forecast(
    problem: Problem, catch: Float[Array, " year"], joint: Joint
) -> tuple[Float[Array, "draw channel year"], Series]:
    def one(theta: Array, states: Array) -> Any:
        return problem.model.forecast(problem.parameters(theta), states, problem.n_years, catch)

    return jax.vmap(one)(*joint)


def hindcast(one: ScenarioFits, device: Any) -> Hindcast:
    peels = one.of("hindcast")
    result = _hindcast(one.base, peels, device)
    null = [_hindcast(*study, device) for study in one.null_studies(len(peels))] if peels else []
    result.p_value = chance(np.log1p(result.rho(1)), [np.log1p(other.rho(1)) for other in null])
    return result


def mase(forecasts: Sequence[Forecast]) -> float:
    """The mean absolute error, over that of the naive forecast."""
    naive = sum(abs(one.observed - one.naive) for one in forecasts)
    return sum(abs(one.observed - one.predicted) for one in forecasts) / naive if naive else np.nan


def bias(forecasts: Sequence[Forecast]) -> float:
    return float(np.mean([one.predicted - one.observed for one in forecasts] or np.nan))


def hindcast_rows(result: Hindcast) -> Iterator[Block]:
    for index in dict.fromkeys(one.channel.label for one in result.forecasts):
        for horizon in sorted(result.stock_errors):
            if own := [one for one in result.ahead(horizon) if one.channel.label == index]:
                skill = {"mase": mase(own), "n": len(own), "bias": bias(own)}
                yield {
                    "index": index,
                    "horizon": horizon,
                    **skill,
                    "forecast_rho": result.rho(horizon),
                }


def forecast_rows(result: Hindcast) -> Iterator[Block]:
    for one in result.forecasts:
        place = {"index": one.channel.label, "age": one.channel.age, "year": one.year}
        logs = {name: np.exp(getattr(one, name)) for name in ("observed", "predicted", "naive")}
        yield {**place, "peel": one.peel, "horizon": one.horizon, **logs}


def _hindcast(base: Fit, peels: Sequence[Fit], device: Any) -> Hindcast:
    result, whole, assessment = Hindcast(), base.member, base.member.assessment
    stock, values = next(iter(assessment.quantities)), whole.values
    for peel in (peel for peel in peels if peel.converged and loses_data(base, peel)):
        n_years, cut = len(peel.member.years), len(whole.years) - len(peel.member.years)
        joint = peel.posterior or programs.stack([Joint(peel.theta, peel.states)], 1)
        drawn: Any = programs.call(
            forecast, device, peel.member.problem, _later_catch(base, cut, device), joint
        )
        mean, size = np.median(drawn[0], 0), np.median(drawn[1][stock], 0)
        result.projections += _projections(base, peel, drawn[1])
        for horizon in range(1, cut + 1):
            t = n_years - 1 + horizon
            result.stock_errors.setdefault(horizon, []).append(size[t] / base.series(stock)[t] - 1)
            for row in np.flatnonzero(
                whole.seen[:, t]
                & peel.member.seen.any(1)
                & ~assessment.is_catch
                & ~(assessment.is_table | assessment.is_count)
            ):
                logs = (values[row, t], mean[row, t], values[row, peel.member.seen[row]][-1])
                result.forecasts.append(
                    Forecast(assessment.channels[row], cut, horizon, whole.years[t], *logs)
                )
    return result


def _projections(base: Fit, peel: Fit, drawn: Series) -> Iterator[Block]:
    """From the peel's last year, whose horizon is 0, to the base fit's."""
    first, years = len(peel.member.years) - 1, base.member.years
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


def _later_catch(base: Fit, cut: int, device: Any) -> Float[np.ndarray, " year"]:
    """The catch in weight of the years whose catch the peel did not see; NaN elsewhere."""
    whole = base.member
    assessment, n_years = whole.assessment, len(whole.years)
    first = assessment.n_caught - cut
    catch = np.full(whole.seen.shape[1], np.nan)
    catch[:n_years] = assessment.catch
    if assessment.catch_weight is not None:  # it may have been simulated
        total = np.nansum(np.exp(whole.values[assessment.is_catch]) * assessment.catch_weight, 0)
        catch = np.where(catch > 0, total, catch)
        catch[first : assessment.n_caught] += unreported_catch(base, first, device)
    catch[:first] = np.nan
    return catch
