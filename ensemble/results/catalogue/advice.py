"""The tables of status, projections and advice."""

from . import spec
from .spec import ColumnSpec, TableSpec, flag, number, text, whole


def _interval(name: str) -> list[ColumnSpec]:
    return [
        number(f"{name}_lower", f"The start of the interval of `{name}`"),
        number(f"{name}_upper", "Its end"),
    ]


def _long_run(name: str) -> list[ColumnSpec]:
    return [
        number(name, "The median"),
        number(f"{name}_q05", "Its 5% point"),
        number(f"{name}_q95", "Its 95% point"),
    ]


ADVICE = TableSpec(
    "advice",
    "The [catch scenarios](advice.md#catch-advice). Values are medians in the advice year.",
    [
        *(spec.SCENARIO, spec.OPTION),
        number("catch", "In weight"),
        number("landings", "The part that is landed"),
        number("discards", "The rest"),
        number("fbar", "Fishing, as `f_measure`", "F"),
        number("ssb", "The stock a year later, as `stock_measure`", "Stock a year later"),
        number("ssb_change", "From `ssb_before`, in percent", "% stock change"),
        number("p_below_b_lim", "The probability of `ssb` below Blim", "Probability below Blim"),
        number("fbar_landings", "The landings' part of `fbar`"),
        number("fbar_discards", "The discards' part"),
        number("tac_change", "From the last TAC, in percent", "% TAC change"),
        number("advice_change", "From the last advice, in percent", "% advice change"),
        number("p_below_b_trigger", "The probability of `ssb` below Btrigger"),
        spec.P_SHORTFALL,
        *_interval("catch"),
        *_interval("fbar"),
        *_interval("ssb"),
        number("ssb_before", "The stock in the advice year"),
        number("removals", "The catch with any that is not reported"),
        spec.YEAR,
        text("target_of", "What the option sets"),
        number("target", "The value that it sets"),
        flag("reachable", "Whether that can be met"),
        text("note", "Why not, or how the rule acted"),
        text("stock_measure", "The model's measure of the stock"),
        text("f_measure", "And of fishing"),
    ],
)

ADVICE_ASSUMPTIONS = TableSpec(
    "advice_assumptions",
    "The intermediate year, the limits and the levels of F.",
    [
        *(spec.SCENARIO, spec.QUANTITY, spec.YEAR),
        number("value", "What is assumed"),
        text("source", "Where it comes from"),
    ],
)

ADVICE_BY_FLEET = TableSpec(
    "advice_by_fleet",
    "Each fleet's part of each option.",
    [
        *(spec.SCENARIO, spec.OPTION, spec.FLEET, spec.YEAR),
        number("catch", "In weight"),
        number("landings", "The part that is landed"),
        number("discards", "The rest"),
        number("fbar", "The fleet's fishing", "F"),
    ],
)

REFERENCE_POINTS = TableSpec(
    "reference_points",
    "Rows with a year use that year's own biology and selectivity, on 200 of the draws. They "
    "include the ratios `f_over_f01`, `f_over_fmsy`, `b_over_bmsy` and `depletion`.",
    [
        *(spec.SCENARIO, spec.QUANTITY, spec.YEAR, *spec.VALUES),
        number(
            "share_defined",
            "The share of draws in which the point exists. Under 0.95 it has no interval.",
            "Share of draws that have it",
        ),
        spec.BASIS,
    ],
)

STATUS = TableSpec(
    "status",
    "The [status](advice.md#status) in each year, and over the last years of catch.",
    [
        *(spec.SCENARIO, spec.YEAR),
        whole("n_years", "The row averages so many years, which end in `year`"),
        *(spec.B_OVER_BMSY, spec.F_OVER_FMSY),
        number("depletion", "The stock over the unfished stock"),
        *(*spec.KOBE, spec.BASIS),
    ],
)

SUMMARY = TableSpec(
    "summary",
    "Management quantities, from the draws.",
    [
        *(spec.SCENARIO, spec.QUANTITY),
        whole("first_year", "Each draw is averaged from this year"),
        whole("last_year", "To this"),
        number("mean", "Of the draws"),
        number("median", "Of the draws"),
        number("q10", "Their 10% point", "10%"),
        number("q90", "Their 90% point", "90%"),
        spec.BASIS,
    ],
)

PROJECTIONS = TableSpec(
    "projections",
    "The stock and the catch under each option.",
    [spec.SCENARIO, spec.OPTION, spec.QUANTITY, spec.YEAR, *spec.VALUES, spec.BASIS],
)

RISK = TableSpec(
    "risk",
    "The projected status under each option. A catch that cannot be taken counts as overfishing.",
    [spec.SCENARIO, spec.OPTION, spec.YEAR, *spec.KOBE, spec.P_SHORTFALL, spec.BASIS],
    always_written=True,
)

KOBE_MATRIX = TableSpec(
    "kobe_matrix",
    "The Kobe II strategy matrix, with a column for each year.",
    [
        spec.SCENARIO,
        text("probability", "Of `green`, `not_overfished` or `not_overfishing`", "Probability of"),
        spec.OPTION,
    ],
    by_year=True,
)

CATCH_LIMITS = TableSpec(
    "catch_limits",
    "The largest constant catch within each risk.",
    [
        spec.SCENARIO,
        text("event", "What is risked", "Risk"),
        spec.YEAR,
        number("risk", "Its highest probability", "At most"),
        number("catch", "Blank if no catch will do", "Largest catch"),
        spec.BASIS,
    ],
)

EQSIM_RUNS = TableSpec(
    "eqsim_runs",
    "[EqSim](advice.md#eqsim)'s long run at each F.",
    [
        spec.SCENARIO,
        text("step", "`no_error`, `advice_error` or `advice_rule`"),
        number("f", "The target F"),
        number("p_below_b_lim", "The share of years below Blim"),
        *_long_run("ssb"),
        *_long_run("landings"),
        number("landings_mean", "Its mean"),
        *_long_run("catch"),
        number("catch_mean", "Its mean"),
        *_long_run("recruitment"),
    ],
)

EQSIM_CURVES = TableSpec(
    "eqsim_curves",
    "EqSim's stock-recruit curves, fitted to all pairs.",
    [
        spec.SCENARIO,
        text("curve", "Its kind, or `tie` for a line through the origin"),
        number("weight", "The share of resamples that it wins", "Share"),
        number("a", "Its first parameter", "a"),
        number("b", "Its second", "b"),
        number("sd", "Of the log residuals", "sd"),
        number("rho", "Their autocorrelation", "Autocorrelation"),
        number("log_likelihood", "Of the pairs"),
        whole("n", "The number of pairs"),
    ],
)

EQSIM_RECRUITS = TableSpec(
    "eqsim_recruits",
    "EqSim's recruits against SSB.",
    [
        spec.SCENARIO,
        text("kind", "`pair`, `left_out`, a curve, or the `simulated` median"),
        spec.YEAR,
        number("ssb", "The spawners"),
        number("recruitment", "Their recruits"),
        number("lower", "The 5% point of simulated recruits"),
        number("upper", "Their 95% point"),
    ],
)

TABLES = [
    ADVICE,
    ADVICE_ASSUMPTIONS,
    ADVICE_BY_FLEET,
    REFERENCE_POINTS,
    STATUS,
    SUMMARY,
    PROJECTIONS,
    RISK,
    KOBE_MATRIX,
    CATCH_LIMITS,
    EQSIM_RUNS,
    EQSIM_CURVES,
    EQSIM_RECRUITS,
]
