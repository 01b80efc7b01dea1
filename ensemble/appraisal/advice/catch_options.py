"""The options of the catch-scenario table, and the values that they rest on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ....scenarios.schema.catch_advice import Advice

GIVEN = "given"
EQSIM = "EqSim"
# Each level of F, and the point of EqSim that is its default.
FROM_EQSIM = {
    "f_msy": "f_msy_eqsim",
    "f_msy_lower": "f_msy_lower",
    "f_msy_upper": "f_msy_upper",
    "f_pa": "f_p05",
    "f_lim": "f_lim",
}
LIMITS = ("b_lim", "b_pa", "b_trigger")

_TAC_CHANGES = (-0.15, 0.15)


class SourcedValue(NamedTuple):
    value: float
    source: str


class Option(NamedTuple):
    """`of` is `rule`, `fbar`, `catch`, `landings` or `ssb`."""

    of: str
    target: float


def values_of(
    table: Advice,
    eqsim: Mapping[str, float],
    own_f_msy: SourcedValue,
    limits: Mapping[str, SourcedValue],
) -> dict[str, SourcedValue]:
    values = {"f_msy": own_f_msy}
    values |= {
        name: SourcedValue(eqsim[key], EQSIM) for name, key in FROM_EQSIM.items() if key in eqsim
    }
    for name in (*FROM_EQSIM, "tac", "previous_advice"):
        given = getattr(table, name)
        if given is not None:
            values[name] = SourcedValue(given, GIVEN)
    return values | dict(limits)


def pooled_values(
    each: Sequence[Mapping[str, SourcedValue]], weights: Sequence[float], eqsim: Mapping[str, float]
) -> dict[str, SourcedValue]:
    """The ensemble's own EqSim where all scenarios use theirs, and else the weighted mean."""
    values = {}
    for name in (name for name in each[0] if all(name in of_scenario for of_scenario in each)):
        by_scenario = [of_scenario[name] for of_scenario in each]
        if all(value.source == EQSIM for value in by_scenario) and FROM_EQSIM[name] in eqsim:
            values[name] = SourcedValue(eqsim[FROM_EQSIM[name]], EQSIM)
        elif len(set(by_scenario)) == 1:
            values[name] = by_scenario[0]
        else:
            mean = sum(
                w * value.value for w, value in zip(weights, by_scenario, strict=True)
            ) / sum(weights)
            sources = "; ".join(sorted({value.source for value in by_scenario}))
            values[name] = SourcedValue(mean, f"weighted mean of the scenarios' ({sources})")
    return values


def options_of(
    table: Advice, values: Mapping[str, SourcedValue], interim_f: float
) -> dict[str, Option]:
    """In the order of ICES's advice sheets."""
    levels = {name: value.value for name, value in values.items()}
    levels |= {"f_zero": 0.0, "f_interim": interim_f}
    rates = ("f_msy", "f_msy_lower", "f_msy_upper", "f_zero", "f_pa", "f_lim", "f_interim")
    options = {"advice": Option("rule", levels["f_msy"])}
    options |= {name: Option("fbar", levels[name]) for name in rates if name in levels}
    options |= {name: Option("ssb", levels[name]) for name in LIMITS}
    tac = levels.get("tac")
    if tac:
        options["same_tac"] = Option("catch", tac)
        for change in _TAC_CHANGES if table.tac_changes is None else table.tac_changes:
            options[f"tac {100 * change:+.10g}%"] = Option("catch", tac * (1 + change))
    for label, of, targets in (
        ("F", "fbar", table.f),
        ("catch", "catch", table.catches),
        ("landings", "landings", table.landings),
        ("ssb", "ssb", table.ssb),
    ):
        options |= {f"{label} {target:.12g}": Option(of, target) for target in targets}
    return options
