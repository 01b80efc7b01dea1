"""What keeps ASAP's objective from being the negative log of a density.

A marginal likelihood needs densities that integrate to 1. ASAP's do not: a weight raises a
likelihood to a power, a penalty multiplies a prior, and each kind of penalty adds its constant
once, however many years it covers. The integrals that can be found are the `LogMass`, which weights
take out. Where one cannot be found, scenarios must agree on the `Convention` that causes it.
"""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from scipy.special import erf

from ....kernels.models.asap import ASAP
from ....kernels.parameters import Free
from ...assessment import Convention, LogMass
from ...entries import LONGEST_STEP
from ...kit.fleet_series import SeriesRows
from .entries import AsapParameters
from .guesses import AsapScenario

_STEP_RANGE = 2 * LONGEST_STEP  # of the uniform prior of a step or a deviation
_WIDEST_DEVIATION = LONGEST_STEP / 3  # the ends of that range cut a penalty with a larger sd
_UNREACHED_F = 3.0  # a cap above it is taken to bind no fit


def log_mass(model: ASAP, rows: SeriesRows, parameters: AsapParameters) -> LogMass:
    """Of a sampled scenario, in which every parameter has a prior."""
    by_observation = np.zeros(rows.seen.shape)
    for row, sd in enumerate(_total_sds(rows, parameters)):
        weight = rows.series[row].table.likelihood_weight
        if weight > 0 and not isinstance(sd, Free):
            variance = np.where(rows.seen[row], rows.series[row].variance + sd**2, 1.0)
            by_observation[row] = (np.log(variance / weight) - weight * np.log(variance)) / 2

    by_parameter = {}
    for free, precision, log_guess in parameters.guesses.penalised:
        by_parameter[free.name] = _guess_log_mass(free, precision, log_guess)
    for name, precisions in model.penalties.steps.items():
        steps = np.array(parameters.entries[name], object).ravel()
        for step, precision in zip(steps, np.ravel(precisions), strict=True):
            if isinstance(step, Free) and precision > 0:
                by_parameter[step.name] = _step_log_mass(precision)

    recruitment = _recruitment_log_mass(np.asarray(model.penalties.recruitment))
    by_year = np.diff(recruitment, prepend=0.0) - np.asarray(model.yearly_constant)
    return LogMass(by_observation, by_parameter, by_year)


def conventions(
    scenario: AsapScenario, model: ASAP, rows: SeriesRows, parameters: AsapParameters, years: range
) -> Iterator[Convention]:
    table = scenario.settings.asap
    for row, sd in enumerate(_total_sds(rows, parameters)):
        series = rows.series[row]
        weight = series.table.likelihood_weight
        key = ".".join([*series.path, "likelihood_weight"])
        if weight not in (0, 1) and isinstance(sd, Free):
            known_variance = series.variance[rows.seen[row]].tolist()
            reason = "A weight on a series whose sd is estimated changes the prior of that sd"
            yield Convention(key, (weight, known_variance), reason, years)
        elif weight not in (0, 1) and table.likelihood_constants:
            yield Convention(key, weight, "A weight multiplies ASAP's constants too", years)

    if table.likelihood_constants:
        weight = float(model.penalties.expected_recruits)
        reason = "One of ASAP's constants depends on the recruits, at `asap.recruitment.weight`"
        caveat = (
            "`asap.likelihood_constants` adds the log expected recruits to the objective, so the "
            "weights favour scenarios with fewer recruits. Set it to false to be rid of that."
        )
        yield Convention("asap.likelihood_constants", weight, reason, years, caveat * (weight > 0))

    first = table.first_numbers
    if first.estimate and first.cv and first.weight:
        recruits = first.guess[0] if first.guess and first.centre == "guess" else None
        reason = "The penalty on the first numbers holds the first recruits, and has no known scale"
        caveat = (
            "`asap.first_numbers.centre` adds the log equilibrium numbers to the objective, so the "
            'weights favour scenarios with fewer fish. Set it to "guess" to be rid of that.'
        )
        setting = (first.weight, first.cv, first.centre, recruits)
        at_equilibrium = first.centre == "equilibrium"
        yield Convention("asap.first_numbers", setting, reason, (), caveat * at_equilibrium)

    precision = np.asarray(model.penalties.recruitment)[: len(years)]
    if precision.any() and precision.min() < _WIDEST_DEVIATION**-2:
        reason = "So weak a penalty on recruitment has no known scale"
        yield Convention("asap.recruitment", precision.tolist(), reason, years)

    if table.highest_f < _UNREACHED_F:
        reason = "A cap on F counts as an observation"
        yield Convention("asap.highest_f", table.highest_f, reason, years)


def _total_sds(rows: SeriesRows, parameters: AsapParameters) -> list[float | Free]:
    """The sd of each series' log total, beyond its CV."""
    of_indices = parameters.entries["index_sd"]
    return [0.0] * (len(rows.series) - len(of_indices)) + of_indices


def _step_log_mass(precision: float) -> float:
    """The mean of `exp(-precision d^2 / 2)` over the uniform prior of d."""
    within_range = erf(LONGEST_STEP * math.sqrt(precision / 2))
    return math.log(math.sqrt(2 * math.pi / precision) * within_range / _STEP_RANGE)


def _recruitment_log_mass(precision: Float[np.ndarray, " year"]) -> Float[np.ndarray, " year"]:
    """The same for deviations that add up to zero, in a fit that ends in each year."""
    if not precision.any():
        return np.zeros(len(precision))
    squared_widths = 2 * math.pi / precision
    log_integral = (np.log(squared_widths).cumsum() - np.log(squared_widths.cumsum())) / 2
    return log_integral - np.arange(len(precision)) * math.log(_STEP_RANGE)


def _guess_log_mass(free: Free, precision: float, log_guess: float) -> float:
    """The mean of a lognormal penalty over the parameter's prior, by quadrature in its log."""
    assert free.prior
    reach = 8 / math.sqrt(precision)
    lowest, highest = free.prior.quantile(np.array([1e-9, 1 - 1e-9]))
    start = max(math.log(max(lowest, 1e-300)), log_guess - reach)
    stop = min(math.log(highest), log_guess + reach)
    logs = np.linspace(start, stop, 2001)
    values = np.exp(logs)
    penalty = np.exp(-precision * (logs - log_guess) ** 2 / 2)
    return math.log(np.trapezoid(free.prior.density(values) * values * penalty, logs))
