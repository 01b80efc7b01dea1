"""The tables of an evaluation of management procedures."""

from . import spec
from .spec import TableSpec, flag, number, text, whole

_SET = text("set", "`reference`, or a robustness set")
_PROCEDURE = text("procedure", "The management procedure")
_PERIOD = text("period", "The years that are judged")
_STATISTIC = text("statistic", "See [statistics](evaluation.md#statistics)")
_SCORE = [number("estimate", "Its value"), number("se", "Its Monte Carlo error")]

EVALUATION = TableSpec(
    "evaluation",
    "Performance on the reference set.",
    [_PROCEDURE, _PERIOD, _STATISTIC, *_SCORE, text("estimator", "The procedure's kind of it")],
)

EVALUATION_SETS = TableSpec(
    "evaluation_sets",
    "The same for each set, and each of its scenarios.",
    [
        *(_SET, spec.SCENARIO, _PROCEDURE, _PERIOD, _STATISTIC, *_SCORE),
        whole("replicates", "Their number"),
    ],
)

EVALUATION_DIFFERENCES = TableSpec(
    "evaluation_differences",
    "Paired differences between procedures.",
    [_PROCEDURE, text("minus", "The procedure that is subtracted"), _PERIOD, _STATISTIC, *_SCORE],
)

EVALUATION_YEARS = TableSpec(
    "evaluation_years",
    "Medians and intervals by year, and the shares below Blim and in each quadrant.",
    [_SET, _PROCEDURE, spec.QUANTITY, spec.YEAR, *spec.VALUES],
)

EVALUATION_PATHS = TableSpec(
    "evaluation_paths",
    "Each replicate of the reference set. The first year of a TAC has its decision.",
    [
        _PROCEDURE,
        whole("replicate", "Counted from 1"),
        *(spec.SCENARIO, spec.YEAR),
        number("stock", "The true stock"),
        number("f", "The true fishing"),
        *(spec.B_OVER_BMSY, spec.F_OVER_FMSY),
        number("catch", "The true catch"),
        number("reported_catch", "As the assessment gets it"),
        number("tac", "The TAC in force"),
        number("advice", "What the rule gave"),
        number("perceived_stock", "What the rule read"),
        whole("assessed_year", "The last year of the assessment"),
        number("assessed_stock", "Its stock in that year"),
        number("assessed_f", "Its last F"),
        number("stock_error", "The relative error of that stock"),
        text("status", "Of the decision"),
        flag("constrained", "Whether the advice was constrained"),
        flag("capped", "Whether the catch was capped"),
    ],
)

EVALUATION_TUNING = TableSpec(
    "evaluation_tuning",
    "The trials of each procedure that was tuned.",
    [
        _PROCEDURE,
        whole("trial", "Counted from 1"),
        spec.PARAMETER,
        number("value", "The parameter's value in this trial"),
        *(_STATISTIC, *_SCORE),
        number("catch", "The mean catch"),
        flag("meets", "Whether it meets the objective"),
        flag("chosen", "Whether it is the one used"),
        flag("confirmation", "Whether it is the check on new replicates"),
    ],
)

TABLES = [
    EVALUATION,
    EVALUATION_SETS,
    EVALUATION_DIFFERENCES,
    EVALUATION_YEARS,
    EVALUATION_PATHS,
    EVALUATION_TUNING,
]
