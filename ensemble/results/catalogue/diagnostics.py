"""The tables that show how well the models fit."""

from . import spec
from .spec import TableSpec, flag, number, text, whole

_PEEL = whole("peel", "The years cut")
_HORIZON = whole("horizon", "The years after the peel's last", "Years ahead")
_RHO = number("rho", "Mohn's rho", "Mohn's rho")
_PEELS = [whole("n_peels", "The peels behind it", "Peels"), whole("n_failed", "Failed", "Failed")]
_OBSERVED = number("observed", "The observation")
_EXPECTED = number("expected", "Its fitted value")
_NEW_OBSERVATION = [
    number("lower", "The start of the interval of a new observation"),
    number("upper", "Its end"),
]
_ONE_STEP = number("one_step", "The one-step-ahead residual")

STOCK_RECRUIT = TableSpec(
    "stock_recruit",
    "Recruits against SSB.",
    [
        spec.SCENARIO,
        text("kind", "`estimate` or `curve`"),
        spec.YEAR,
        number("ssb", "The spawners"),
        number("recruitment", "Their recruits"),
    ],
)

PRIORS = TableSpec(
    "priors",
    "Each prior, as a curve.",
    [
        *(spec.SCENARIO, spec.PARAMETER),
        number("value", "Of the parameter"),
        number("density", "Of the prior there"),
    ],
)

MOHN = TableSpec(
    "mohn",
    "Retrospective bias.",
    [
        *(spec.SCENARIO, spec.QUANTITY, _RHO, *_PEELS),
        number("null_lower", "The start of the range of rho by chance", "By chance, from"),
        number("null_upper", "Its end", "By chance, to"),
        number("p_value", "The probability of so extreme a rho by chance", "p"),
    ],
    always_written=True,
)

HINDCAST = TableSpec(
    "hindcast",
    "The skill of forecasts from the peels.",
    [
        *(spec.SCENARIO, spec.INDEX, _HORIZON),
        number("mase", "The mean absolute error, over that of the naive forecast", "MASE"),
        whole("n", "The number of forecasts", "Number"),
        number("bias", "The mean log error", "Mean log error"),
        number("forecast_rho", "Mohn's rho of the forecast stock"),
    ],
)

FORECASTS = TableSpec(
    "forecasts",
    "Each of those forecasts.",
    [
        *(spec.SCENARIO, spec.INDEX, spec.AGE, _PEEL, _HORIZON, spec.YEAR, _OBSERVED),
        number("predicted", "The model's forecast"),
        number("naive", "The last observation that the peel has"),
    ],
)

HINDCAST_SERIES = TableSpec(
    "hindcast_series",
    "The stock projected from each peel, under the catches that were taken.",
    [spec.SCENARIO, _PEEL, _HORIZON, spec.QUANTITY, spec.YEAR, spec.ESTIMATE],
)

OBSERVATIONS = TableSpec(
    "observations",
    "The data and their fit. For an index, `expected = q abundance^power`; if sampled, each is a "
    "median.",
    [
        *(spec.SCENARIO, spec.INDEX, spec.AGE, spec.YEAR, _OBSERVED, _EXPECTED, *_NEW_OBSERVATION),
        number("residual", "Of the logarithm"),
        number("standardised", "That over its sd"),
        _ONE_STEP,
        number("one_step_sd", "The sd of the one-step-ahead prediction"),
        number("abundance", "What an index measures").added_in(2),
        number("q", "Its catchability").added_in(2),
        number("power", "Its power").added_in(2),
    ],
)

RESIDUALS = TableSpec(
    "residuals",
    "Tests of each series' residuals.",
    [
        *(spec.SCENARIO, spec.INDEX, spec.AGE),
        whole("n", "The number of residuals", "Number"),
        number("rmse", "Their root mean square", "RMSE"),
        number("shapiro_p", "Of Shapiro and Wilk's test", "Normality p"),
        number("runs_p", "Of the runs test", "Runs test p"),
        number("autocorrelation", "At a lag of one year", "Lag-1 autocorrelation"),
        number("coverage", "The share inside the interval"),
        number("predictive_p", "If sampled, the posterior predictive p", "Posterior predictive p"),
        whole("n_independent", "The residuals behind the runs test and coverage").added_in(2),
    ],
)

COMPOSITIONS = TableSpec(
    "compositions",
    "The share of each age in each [composition](asap.md#check-the-compositions).",
    [
        *(spec.SCENARIO, spec.INDEX, spec.YEAR, spec.AGE, _OBSERVED, _EXPECTED),
        number("sample_size", "Of that year"),
        number("pearson", "Pearson's residual"),
        _ONE_STEP,
    ],
)

MEAN_AGES = TableSpec(
    "mean_ages",
    "Each composition's mean age.",
    [
        *(spec.SCENARIO, spec.INDEX, spec.YEAR, _OBSERVED, _EXPECTED, *_NEW_OBSERVATION),
        number("standardised", "The difference over its sd"),
    ],
)

SAMPLE_SIZES = TableSpec(
    "sample_sizes",
    "Each composition's sample size.",
    [
        *(spec.SCENARIO, spec.INDEX),
        whole("n", "The number of years"),
        number("sample_size", "The mean"),
        number("sample_size_scale", "The factor that this includes"),
        number("francis_multiplier", "The further factor that its fit asks for"),
    ],
)

PROCESS_RESIDUALS = TableSpec(
    "process_residuals",
    "The process errors of one draw of the states.",
    [
        spec.SCENARIO,
        text("process", "The state that it moves"),
        spec.YEAR,
        number("residual", "In sds"),
    ],
)

PROFILE = TableSpec(
    "profile",
    "The objective with one parameter held.",
    [
        *(spec.SCENARIO, spec.PARAMETER),
        number("value", "At which it is held"),
        spec.REPLICATE,
        text("status", "Of that fit"),
        text("component", "`total`, or a part of the objective"),
        number("objective", "That part's value"),
        number("change", "From the base fit's"),
    ],
)

SELF_TEST = TableSpec(
    "self_test",
    "Self and cross tests. Errors are shares of the truth.",
    [
        spec.SCENARIO,
        text("run", "`self_test` or `cross_test`", "Test"),
        text("simulated_from", "The scenario that is the truth"),
        text("simulated", "What was drawn anew"),
        *(spec.QUANTITY, spec.YEAR),
        whole("n", "The number of refits", "Number"),
        whole("n_failed", "Failed", "Failed"),
        number("median_bias", "The median error"),
        number("mean_bias", "The mean error"),
        number("rmse", "The root mean square error", "RMSE"),
        number("coverage", "The share of intervals that hold the truth"),
        flag("comparable", "Whether both mean the same by the quantity", "Like with like"),
    ],
)

TUNING = TableSpec(
    "tuning",
    "A setting that is chosen by Mohn's rho.",
    [
        spec.SCENARIO,
        text("setting", "Its name"),
        number("value", "The value tried"),
        *(_RHO, *_PEELS),
        flag("chosen", "Whether it is the one used"),
    ],
)

CHECKS = TableSpec(
    "checks",
    "The verdict of each [check](diagnostics.md#checks).",
    [
        spec.SCENARIO,
        text("check", "Its name"),
        text("verdict", "`pass`, `warn` or `fail`"),
        number("value", "What was judged"),
        text("detail", "The reason, in words"),
    ],
)

TABLES = [
    STOCK_RECRUIT,
    PRIORS,
    MOHN,
    HINDCAST,
    FORECASTS,
    HINDCAST_SERIES,
    OBSERVATIONS,
    RESIDUALS,
    COMPOSITIONS,
    MEAN_AGES,
    SAMPLE_SIZES,
    PROCESS_RESIDUALS,
    PROFILE,
    SELF_TEST,
    TUNING,
    CHECKS,
]
