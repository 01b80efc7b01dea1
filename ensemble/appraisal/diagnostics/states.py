"""A base fit's numbers, biomass and F at age, and its states against their predictions."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from ....kernels.laplace.residuals import Linearised
from ....scenarios.assessment import StateLabel
from ...engine.estimates import lognormal, z_score
from ...engine.fit import Fit
from ...rows import Block, values
from .fitted import FittedValues

States = Float[np.ndarray, "state year"]


def state_rows(fit: Fit, result: FittedValues, interval: float) -> Iterator[Block]:
    assert fit.estimates
    assessment = fit.member.assessment
    years = fit.member.years
    table = result.labelled
    if table is None:
        estimate = np.exp(fit.states[:, : len(years)])
        table = lognormal(estimate, estimate * fit.estimates.details["states_se"], interval)
    for label in assessment.state_labels:
        is_zero = np.isin(np.arange(len(years)), label.zero_in)
        state = np.where(is_zero, 0.0, table[:, label.row])
        if label.is_share:  # odds / (1 + odds), whose slope is 1 / (1 + odds)^2
            odds, _, lower, upper = state
            state = state / (1 + np.array([odds, odds * (2 + odds), lower, upper]))
        yield {"quantity": label.quantity, "age": label.age, "year": years, **values(state)}
    weights, ages = assessment.inputs.get("weight", ([], []))
    weight_at_age = dict(zip(ages, weights, strict=True))
    for label in assessment.state_labels:
        if label.quantity != "numbers":
            continue
        if label.age in weight_at_age:
            biomass = table[:, label.row] * weight_at_age[label.age]
        else:
            biomass = result.biomass.get(label.age)
        if biomass is not None:
            yield {"quantity": "biomass", "age": label.age, "year": years, **values(biomass)}


def prediction_rows(fit: Fit, result: FittedValues, interval: float) -> Iterator[Block]:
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
        mean = predicted[label.row, known]
        half = z_score(interval) * sd[label.row, known]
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
    innovations = np.asarray(model.innovations)[:, years].T
    process = np.asarray(model.process)
    slopes = process[years % len(process), :, :, years].swapaxes(1, 2)
    flat = np.isnan(innovations)
    root = np.linalg.inv(np.where(flat[..., None], np.eye(len(states)), slopes)) * ~flat[:, None]
    mean = states.T - (root @ np.nan_to_num(innovations)[..., None])[..., 0]
    return np.where(flat, np.nan, mean).T, np.where(flat, np.nan, np.linalg.norm(root, axis=2)).T


def _predicted(fit: Fit, states: States, known: Bool[np.ndarray, "state year"]) -> list[StateLabel]:
    """N and F at age. A model without ages has those states that are the log of its biomass."""
    assert fit.estimates
    labels = fit.member.assessment.state_labels
    if labels:
        return [
            label for label in labels if label.quantity.startswith(("numbers", "fishing_mortality"))
        ]
    biomass, se = fit.estimates.series.get("biomass", np.full((2, states.shape[1]), np.nan))[:2]
    # A sampler's states are the medians of fewer draws than its series are.
    slack = 1e-3 * biomass + (se / 2 if fit.member.sampled else 0)
    return [
        StateLabel(row, "biomass")
        for row, in_years in enumerate(known)
        if in_years.any() and (np.abs(np.exp(states[row]) - biomass) <= slack)[in_years].all()
    ]
