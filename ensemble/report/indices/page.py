"""A recipe's indices as one page of HTML, which needs no other file."""

import io
from collections.abc import Callable
from html import escape

import pandas as pd
from matplotlib.figure import Figure

from ....scenarios.indices.tables import IndexResults
from ...results.columns import where
from ..figures.catalogue import style, without_glyph_warnings
from ..page.markup import document, folded, grid, items, paragraph, picture
from . import figures

_ERRORS = (
    "By formula, a model's CV comes from the covariance of its coefficients, and a swept area's "
    "from the variance of tows in strata. Both take rows to be independent, as does a bootstrap "
    "by row. No CV covers a change of catchability between years, so keep the assessment's extra "
    "variance. A relative index has a geometric mean of 1."
)
_BIOMASS = (
    " A biomass is in the catch's unit, and is right only if the effort is the area swept, in the "
    "unit of the strata's or the grid's areas."
)
_MODELS = (
    "All are fitted to the same rows. Lower AIC, BIC and MSE are better, and a higher Spearman. "
    "MSE is the mean squared error of held-out predictions of log CPUE, and Spearman their rank "
    "correlation with the data. k counts the parameters."
)
_DELTA = (
    " The presence part is of whether a row has a catch, and its MSE is of that chance. The two "
    "parts are compared apart, and their AICs add."
)
_STEPS = "Each panel adds a term. One that moves the line matters to the trend."


def index_page(made: IndexResults) -> bytes:
    with style(), without_glyph_warnings():
        sections = {
            "indices": ("Indices", _indices(made)),
            "notices": ("Notices", items(made.notices)),
            "models": ("Models", _models(made)),
            "fleets": ("Fleets", _fleets(made)),
            "steps": ("The index as each term is added", _each_model(made, _steps)),
            "effects": ("Effects", _each_model(made, _effects)),
            "residuals": ("Residuals", _each_model(made, _residuals)),
            "rows": ("Rows", _rows(made)),
        }
    return document(made.name, sections)


def _picture(name: str, figure: Figure | None, caption: str) -> str:
    if figure is None:
        return ""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=100)
    return picture(name, file.getvalue(), caption)


def _whole(frame: pd.DataFrame, caption: str) -> str:
    return grid(frame.rename(columns=lambda name: name.replace("_", " ")), caption, len(frame))


def _indices(made: IndexResults) -> str:
    caption = (
        "Each index beside nominal CPUE, which is the year's catch over its effort, scaled to the "
        "index's geometric mean."
    )
    columns = ["index", "year", "value", "cv", "lower", "upper", "median", "reason"]
    values = made.estimates.loc[:, columns]
    has_biomass = "biomass" in set(made.methods["unit"])
    return (
        _picture("standardised", figures.standardised(made), caption)
        + _whole(made.methods, "How each index and its CV were made.")
        + paragraph(_ERRORS + _BIOMASS if has_biomass else _ERRORS, note=True)
        + folded(values.rename(columns={"cv": "CV"}), "Values, with 95% intervals.", opened=0)
    )


def _models(made: IndexResults) -> str:
    models = made.models.sort_values("part", kind="stable")
    formats = {
        "n": ("rows", ",.0f"),
        "k": ("k", ".4g"),
        "deviance": ("deviance", ",.1f"),
        "aic": ("AIC", ",.1f"),
        "delta_aic": ("ΔAIC", ",.1f"),
        "bic": ("BIC", ",.1f"),
        "delta_bic": ("ΔBIC", ",.1f"),
        "cv_mse": ("held-out MSE", ".4f"),
        "cv_spearman": ("Spearman", ".3f"),
    }
    table = models.loc[:, ["part", "model", "terms"]].copy()
    for column, (heading, form) in formats.items():
        table[heading] = ["" if pd.isna(value) else format(value, form) for value in models[column]]
    table["chosen"] = ["yes" if is_chosen else "" for is_chosen in models["chosen"]]
    table["status"] = models["status"].replace("ok", "")
    caption = "Smooths. One with an edf (effective degrees of freedom) of 1 is a straight line."
    words = _MODELS + _DELTA if "presence" in set(models["part"]) else _MODELS
    return _whole(table, words) + _whole(made.smooths.drop(columns="knots"), caption)


def _fleets(made: IndexResults) -> str:
    caption = "Each fleet's own index, scaled to the joint one over the fleet's years."
    if len(set(made.by_fleet["fleet"])) > figures.MOST_FLEETS:
        caption += f" The first {figures.MOST_FLEETS} are drawn, and by_fleet.csv has all."
    return _picture("fleets", figures.fleets(made), caption)


def _each_model(made: IndexResults, picture_of: Callable[[IndexResults, str, int], str]) -> str:
    parts = []
    for number, model in enumerate(made.models["model"].unique(), 1):
        shown = picture_of(made, model, number)
        if shown:
            parts.append(f"<h3>{escape(model)}</h3>{shown}")
    return "".join(parts)


def _steps(made: IndexResults, model: str, number: int) -> str:
    return _picture(f"steps-{number}", figures.steps(made, model), _STEPS)


def _effects(made: IndexResults, model: str, number: int) -> str:
    caption = "Each term's effect about its mean over the rows, with 95% intervals."
    if any(where(made.effects, model=model)["within"].fillna("") != ""):
        caption += (
            " An interaction has a line for each level, from dark to light, and effects.csv names "
            "them."
        )
    return _picture(f"effects-{number}", figures.effects(made, model), caption)


def _residuals(made: IndexResults, model: str, number: int) -> str:
    caption = "Residuals of log CPUE, with the median and the middle 50% and 90% of each year."
    if model in set(made.presence["model"]):
        caption += (
            " On the right, the share of rows with a catch in ten classes of the fitted chance, "
            "with 95% intervals."
        )
    return _picture(f"residuals-{number}", figures.residuals(made, model), caption)


def _rows(made: IndexResults) -> str:
    counts = pd.Series(made.dropped.groupby("reason", sort=False).size())
    dropped = counts.reset_index(name="rows")
    return (
        _whole(made.nominal, "The rows that were used, and two kinds of nominal CPUE.")
        + _whole(dropped, "Rows that were left out of every model. dropped.csv has their lines.")
        + folded(made.by_stratum, "Swept-area biomass by stratum.", opened=0)
    )
