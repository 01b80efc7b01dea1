"""The columns of the tables of an evaluation, and which of them are not real numbers."""

TABLES = {
    "evaluation": "procedure period statistic estimate se estimator",
    "evaluation_sets": "set scenario procedure period statistic estimate se replicates",
    "evaluation_differences": "procedure minus period statistic estimate se",
    "evaluation_years": "set procedure quantity year estimate se lower upper",
    "evaluation_paths": "procedure replicate scenario year stock f b_over_bmsy f_over_fmsy catch "
    "reported_catch tac advice perceived_stock assessed_year assessed_stock assessed_f "
    "stock_error status constrained capped",
    "evaluation_tuning": "procedure trial parameter value statistic estimate se catch meets "
    "chosen confirmation",
}
TEXT = "procedure period statistic estimator set minus"
WHOLE = "replicates assessed_year trial"
FLAGS = "constrained capped meets confirmation"
