"""Whether a model's terms are as the engine assumes, and its simulator draws from them."""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array, Bool

from ...kernels.model import LOG_ROOT_TWO_PI, AbstractModel, States, defines
from ...kernels.problem import Problem
from .point import CheckResult, Point, described, difference, program, touched

_EXACT = 1e-9
_CLOSE = 1e-6


def own_rows(point: Point, generator: np.random.Generator) -> Iterator[CheckResult]:
    """Moves the states of some rows, or years, and looks for a change in the others."""
    terms, values = touched(point)
    before = described(point)
    errors = dict.fromkeys([*range(len(terms)), *before.series], 0.0)
    most = max(point.states.shape[1], *(row.size for row in before.rows))

    def move(states: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return states + mask * generator.normal(0, 0.05, states.shape)

    for split in range(2 * most.bit_length()):
        masks = [_half(x.shape[1:], split) for x in values]
        years = _half((most,), split)[: point.states.shape[1]]
        moved = [move(x, mask) for x, mask in zip(values, masks, strict=True)]
        states = move(point.states, years)
        after = described(point._replace(states=states), moved)
        for i, mask in enumerate(masks):
            change = difference(after.rows[i][~mask], before.rows[i][~mask])
            errors[i] = np.maximum(errors[i], change)
        for name, series in before.series.items():
            still = ~years & np.isfinite(series)
            change = difference(after.series[name][still], series[still])
            errors[name] = np.maximum(errors[name], change)
    for i, term in enumerate(terms):
        fault = f"a row of the term `{term.name}` reads another's states. List them in `touches`."
        yield CheckResult("rows", errors[i], _EXACT, fault)
    for name in before.series:
        fault = f"the series `{name}` reads another year's states. Make what it needs a state."
        yield CheckResult("series", errors[name], _EXACT, fault)


def _half(shape: tuple[int, ...], split: int) -> Bool[np.ndarray, "*rows"]:
    """Rows by one bit of their number. For any two, some split has the first and not the second."""
    bit, side = divmod(split, 2)
    return (np.arange(np.prod(shape, dtype=int)).reshape(shape) >> bit) % 2 == side


def observation_density(point: Point) -> Iterator[CheckResult]:
    """Unless a model has its own `observe`, new data are normal with the moments of `expected`."""
    model = point.problem.model
    if defines(model, AbstractModel.observe):
        return
    values = described(point)
    seen = np.asarray(model.observations.seen)
    mean, sd = (np.broadcast_to(moment, seen.shape)[seen] for moment in values.expected)
    z = (np.asarray(model.observations.value)[seen] - mean) / sd
    pairs = zip(model.terms(), values.rows, strict=True)
    total = sum(rows[point.problem.within(term)].sum() for term, rows in pairs if term.observed)
    fault = (
        "the terms marked `observed` are not the normal density with the mean and sd of "
        "`expected`. Correct one of them, or give the model its own `observe`."
    )
    normal = (z**2 / 2 + np.log(sd) + LOG_ROOT_TWO_PI).sum()
    yield CheckResult("expected", difference(total, normal), _CLOSE, fault)


def simulator(point: Point, generator: np.random.Generator) -> Iterator[CheckResult]:
    """By a change of variables, states drawn from noise z have the density `N(z) / |dx/dz|`."""
    n_years = point.states.shape[1]
    terms = point.problem.model.terms()
    directed = np.ones(point.states.size, bool)  # a random field's terms cannot be cut at a year
    for term in terms:
        directed[term.touches] &= not term.undirected
    for kept in (1, n_years // 2) if point.states.size else ():
        noise = generator.normal(0, 0.5, point.states.shape)
        slopes, (states, innovations) = _simulated(*point, noise, np.int32(kept))
        error = difference(states[:, :kept], point.states[:, :kept])
        yield CheckResult("simulate", error, _EXACT, "`simulate` changes the first `kept` years.")

        slopes = slopes.reshape(noise.size, noise.size)
        drawn = (slopes != 0).any(0)
        z = noise.ravel()
        counted = drawn & directed
        volume = np.linalg.slogdet(slopes[np.ix_(counted, counted)])[1]
        # From the first year, a model may keep more years than it was asked to.
        new = drawn if kept == 1 else np.arange(noise.size) % n_years >= kept
        rows = described(point._replace(states=states)).rows
        total = sum(
            density[new[term.touches].any(0)].sum()
            for term, density in zip(terms, rows, strict=True)
            if not (term.observed or term.undirected)
        )
        expected = (z[counted] ** 2 / 2 + LOG_ROOT_TWO_PI).sum() + volume
        fault = (
            "`simulate` does not draw from the density of the process terms. Compare their means, "
            "sds and constants; `noise[s, t]` is the error of state s in year t."
        )
        yield CheckResult("simulate", difference(total, expected), _CLOSE, fault)
        if innovations is not None:
            fault = "`innovations` does not give back the noise that `simulate` was given."
            error = difference(innovations.ravel()[drawn], z[drawn])
            yield CheckResult("innovations", error, _CLOSE, fault)


@program
def _simulated(
    problem: Problem, theta: Array, states: States, noise: States, kept: Array
) -> tuple[Array, tuple[States, States | None]]:
    """The derivative of the new states in the noise, those states, and their innovations."""
    p = problem.parameters(theta)

    def simulate(noise: States) -> tuple[States, States]:
        new_states = problem.model.simulate(p, states, noise, kept)
        return new_states, new_states

    slopes, new_states = jax.jacfwd(simulate, has_aux=True)(noise)
    return slopes, (new_states, problem.model.innovations(p, new_states))
