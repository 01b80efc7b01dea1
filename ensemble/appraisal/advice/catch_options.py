"""The options of the catch-scenario table, and the values that they rest on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ....scenarios.schema.catch_advice import Advice

GIVEN, EQSIM = "given", "EqSim"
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


class Value(NamedTuple):
    value: float
    source: str


class Option(NamedTuple):
    """`of` is `rule`, `fbar`, `catch`, `landings` or `ssb`."""

    of: str
    target: float


def values_of(
    table: Advice, eqsim: Mapping[str, float], own_f_msy: Value, limits: Mapping[str, Value]
) -> dict[str, Value]:
    values = {"f_msy": own_f_msy}
    values |= {name: Value(eqsim[key], EQSIM) for name, key in FROM_EQSIM.items() if key in eqsim}
    for name in (*FROM_EQSIM, "tac", "previous_advice"):
        if (given := getattr(table, name)) is not None:
            values[name] = Value(given, GIVEN)
    return values | dict(limits)


def pooled_values(
    each: Sequence[Mapping[str, Value]], weights: Sequence[float], eqsim: Mapping[str, float]
) -> dict[str, Value]:
    """The ensemble's own EqSim where all scenarios use theirs, and else the weighted mean."""
    values = {}
    for name in (name for name in each[0] if all(name in own for own in each)):
        found = [own[name] for own in each]
        if all(one.source == EQSIM for one in found) and FROM_EQSIM[name] in eqsim:
            values[name] = Value(eqsim[FROM_EQSIM[name]], EQSIM)
        elif len(set(found)) == 1:
            values[name] = found[0]
        else:
            mean = sum(w * one.value for w, one in zip(weights, found, strict=True)) / sum(weights)
            sources = "; ".join(sorted({one.source for one in found}))
            values[name] = Value(mean, f"weighted mean of the scenarios' ({sources})")
    return values


def options_of(table: Advice, values: Mapping[str, Value], interim_f: float) -> dict[str, Option]:
    """In the order of ICES's advice sheets."""
    levels = {name: one.value for name, one in values.items()}
    levels |= {"f_zero": 0.0, "f_interim": interim_f}
    rates = ("f_msy", "f_msy_lower", "f_msy_upper", "f_zero", "f_pa", "f_lim", "f_interim")
    options = {"advice": Option("rule", levels["f_msy"])}
    options |= {name: Option("fbar", levels[name]) for name in rates if name in levels}
    options |= {name: Option("ssb", levels[name]) for name in LIMITS}
    if tac := levels.get("tac"):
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
