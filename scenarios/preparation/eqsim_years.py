"""The years whose recruits EqSim pairs with SSB."""

from ..assessment import Assessment
from ..years import span

FEWEST_PAIRS = 5


def paired_years(assessment: Assessment) -> range:
    """Of the recruits, before any are left out."""
    table = assessment.scenario.settings.reference_points.eqsim
    if table and table.recruitment_years:
        return range(table.recruitment_years[0], table.recruitment_years[1] + 1)
    return _with_parents(assessment)[: assessment.n_caught - (assessment.spawning_lag or 0)]


def check_eqsim(assessment: Assessment) -> None:
    table, origin = assessment.scenario.settings.reference_points.eqsim, assessment.scenario.origin
    if table is None or assessment.spawning_lag is None:
        return
    place, possible = ["reference_points", "eqsim"], _with_parents(assessment)
    if not set(table.recruitment_years or ()) <= set(possible):
        message = f"choose years within {span(possible)}, whose recruits have an estimated SSB."
        raise origin.error([*place, "recruitment_years"], message)
    years = paired_years(assessment)
    for year in (year for year in table.without_years if year not in years):
        message = f"{year} is not among the recruits' years, {span(years)}. Remove it."
        raise origin.error([*place, "without_years"], message)
    if (count := len(set(years) - set(table.without_years))) < FEWEST_PAIRS:
        message = f"{count} years of recruits are left, and EqSim needs {FEWEST_PAIRS}. Use more."
        raise origin.error(place, message)


def _with_parents(assessment: Assessment) -> range:
    return assessment.years[assessment.spawning_lag :]
