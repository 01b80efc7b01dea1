"""A base fit's numbers, biomass and F at age, and its states against their predictions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from ....kernels.laplace.residuals import Linearised
from ....scenarios.assessment import StateLabel
from ...engine.estimates import lognormal, z_score
from ...engine.fit import Fit
from ...rows import Block, values
from .fitted import Fitted

States = Float[np.ndarray, "state year"]


def state_rows(fit: Fit, result: Fitted, interval: float) -> Iterator[Block]:
    assert fit.estimates
    assessment, years, table = fit.member.assessment, fit.member.years, result.labelled
    if table is None:
        estimate = np.exp(fit.states[:, : len(years)])
        table = lognormal(estimate, estimate * fit.estimates.details["states_se"], interval)
    for label in assessment.state_labels:
        is_zero = np.isin(np.arange(len(years)), label.zero_in)
        own = np.where(is_zero, 0.0, table[:, label.row])
        if label.is_share:  # from its odds
            own = own / (1 + np.array([own[0], own[0] * (2 + own[0]), *own[2:]]))
        yield {"quantity": label.quantity, "age": label.age, "year": years, **values(own)}
    weights, ages = assessment.inputs.get("weight", ([], []))
    known = dict(zip(ages, weights, strict=True))
    for age, row in ((x.age, x.row) for x in assessment.state_labels if x.quantity == "numbers"):
        own = table[:, row] * known[age] if age in known else result.biomass.get(age)
        if own is not None:
            yield {"quantity": "biomass", "age": age, "year": years, **values(own)}


def prediction_rows(fit: Fit, result: Fitted, interval: float) -> Iterator[Block]:
    """Each state, and what the process predicts for it from the estimates of earlier years."""
    if result.linearised is None:
        return
    states, model = result.linearised
    years = np.array(fit.member.years)
    try:
        predicted, sd = one_step_states(states[:, : len(years)], model)
    except np.linalg.LinAlgError:  # the innovations do not settle the states
        return
    for label in _predicted(fit, states[:, : len(years)], np.isfinite(predicted)):
        known = np.isfinite(predicted[label.row]) & ~np.isin(range(len(years)), label.zero_in)
        mean, half = predicted[label.row, known], z_score(interval) * sd[label.row, known]
        is_series = label.quantity == "biomass"
        estimate = fit.series("biomass") if is_series else np.exp(states[label.row, : len(years)])
        yield {
            "quantity": label.quantity,
            "age": label.age,
            "year": years[known],
            "estimate": estimate[known],
            "predicted": np.exp(mean),
            "lower": np.exp(mean - half),
            "upper": np.exp(mean + half),
        }


def one_step_states(states: States, model: Linearised) -> tuple[States, States]:
    """The mean and sd of each state given the years before; NaN for one with a flat prior.

    A year's innovations are `slopes @ (states - mean)`, and are standard normal.
    """
    years = np.arange(states.shape[1])
    innovations, process = np.asarray(model.innovations)[:, years].T, np.asarray(model.process)
    slopes = process[years % len(process), :, :, years].swapaxes(1, 2)
    flat = np.isnan(innovations)
    root = np.linalg.inv(np.where(flat[..., None], np.eye(len(states)), slopes)) * ~flat[:, None]
    mean = states.T - (root @ np.nan_to_num(innovations)[..., None])[..., 0]
    return np.where(flat, np.nan, mean).T, np.where(flat, np.nan, np.linalg.norm(root, axis=2)).T


def _predicted(fit: Fit, states: States, known: Any) -> list[StateLabel]:
    """N and F at age. A model without ages has those states that are the log of its biomass."""
    assert fit.estimates
    if labels := fit.member.assessment.state_labels:
        return [one for one in labels if one.quantity.startswith(("numbers", "fishing_mortality"))]
    biomass, se = fit.estimates.series.get("biomass", np.full((2, states.shape[1]), np.nan))[:2]
    # A sampler's states are the medians of fewer draws than its series are.
    slack = 1e-3 * biomass + (se / 2 if fit.member.sampled else 0)
    return [
        StateLabel(row, "biomass")
        for row, own in enumerate(known)
        if own.any() and (np.abs(np.exp(states[row]) - biomass) <= slack)[own].all()
    ]
