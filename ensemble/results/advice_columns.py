"""The columns of the tables of advice, and which of them are not real numbers."""

from ..rows import VALUES

KOBE = "p_overfished p_overfishing p_green p_yellow p_orange p_red"
TABLES = {
    "advice": "scenario option catch landings discards fbar ssb ssb_change p_below_b_lim "
    "fbar_landings fbar_discards tac_change advice_change p_below_b_trigger p_shortfall "
    "catch_lower catch_upper fbar_lower fbar_upper ssb_lower ssb_upper ssb_before removals year "
    "target_of target reachable note stock_measure f_measure",
    "advice_assumptions": "scenario quantity year value source",
    "advice_by_fleet": "scenario option fleet year catch landings discards fbar",
    "reference_points": f"scenario quantity year {' '.join(VALUES)} share_defined basis",
    "status": f"scenario year n_years b_over_bmsy f_over_fmsy depletion {KOBE} basis",
    "summary": "scenario quantity first_year last_year mean median q10 q90 basis",
    "projections": f"scenario option quantity year {' '.join(VALUES)} basis",
    "risk": f"scenario option year {KOBE} p_shortfall basis",
    "kobe_matrix": "scenario probability option",  # and a column for each year
    "catch_limits": "scenario event year risk catch basis",
    "eqsim_runs": "scenario step f p_below_b_lim ssb ssb_q05 ssb_q95 landings landings_q05 "
    "landings_q95 landings_mean catch catch_q05 catch_q95 catch_mean recruitment recruitment_q05 "
    "recruitment_q95",
    "eqsim_curves": "scenario curve weight a b sd rho log_likelihood n",
    "eqsim_recruits": "scenario kind year ssb recruitment lower upper",
}
TEXT = "option probability event basis step curve target_of note stock_measure f_measure"
WHOLE = "first_year last_year n_years"
FLAGS = "reachable"
