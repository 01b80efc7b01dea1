"""Comparing candidates: cross-validation, and the model that takes the best of each part."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy.special import expit

from .parts import Part
from .recipe import Recipe, variables_of
from .schema import ModelTable

CRITERIA = {"aic": "aic", "bic": "bic", "cross_validation": "cv_mse"}


def cross_validate(recipe: Recipe, part: Part) -> dict[str, float]:
    """Over all the held-out predictions together: of log CPUE, or of the chance of a catch.

    A level that only held-out rows have takes its term's average effect.
    """
    folds, predicted = _folds(recipe, part), np.zeros(len(part.rows))
    for fold in np.unique(folds):
        is_out = folds == fold
        fit = part.refit((~is_out).astype(float))
        predicted[is_out] = (part.matrix.rows @ fit.limit)[is_out]
    if part.is_logistic:
        return {"cv_mse": float(np.mean((part.response - expit(predicted)) ** 2))}
    # Rounding keeps the ties between rows of one cell.
    ranks = [pd.Series(own).rank() for own in (predicted.round(11), part.response.round(13))]
    spearman = np.corrcoef(ranks[0], ranks[1])[0, 1] if np.ptp(ranks[0]) else np.nan
    return {"cv_mse": float(np.mean((part.response - predicted) ** 2)), "cv_spearman": spearman}


def _folds(recipe: Recipe, part: Part) -> Int[np.ndarray, " row"]:
    choice, units = recipe.settings.choice, np.arange(len(part.rows))
    if choice.groups:
        units = np.unique(part.rows.groups[choice.groups], return_inverse=True)[1]
        if units.max() + 1 < choice.folds:
            message = f"{choice.folds} folds need as many groups, and there are {units.max() + 1}."
            raise recipe.origin.error("choice.folds", f"{message} Ask for fewer.")
    if choice.shuffle:
        units = recipe.random("folds").permutation(units.max() + 1)[units]
    return units % choice.folds


def winners(table: Any, by: str) -> dict[str, str]:
    """The best model's name for each part. Of equals, the first."""
    scored = table.dropna(subset=CRITERIA[by])
    best = scored.loc[scored.groupby("part")[CRITERIA[by]].idxmin()]
    return dict(zip(best["part"], best["model"], strict=True))


def combined(recipe: Recipe, best: Mapping[str, str]) -> ModelTable:
    """The best positive part with its model's grid, and the best presence part if there is one."""
    positive = recipe.settings.models[best["positive"]]
    if "presence" not in best:
        return positive
    presence = recipe.settings.models[best["presence"]]
    terms = [term.label for term in presence.parts["presence"]]
    model = positive.model_copy(
        update={"family": "delta_lognormal", "scale": "response", "presence_terms": terms}
    )
    added, logged = (
        set(variables_of(model)) - set(variables_of(positive)),
        recipe.settings.rows.logged,
    )
    added |= {logged[name] for name in added & logged.keys()}
    at = {name: value for name, value in presence.at.items() if name in added}
    return model.model_copy(update={"at": at | positive.at})
