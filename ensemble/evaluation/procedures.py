"""A procedure's settings, as the kernel takes them."""

import dataclasses
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Int

from ...kernels.evaluation.compositions import FittedCompositions
from ...kernels.evaluation.estimators import Forecast, Lags, Shortcut
from ...kernels.evaluation.loop import Management
from ...kernels.evaluation.monitoring import Collected, Monitoring
from ...kernels.evaluation.rules import (
    AbstractRule,
    Constraints,
    CustomRule,
    IndexRule,
    Output,
    Signal,
    StockRule,
)
from ...scenarios.preparation.monitored import CATCH, SUMMED, Monitored
from ...scenarios.schema.evaluation import Evaluation, Procedure
from ...scenarios.schema.harvest_rules import HarvestRule
from ...scenarios.study import rules
from ...scenarios.years import interpolated
from ..hardware.user_code import fingerprint
from .assessors import assessor, visible
from .extending import age_samples
from .operating_models import Stock

_SLOPE_YEARS = 5
_TWO_AND_THREE = 5


@dataclasses.dataclass(frozen=True)
class UsersRule:
    """Known to the stores of programs and results by its code, and not by its address."""

    digest: str
    function: Callable[..., Any] = dataclasses.field(compare=False, repr=False)

    def __call__(self, *given: Any, **named: Any) -> Any:
        return self.function(*given, **named)


def management_lag(procedure: Procedure, table: Evaluation) -> int:
    return table.management_lag if procedure.management_lag is None else procedure.management_lag


def decisions(procedure: Procedure, table: Evaluation) -> np.ndarray:
    """Whether the procedure decides in each step."""
    year = np.arange(table.n_steps) + management_lag(procedure, table) - table.management_lag
    return (year >= 0) & (year < table.years) & (year % procedure.interval == 0)


def management(procedure: Procedure, truth: Stock, refitted: Stock | None) -> Management:
    """`refitted` is the scenario of a full estimator."""
    table, own = truth.table, procedure.estimator
    reader = Monitored((refitted or truth).assessment, table, procedure)
    tacs, lag = np.atleast_1d(table.first_tac).astype(float), management_lag(procedure, table)
    estimator = monitoring = None
    if own.kind in ("perfect", "shortcut"):
        numbers = _floats(own.bias, own.sd, own.autocorrelation)
        estimator = Shortcut(*numbers, *_flags(own.kind == "perfect"))
    else:
        monitoring = _monitoring(reader, Monitored(truth.assessment, table), bool(refitted))
    if refitted:
        estimator = assessor(
            refitted, reader, procedure.rule.relative, _may_close(procedure, table)
        )
    down, up = procedure.tac_change or (-1.0, np.inf)
    limits = (procedure.smallest_change, procedure.lowest_tac, procedure.highest_tac or np.inf)
    arrays: Any = {
        "lags": Lags(*_whole(reader.stock_lag, reader.lags[CATCH], lag)),
        "forecast": np.int32(Forecast[procedure.forecast.upper()]),
        "decides": decisions(procedure, table),
        "first_tacs": tacs[np.clip(np.arange(-1, table.n_steps), 0, len(tacs) - 1)],
        "n_decided": np.int32(table.management_lag),
    }
    constraints = Constraints(
        *_floats(down, up, procedure.tac_change_above or 0.0),
        *_flags(procedure.rule.relative),
        *_floats(procedure.reopening_tac or np.inf, *limits),
    )
    index = procedure.rule.index
    rule = kernel_rule(procedure.rule, max(reader.schedule(index).gaps) if index else 1)
    return Management(estimator, monitoring, rule, constraints, in_season=lag == 0, **arrays)


def kernel_rule(rule: HarvestRule, gap: int = 1) -> AbstractRule:
    """`gap` is the most years from one value of the rule's index to the next."""
    if rule.name is not None:
        function = rules.registered[rule.name]
        known = UsersRule(fingerprint(function).digest or uuid.uuid4().hex, function)
        return CustomRule(known, {key: _floats(x)[0] for key, x in rule.parameters.items()})
    if rule.index is not None:
        years = _years_read(rule, gap)
        gain = next(x for x in (rule.gain, rule.ratio, rule.responsiveness) if x is not None)
        gains = (gain, gain if rule.gain_down is None else rule.gain_down, rule.target or 1.0)
        return IndexRule(rule.index, *_whole(Signal[rule.kind.upper()], years), *_floats(*gains))
    assert rule.output
    target, is_ices = getattr(rule, rule.output), rule.kind == "ices"
    line = (rule.trigger or 1.0, 0.0 if is_ices else rule.limit)
    minimum = target if rule.kind == "constant" else rule.minimum
    below = (
        rule.limit * is_ices,
        target / 4,
        target / 4 if rule.below_limit == "quarter" else np.inf,
    )
    numbers = _floats(target, *line, minimum, *below)
    return StockRule(*_whole(Output[rule.output.upper()]), *numbers, *_flags(rule.relative))


def _years_read(rule: HarvestRule, gap: int) -> int:
    """A rule that compares values reaches back far enough to have two."""
    if rule.kind == "index_slope":
        return max(rule.years or _SLOPE_YEARS, gap + 1)
    if rule.kind == "two_over_three":
        return max(_TWO_AND_THREE, gap + 2)
    return rule.years or 1


def _monitoring(reader: Monitored, truth: Monitored, is_fitted: bool) -> Monitoring:
    values, real = reader.real
    source = reader.sources(truth)
    catch = np.full(real.shape[1], np.nan)
    catch[: len(reader.assessment.catch)] = reader.assessment.directed_catch
    arrays: Any = {
        "real": Collected(*_floats(values, interpolated(catch[None])[0])),
        "source": np.maximum(source, 0),
        "simulated": reader.simulated,
        "seen": visible(reader, is_fitted),
        "lag": reader.row_lags,
        "of_fishery": reader.of_fishery,
        "catch_lag": np.int32(reader.lags[CATCH]),
        "first": np.int32(reader.first),
        "compositions": _compositions(reader, truth, source) if is_fitted else None,
        "n_awaited": int(
            reader.first - np.flatnonzero(reader.simulated.any(0)).min(initial=reader.first)
        ),
    }
    indices = []
    arrays["latest"] = np.zeros((reader.evaluation.n_steps, len(reader.indices)), np.int32)
    for i, (name, own) in enumerate(reader.indices.items()):
        arrays["latest"][:, i] = _latest(reader, name)
        rows = [row for row in own if not reader.labels[row].is_composition]
        indices.append((name, tuple([row for row in rows if reader.continued[row]] or rows)))
    return Monitoring(**arrays, indices=tuple(indices))


def _latest(reader: Monitored, name: str) -> Int[np.ndarray, " step"]:
    """The position at which an index ends for each step's rule. An ended one is left behind."""
    rows = reader.indices[name]
    last = reader.first + np.arange(reader.evaluation.n_steps) - reader.row_lags[rows[0]]
    if name not in reader.lags:
        return last
    measured = (reader.real[1] | reader.simulated)[rows].any(0)
    latest = np.maximum.accumulate(np.where(measured, np.arange(len(measured)), -1))
    return np.where(last < 0, -1, latest[last])


def _compositions(
    reader: Monitored, truth: Monitored, source: Int[np.ndarray, " row"]
) -> FittedCompositions | None:
    if (samples := age_samples(reader.assessment)) is None:
        return None
    used = reader.continued[samples.rows]
    is_count = np.array([label.is_composition for label, _ in truth.given])
    is_counted = (is_count[source[samples.rows]] & used).any(1)
    return FittedCompositions(samples, used, is_counted, source[samples.total_row] == SUMMED)


def _may_close(procedure: Procedure, table: Evaluation) -> bool:
    """Whether a year may have no catch, which the refitted model must then allow for."""
    rule = procedure.rule
    stops = rule.output is None or getattr(rule, rule.output) == 0
    stops |= rule.kind == "hockey_stick" and rule.limit > 0 and rule.minimum == 0
    return (stops and not procedure.lowest_tac) or not np.all(table.first_tac)


def _floats(*values: Any) -> list[Any]:
    return [np.asarray(value, float) for value in values]


def _whole(*values: int) -> list[Any]:
    return [np.int32(value) for value in values]


def _flags(*values: bool) -> list[Any]:
    return [np.bool_(value) for value in values]
