"""The tables of the fits, what they estimated, and their weights."""

from . import spec
from .spec import TableSpec, flag, number, text, whole

FITS = TableSpec(
    "fits",
    "Every fit. Tuning, cross tests and the retrospective bootstrap have no series or parameters.",
    [
        *(spec.SCENARIO, spec.RUN, spec.REPLICATE),
        text("status", "`converged`, or [why it failed](failures.md)"),
        number("objective", "What was minimised. If sampled, minus the log marginal likelihood."),
        whole("n_parameters", "The parameters that were estimated"),
        number("aic", "Akaike's criterion", "AIC"),
        number("max_gradient", "The largest gradient at the end"),
        text("label", "The index left out, the value profiled or the scenario simulated from"),
        number("aicc", "AIC, corrected for few observations", "AICc"),
        whole("n_observations", "The observations that were fitted"),
        whole("evaluations", "Of the objective"),
        whole("attempts", "The starts that were tried"),
        number("r_hat", "If sampled, the worst parameter's R-hat", "R-hat"),
        number("ess_bulk", "The fewest effective draws in the bulk", "Effective draws, bulk"),
        number("ess_tail", "The fewest in the tails", "Effective draws, tails"),
        whole("divergences", "The sampler's divergent steps"),
        whole("draws", "The draws that were sampled"),
        number("stationary", "The share of stationary chains", "Share of chains stationary"),
        number("objective_se", "The Monte Carlo error of a sampled objective"),
        number("dic", "The deviance information criterion", "DIC"),
        text("message", "What went wrong, and notices"),
        text(
            "at_limit",
            "The parameters [held at a limit](failures.md#a-variance-or-correlation-at-its-limit), "
            "joined by commas",
        ).added_in(2),
    ],
    always_written=True,
)

SERIES = TableSpec(
    "series",
    "`ssb`, `biomass`, `recruitment` and `fbar`, each also `_bias_corrected`; `catch`, "
    "`harvest_rate`, `b_over_bmsy`, `f_over_fmsy`, `depletion`, and a model's own. In "
    "age-structured models only base fits and peels have status.",
    [spec.SCENARIO, spec.RUN, spec.REPLICATE, spec.QUANTITY, spec.YEAR, *spec.VALUES, spec.BASIS],
    always_written=True,
)

PARAMETERS = TableSpec(
    "parameters",
    "Estimated and derived parameters, on their natural scales. A peel also has its own `b_msy` "
    "and `b0`, or `b_proxy` and `b0_proxy`.",
    [spec.SCENARIO, spec.RUN, spec.REPLICATE, spec.PARAMETER, *spec.VALUES],
    always_written=True,
)

STATES = TableSpec(
    "states",
    "`numbers`, `biomass` and `fishing_mortality` at age, and any biology that is a process.",
    [spec.SCENARIO, spec.QUANTITY, spec.AGE, spec.YEAR, *spec.VALUES],
)

STATE_PREDICTIONS = TableSpec(
    "state_predictions",
    "Each state beside its prediction. The interval is the process error's, about the prediction.",
    [
        *(spec.SCENARIO, spec.QUANTITY, spec.AGE, spec.YEAR, spec.ESTIMATE),
        number("predicted", "From the years before"),
        *(spec.LOWER, spec.UPPER),
    ],
)

CATCHES = TableSpec(
    "catches",
    "The reported catch of each fleet, if there are several.",
    [
        *(spec.SCENARIO, spec.FLEET),
        text("quantity", "`catch` for weight, or `catch_numbers`"),
        spec.YEAR,
        number("value", "The catch"),
    ],
)

WEIGHTS = TableSpec(
    "weights",
    "Each scenario's [weight](weights.md) in the ensemble.",
    [
        spec.SCENARIO,
        number("weight", "Its share"),
        text("status", "Of its base fit"),
        text("group", "Under `ensemble.group_by`"),
        number("weight_se", "The Monte Carlo error of the weight"),
        text("reason", "Why it was left out"),
    ],
    always_written=True,
)

WEIGHTINGS = TableSpec(
    "weightings",
    "The ensemble's status in the last year of catch, under each valid weighting.",
    [
        text("weighting", "The method"),
        flag("used", "Whether it is the study's", "Used here"),
        number("effective_models", "One over the sum of the squared weights"),
        *(spec.YEAR, spec.B_OVER_BMSY, spec.F_OVER_FMSY, *spec.KOBE, spec.BASIS),
    ],
)

VARIANCE = TableSpec(
    "variance",
    "Where the ensemble's uncertainty in the last year comes from.",
    [
        *(spec.QUANTITY, spec.YEAR),
        text("source", "Each axis has what it adds to those before it"),
        number("variance", "Of the logarithm"),
        number("share", "Of the whole variance"),
    ],
)

TABLES = [
    FITS,
    SERIES,
    PARAMETERS,
    STATES,
    STATE_PREDICTIONS,
    CATCHES,
    WEIGHTS,
    WEIGHTINGS,
    VARIANCE,
]
