"""Beside a joint index: each fleet's own, and whether the fleets agree on the trend."""

from .design import DesignError
from .grid import make_grid
from .parts import Part
from .regression import FitError
from .rows import combinations_in
from .standardising import StandardisedIndex
from .tables import Ledger, with_gaps
from .terms import RegressionTerm, product
from .variables import Strata


def add_fleets(
    ledger: Ledger, name: str, joint: StandardisedIndex, fleet: str, strata: Strata | None
) -> None:
    """Each fleet's index, and a notice if the fleets disagree."""
    if len(combinations_in(joint.rows.positive.variables, [fleet])) < 2:
        return
    _add_separate_indices(ledger, name, joint, fleet, strata)
    _compare_trends(ledger, name, joint, fleet)


def _add_separate_indices(
    ledger: Ledger, name: str, joint: StandardisedIndex, fleet: str, strata: Strata | None
) -> None:
    """A fleet's own index has the other terms, its own rows, and errors by formula."""
    recipe = joint.recipe
    terms = {label: _without(part.terms, fleet) for label, part in joint.parts.items()}
    texts = {label: [term.label for term in terms[label]] for label in terms}
    observed = [other for other in joint.model.grid.observed if other != fleet]
    model = joint.model.model_copy(
        update={
            "terms": texts["positive"],
            "presence_terms": texts.get("presence"),
            "grid": joint.model.grid.model_copy(update={"observed": observed}),
        }
    )
    fleet_of_row = joint.rows.variables[fleet]
    for level in combinations_in(joint.rows.variables, [fleet])[fleet]:
        rows = joint.rows.where((fleet_of_row == level).to_numpy())
        try:
            if not len(rows.positive):
                raise FitError("it has no catch")
            parts = {
                label: Part(label, terms[label], joint.parts[label].knots, rows) for label in terms
            }
            notices = []
            if len(rows.positive) == len(rows) and "presence" in parts:
                del parts["presence"]
                notices.append("every row has a catch, so there is no presence part.")
            index = StandardisedIndex(
                recipe, model, rows, parts, make_grid(recipe, model, rows, strata)
            )
            table = index.table()
            ledger.add("by_fleet", table, index=name, fleet=level)
            notices += with_gaps(table, rows.years[rows.by_year() > 0])[1]
            notices += [notice for notice in index.notices if notice not in joint.grid.notices]
            ledger.note(f"{name}, {fleet} {level} alone", notices)
        except (DesignError, FitError) as error:
            cause = str(error).rstrip(".")
            ledger.note(name, [f"{fleet} {level} has no index of its own: {cause}."])


def _compare_trends(ledger: Ledger, name: str, joint: StandardisedIndex, fleet: str) -> None:
    """By the AIC of the positive part, with and without a trend for each fleet."""
    positive = joint.parts["positive"]
    trends = product("year", fleet)
    has_trends = trends in positive.terms
    other_terms = tuple(term for term in positive.terms if term != trends)
    rival_terms = other_terms if has_trends else (*other_terms, trends)
    try:
        rival_aic = Part("positive", rival_terms, positive.knots, joint.rows).statistics()["aic"]
    except (DesignError, FitError) as error:
        ledger.note(name, [f"the fleets' trends were not compared: {str(error).rstrip('.')}."])
        return
    aic = positive.statistics()["aic"]
    gain = rival_aic - aic if has_trends else aic - rival_aic
    if gain > 1e-6:
        message = (
            f"the fleets disagree on the trend: `{trends.label}` lowers the AIC by {gain:,.1f}."
        )
        ledger.note(name, [f"{message} The joint index averages over that; see each fleet's own."])


def _without(terms: tuple[RegressionTerm, ...], fleet: str) -> tuple[RegressionTerm, ...]:
    """Within one fleet, `fleet:month` is `month`."""
    left = (t._replace(powers=tuple(pair for pair in t.powers if pair[0] != fleet)) for t in terms)
    return tuple(dict.fromkeys(term for term in left if term.powers))
