"""A procedure's settings, as the kernel takes them."""

import dataclasses
import uuid
from collections.abc import Callable

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from ...kernels.evaluation.compositions import FittedCompositions
from ...kernels.evaluation.estimators import InterimF, Lags, Shortcut
from ...kernels.evaluation.loop import Management
from ...kernels.evaluation.monitoring import Collected, Monitoring
from ...kernels.evaluation.rules import (
    AbstractRule,
    CustomRule,
    IndexRule,
    Output,
    Signal,
    StockRule,
    TacLimits,
)
from ...scenarios.preparation.monitored import CATCH, SUMMED, Monitored
from ...scenarios.schema.evaluation import Evaluation, Procedure
from ...scenarios.schema.harvest_rules import HarvestRule
from ...scenarios.study import rules
from ...scenarios.years import interpolated
from ..hardware.user_code import fingerprint
from .assessors import assessor, visible
from .extending import age_samples
from .operating_models import FittedScenario

_SLOPE_YEARS = 5
_TWO_AND_THREE = 5


@dataclasses.dataclass(frozen=True)
class UsersRule:
    """Known to the stores of programs and results by its code, and not by its address."""

    digest: str
    function: Callable[..., ArrayLike] = dataclasses.field(compare=False, repr=False)

    def __call__(self, *given: object, **named: object) -> ArrayLike:
        return self.function(*given, **named)


def management_lag(procedure: Procedure, table: Evaluation) -> int:
    return table.management_lag if procedure.management_lag is None else procedure.management_lag


def decisions(procedure: Procedure, table: Evaluation) -> np.ndarray:
    """Whether the procedure decides in each step."""
    year = np.arange(table.n_steps) + management_lag(procedure, table) - table.management_lag
    return (year >= 0) & (year < table.years) & (year % procedure.interval == 0)


def management(
    procedure: Procedure, truth: FittedScenario, refitted: FittedScenario | None
) -> Management:
    """`refitted` is the scenario of a full estimator."""
    table = truth.table
    reader = Monitored((refitted or truth).assessment, table, procedure)
    keys = procedure.estimator
    estimator = None
    monitoring = None
    if keys.kind in ("perfect", "shortcut"):
        estimator = Shortcut(
            bias=_number(keys.bias),
            sd=_number(keys.sd),
            autocorrelation=_number(keys.autocorrelation),
            knows_targets=np.array(keys.kind == "perfect"),
        )
    else:
        monitoring = _monitoring(reader, Monitored(truth.assessment, table), bool(refitted))
    if refitted:
        may_close = _may_close(procedure, table)
        estimator = assessor(refitted, reader, procedure.rule.relative, may_close)
    index = procedure.rule.index
    tacs = np.atleast_1d(table.first_tac).astype(float)
    lag = management_lag(procedure, table)
    return Management(
        estimator=estimator,
        monitoring=monitoring,
        rule=kernel_rule(procedure.rule, max(reader.schedule(index).gaps) if index else 1),
        constraints=_tac_limits(procedure),
        lags=Lags(_whole(reader.stock_lag), _whole(reader.lags[CATCH]), _whole(lag)),
        forecast=_whole(InterimF[procedure.forecast.upper()]),
        decides=decisions(procedure, table),
        first_tacs=tacs[np.clip(np.arange(-1, table.n_steps), 0, len(tacs) - 1)],
        n_decided=_whole(table.management_lag),
        in_season=lag == 0,
    )


def _tac_limits(procedure: Procedure) -> TacLimits:
    down, up = procedure.tac_change or (-1.0, np.inf)
    return TacLimits(
        down=_number(down),
        up=_number(up),
        lapses_below=_number(procedure.tac_change_above or 0.0),
        relative=np.array(procedure.rule.relative),
        reopening=_number(procedure.reopening_tac or np.inf),
        smallest_change=_number(procedure.smallest_change),
        lowest=_number(procedure.lowest_tac),
        highest=_number(procedure.highest_tac or np.inf),
    )


def kernel_rule(rule: HarvestRule, gap: int = 1) -> AbstractRule:
    """`gap` is the most years from one value of the rule's index to the next."""
    if rule.name is not None:
        function = rules.registered[rule.name]
        known = UsersRule(fingerprint(function).digest or uuid.uuid4().hex, function)
        return CustomRule(known, {key: _number(x) for key, x in rule.parameters.items()})
    if rule.index is not None:
        gain = next(x for x in (rule.gain, rule.ratio, rule.responsiveness) if x is not None)
        return IndexRule(
            index=rule.index,
            signal=_whole(Signal[rule.kind.upper()]),
            years=_whole(_years_read(rule, gap)),
            gain=_number(gain),
            gain_down=_number(gain if rule.gain_down is None else rule.gain_down),
            target=_number(rule.target or 1.0),
        )
    assert rule.output
    target = getattr(rule, rule.output)
    is_ices = rule.kind == "ices"
    return StockRule(
        output=_whole(Output[rule.output.upper()]),
        target=_number(target),
        trigger=_number(rule.trigger or 1.0),
        limit=_number(0.0 if is_ices else rule.limit),
        minimum=_number(target if rule.kind == "constant" else rule.minimum),
        b_lim=_number(rule.limit if is_ices else 0.0),
        floor=_number(target / 4),
        ceiling=_number(target / 4 if rule.below_limit == "quarter" else np.inf),
        relative=np.array(rule.relative),
    )


def _years_read(rule: HarvestRule, gap: int) -> int:
    """A rule that compares values reaches back far enough to have two."""
    if rule.kind == "index_slope":
        return max(rule.years or _SLOPE_YEARS, gap + 1)
    if rule.kind == "two_over_three":
        return max(_TWO_AND_THREE, gap + 2)
    return rule.years or 1


def _monitoring(reader: Monitored, truth: Monitored, is_fitted: bool) -> Monitoring:
    source = reader.sources(truth)
    catch = np.full(reader.assessment.model.n_years, np.nan)
    catch[: len(reader.assessment.catch)] = reader.assessment.directed_catch
    first_simulated = np.flatnonzero(reader.simulated.any(0)).min(initial=reader.first)
    latest = np.zeros((reader.evaluation.n_steps, len(reader.indices)), np.int32)
    indices = []
    for i, (name, rows) in enumerate(reader.indices.items()):
        latest[:, i] = _latest(reader, name)
        amounts = [row for row in rows if not reader.labels[row].is_composition]
        continued = [row for row in amounts if reader.continued[row]]
        indices.append((name, tuple(continued or amounts)))
    return Monitoring(
        real=Collected(reader.real.values, interpolated(catch[None])[0]),
        source=np.maximum(source, 0),
        simulated=reader.simulated,
        seen=visible(reader, is_fitted),
        lag=reader.row_lags,
        latest=latest,
        of_fishery=reader.of_fishery,
        catch_lag=_whole(reader.lags[CATCH]),
        first=_whole(reader.first),
        compositions=_compositions(reader, truth, source) if is_fitted else None,
        indices=tuple(indices),
        n_awaited=int(reader.first - first_simulated),
    )


def _latest(reader: Monitored, name: str) -> Int[np.ndarray, " step"]:
    """The position at which an index ends for each step's rule. An ended one is left behind."""
    rows = reader.indices[name]
    last = reader.first + np.arange(reader.evaluation.n_steps) - reader.row_lags[rows[0]]
    if name not in reader.lags:
        return last
    measured = np.any((reader.real.seen | reader.simulated)[rows], axis=0)
    latest = np.maximum.accumulate(np.where(measured, np.arange(measured.size), -1))
    return np.where(last < 0, -1, latest[last])


def _compositions(
    reader: Monitored, truth: Monitored, source: Int[np.ndarray, " row"]
) -> FittedCompositions | None:
    samples = age_samples(reader.assessment)
    if samples is None:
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


def _number(value: float) -> Float[np.ndarray, ""]:
    return np.array(value, float)


def _whole(value: int) -> Int[np.ndarray, ""]:
    return np.array(value, np.int32)
