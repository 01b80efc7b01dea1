"""Beside a joint index: each fleet's own, and whether the fleets agree on the trend."""

from .design import DesignError
from .grid import make_grid
from .parts import Part
from .regression import FitError
from .standardising import Standardised
from .tables import Ledger, with_gaps
from .terms import Term, product
from .variables import Strata


def add_fleets(
    ledger: Ledger, name: str, joint: Standardised, fleet: str, strata: Strata | None
) -> None:
    """A fleet's own index has the other terms, its own rows, and errors by formula."""
    recipe, rows, positive = joint.recipe, joint.rows, joint.parts["positive"]
    if rows.positive.variables[fleet].nunique() < 2:
        return
    terms = {part: _without(own.terms, fleet) for part, own in joint.parts.items()}
    labels = {part: [term.label for term in own] for part, own in terms.items()}
    observed = [other for other in joint.model.grid.observed if other != fleet]
    model = joint.model.model_copy(
        update={
            "terms": labels["positive"],
            "presence_terms": labels.get("presence"),
            "grid": joint.model.grid.model_copy(update={"observed": observed}),
        }
    )
    for level in rows.variables[fleet].unique().sort_values():
        own = rows.where((rows.variables[fleet] == level).to_numpy())
        try:
            if not len(own.positive):
                raise FitError("it has no catch")
            parts = {p: Part(p, terms[p], joint.parts[p].knots, own) for p in terms}
            notices = []
            if len(own.positive) == len(own) and parts.pop("presence", None):
                notices.append("every row has a catch, so there is no presence part.")
            index = Standardised(recipe, model, own, parts, make_grid(recipe, model, own, strata))
            table = index.table()
            ledger.add("by_fleet", table, index=name, fleet=level)
            notices += with_gaps(table, own.years[own.by_year() > 0])[1]
            notices += [notice for notice in index.notices if notice not in joint.grid.notices]
            ledger.note(f"{name}, {fleet} {level} alone", notices)
        except (DesignError, FitError) as error:
            ledger.note(
                name, [f"{fleet} {level} has no index of its own: {str(error).rstrip('.')}."]
            )

    apart = product("year", fleet)
    others = tuple(term for term in positive.terms if term != apart)
    changed = others if apart in positive.terms else (*others, apart)
    try:
        other = Part("positive", changed, positive.knots, rows).statistics()["aic"]
    except (DesignError, FitError) as error:
        ledger.note(name, [f"the fleets' trends were not compared: {str(error).rstrip('.')}."])
        return
    gain = (positive.statistics()["aic"] - other) * (-1 if apart in positive.terms else 1)
    if gain > 1e-6:
        message = (
            f"the fleets disagree on the trend: `{apart.label}` lowers the AIC by {gain:,.1f}."
        )
        ledger.note(name, [f"{message} The joint index averages over that; see each fleet's own."])


def _without(terms: tuple[Term, ...], fleet: str) -> tuple[Term, ...]:
    """Within one fleet, `fleet:month` is `month`."""
    left = (t._replace(powers=tuple(pair for pair in t.powers if pair[0] != fleet)) for t in terms)
    return tuple(dict.fromkeys(term for term in left if term.powers))
