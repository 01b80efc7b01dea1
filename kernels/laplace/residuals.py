"""One-step-ahead residuals (Thygesen et al. 2017): the Kalman filter of the linearised model.

The model is linearised at the mode of the states. Each observation is predicted from those of
earlier years, and of earlier channels in its own year. In a linear Gaussian model this is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..model import States
from ..problem import Problem
from .layout import Layout

_FLAT_SD = 300.0  # stands in for a flat prior
_WIDEST_SD = 5.0  # beyond it a prediction rests on a flat prior, and there is no residual


class Linearised(NamedTuple):
    """`process[c, s]` is the slope of the innovations in state s of every year that is c modulo
    the number of years that an innovation reads."""

    innovations: States
    process: Float[Array, "phase state state year"]
    residual: Float[Array, "channel year"]
    observing: Float[Array, "state channel year"]
    noise: Float[Array, "channel channel year"]


def linearised(problem: Problem, theta: Float[Array, " free"], states: States) -> Linearised | None:
    """None for a model without `innovations`."""
    model = problem.model
    p = problem.parameters(theta)
    innovations, process = jax.linearize(lambda x: model.innovations(p, x), states)
    if innovations is None:
        return None
    quiet = jnp.zeros_like(model.observations.value)
    mean, observe, observed = jax.linearize(
        lambda x, noise: model.near_normal(p, x, noise)[::-1], states, quiet, has_aux=True
    )

    period = Layout(model).span + 1
    each = np.eye(model.n_states)[:, :, None]
    phases = np.arange(model.n_years) % period == np.arange(period)[:, None]
    channels = np.eye(len(quiet))[:, :, None] * np.ones(model.n_years)
    return Linearised(
        innovations,
        jax.vmap(jax.vmap(process))(each[None] * phases[:, None, None]),
        observed - mean,
        jax.vmap(observe, (0, None))(each * np.ones(model.n_years), quiet),
        jax.vmap(observe, (None, 0))(jnp.zeros_like(states), channels),
    )


def one_step_ahead(
    model: Linearised, seen: Bool[np.ndarray, "channel year"]
) -> tuple[Float[np.ndarray, "channel year"], Float[np.ndarray, "channel year"]]:
    """Standardised residuals and the sds of the predictions. Runs on the host.

    The filter's state is the departure from the mode in the last few years, the latest first.
    """
    innovations, process, residual, observing, noise = map(np.asarray, model)
    period, n = process.shape[:2]
    mean = np.zeros(period * n)
    covariance = np.zeros((period * n, period * n))
    residuals, sds = np.full((2, *seen.shape), np.nan)
    for t in range(seen.shape[1]):
        slopes = np.hstack([process[(t - lag) % period, :, :, t].T for lag in range(period)])
        flat = np.isnan(innovations[:, t])
        slopes[flat] = np.eye(n, period * n)[flat] / _FLAT_SD
        root = np.linalg.inv(slopes[:, :n])
        step = np.eye(period * n, k=-n)
        step[:n, :-n] = -root @ slopes[:, n:]
        mean = step @ mean
        covariance = step @ covariance @ step.T
        mean[:n] -= root @ np.nan_to_num(innovations[:, t])
        covariance[:n, :n] += root @ root.T

        rows = np.flatnonzero(seen[:, t])
        sees = observing[:, rows, t].T
        errors = noise[:, rows, t].T
        shared = sees @ covariance[:n]
        lower = np.linalg.cholesky(shared[:, :n] @ sees.T + errors @ errors.T)
        z = np.linalg.solve(lower, residual[rows, t] - sees @ mean[:n])
        gain = np.linalg.solve(lower, shared)
        mean = mean + z @ gain
        covariance = covariance - gain.T @ gain
        informed = np.diag(lower) < _WIDEST_SD
        residuals[rows[informed], t] = z[informed]
        sds[rows[informed], t] = np.diag(lower)[informed]
    return residuals, sds
