"""The field's words for the names in result tables and study files."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ....scenarios.models import TITLES as MODEL_TITLES

_QUANTITIES = {
    "ssb": "SSB",
    "recruitment": "Recruits",
    "numbers": "Total numbers",
    "fbar": "Mean F",
    "b_over_bmsy": "B/{b}",
    "f_over_fmsy": "F/{f}",
    "f_over_f01": "F/F0.1",
    "depletion": "Depletion (B/B0)",
    "instantaneous_f": "Instantaneous F",
    "instantaneous_f_msy": "Instantaneous Fmsy",
    "instantaneous_f_over_fmsy": "Instantaneous F/Fmsy",
    "age0_spawning": "Share of age 0 that spawns",
    "msy": "MSY",
    "b_msy": "Bmsy",
    "f_msy": "Fmsy",
    "h_msy": "Harvest rate at MSY",
    "b_msy_over_b0": "Bmsy/B0",
    "b0": "Unfished stock B0",
    "r0": "Unfished recruits R0",
    "b_proxy": "Bproxy",
    "f_proxy": "Fproxy",
    "b0_proxy": "Unfished stock at mean recruitment",
    "yield_proxy": "Yield at Fproxy",
    "f01": "F0.1",
    "f_max": "Fmax",
    "spr0": "SPR0",
    "percent_spr": "%SPR",
    "percent_spr_msy": "%SPR at MSY",
    "stochastic_msy": "Stochastic MSY",
    "stochastic_b_msy": "Stochastic Bmsy",
    "stochastic_f_msy": "Stochastic Fmsy",
    "f_msy_eqsim": "Fmsy (EqSim)",
    "f_msy_lower": "Fmsy lower",
    "f_msy_upper": "Fmsy upper",
    "msy_eqsim": "Landings at Fmsy (EqSim)",
    "b_msy_eqsim": "SSB at Fmsy (EqSim)",
    "b_msy_eqsim_q05": "5% point of SSB at Fmsy (EqSim)",
    "f_msy_eqsim_uncapped": "Fmsy (EqSim) before the cap",
    "f_msy_lower_uncapped": "Fmsy lower before the cap",
    "f_msy_upper_uncapped": "Fmsy upper before the cap",
    "f_p05": "Fp.05",
    "f_lim": "Flim",
    "fbar_landings": "Mean F of landings",
    "fbar_discards": "Mean F of discards",
    "landings_at_proxy": "Landings at Fproxy",
    "discards_at_proxy": "Discards at Fproxy",
    "catch_at_proxy": "Catch at Fproxy",
    "f_msy_of_landings": "Fmsy of landings",
    "b_msy_of_landings": "Bmsy of landings",
    "f_max_of_landings": "Fmax of landings",
    "f01_of_landings": "F0.1 of landings",
    "f_pa": "Fpa",
    "b_lim": "Blim",
    "b_pa": "Bpa",
    "b_trigger": "MSY Btrigger",
    "carrying_capacity": "Carrying capacity K",
    "growth_rate": "Intrinsic growth rate r",
    "unfished_recruitment": "Unfished recruits R0",
    "r": "Intrinsic growth rate r",
    "m": "Shape m",
    "q": "Catchability",
    "q_walk": "Drift in catchability",
    "sd": "Observation sd",
    "variance": "Observation variance",
    "f_sd": "Process sd of F",
    "f_rho": "Correlation of F between ages",
    "recruitment_a": "Stock-recruit a",
    "recruitment_b": "Stock-recruit b",
    "recruitment_rho": "Autocorrelation of recruitment",
    "fbar_ages": "Ages of mean F",
}
_SHORT = {"f": "F", "m": "M", "q": "catchability", "cv": "CV", "rho": "correlation"}
_SHORT |= {"ssb": "SSB", "spr": "SPR", "msy": "MSY", "b": "B"}
_VALUES = MODEL_TITLES | {
    "estimate": "estimated",
    "laplace": "maximum likelihood",
    "nuts": "Bayesian (NUTS)",
    "pella_tomlinson": "Pella-Tomlinson",
    "schaefer": "Schaefer",
    "fox": "Fox",
    "beverton_holt": "Beverton-Holt",
    "ricker": "Ricker",
    "random_walk": "random walk",
    "hockey_stick": "hockey stick",
    "smooth_hockey_stick": "smooth hockey stick",
    "ar1": "AR(1)",
    "ssb": "SSB",
}
_CHECKS = {
    "runs": "Runs test",
    "refits": "Failed refits",
    "hindcast": "Hindcast skill",
    "self_test": "Self-test",
    "coverage": "Coverage of the data",
}
CURVES = {"segmented": "Segmented", "ricker": "Ricker", "beverton_holt": "Beverton-Holt"}
_WEIGHTINGS = {"akaike": "Akaike", "aic": "Akaike", "aicc": "AICc", "bayes": "Bayes"}

YIELDS = (
    "msy",
    "stochastic_msy",
    "msy_eqsim",
    "msy_of_landings",
    "yield_proxy",
    "catch_at_proxy",
    "landings_at_proxy",
    "discards_at_proxy",
)
"""The reference points that leave out a bycatch."""

PROXY_AT_NO_F = "proxy at no F"
SHORTFALL_COUNTS = "A catch that cannot be taken counts as overfishing."


def bycatch_fleets(manifest: Mapping[str, Any]) -> list[str]:
    scenarios = manifest["scenarios"].values()
    return list(dict.fromkeys(name for entry in scenarios for name in entry["bycatch_fleets"]))


def of_directed(manifest: Mapping[str, Any]) -> str:
    """What follows the name of a yield, or of a projected or recent catch."""
    return " of the directed fleets" if bycatch_fleets(manifest) else ""


def targets(basis: str) -> tuple[str, str]:
    """The names of the biomass and the fishing level that status is measured against."""
    if basis == "msy":
        return "Bmsy", "Fmsy"
    return ("Bmsy or its proxy", "Fmsy or its proxy") if "msy" in basis else ("Bproxy", "Fproxy")


def joint_basis(bases: Iterable[str]) -> str:
    """What several scenarios or runs are measured against, as one."""
    return " and ".join(
        sorted({target for basis in bases for target in basis.split(" and ") if target})
    )


def quantity_name(name: str, basis: str = "msy") -> str:
    """Of a series, reference point or parameter. What follows a dot is the user's, and is kept."""
    level = re.fullmatch(r"f_spr_([\d.]+)", name)
    if level:
        return f"F{level[1]}%SPR"
    part, of, fleet = name.partition(" of ")
    if of and "." not in part:
        return f"{quantity_name(part, basis)}, {fleet}"
    stem, _, rest = name.partition(".")
    b, f = targets(basis or "msy")
    words = _QUANTITIES[stem].format(b=b, f=f) if stem in _QUANTITIES else heading(stem)
    if rest.isdigit():
        rest = f"{'age' if stem == 'terminal_f' else 'group'} {rest}"
    return f"{words}, {rest}" if rest else words


def heading(name: str) -> str:
    return capital(" ".join(_SHORT.get(word, word) for word in name.split("_")))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def lowered(name: str) -> str:
    """A name within a sentence. SSB and Bmsy keep their capitals."""
    symbol = re.match(r"[A-Z]([A-Z\d/%]|msy|proxy|lim|pa\b|max|\b)", name)
    return name if symbol else name[:1].lower() + name[1:]


def check_name(check: str) -> str:
    return _CHECKS.get(check) or heading(check)


def weighting_name(label: str) -> str:
    return capital(re.sub(r"\w+", lambda word: _WEIGHTINGS.get(word[0], word[0]), label))


def basis_name(basis: str) -> str:
    return basis.replace("msy", "MSY").replace(PROXY_AT_NO_F, "proxy at no directed F")


def setting_name(key: Sequence[str]) -> str:
    """Such as "Index survey: catchability" for `indices.survey.q`."""
    *tables, last = key
    words = "Recruitment" if last == "recruitment" else quantity_name(last)
    if tables[:1] in (["indices"], ["fleets"]) and len(tables) > 1:
        tables = [f"{'index' if tables[0] == 'indices' else 'fleet'} {tables[1]}", *tables[2:]]
    elif tables[:1] == ["data"]:
        tables = [heading(table) for table in tables[1:]]
    else:
        tables = [MODEL_TITLES.get(table) or table.replace("_", " ") for table in tables]
    return capital(f"{', '.join(tables)}: {lowered(words)}") if tables else words


def setting_text(value: Any) -> str:
    """A setting's value, or a prior such as "lognormal (mean 150, CV 1)"."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:.12g}"
    if isinstance(value, list | tuple):
        parts = [f"[{setting_text(v)}]" if isinstance(v, list) else setting_text(v) for v in value]
        return ", ".join(parts) or "none"
    if isinstance(value, dict):
        names = {"cv": "CV", "log_sd": "sd of log"}
        given = {names.get(k, k): v for k, v in value.items() if k != "prior" and v is not None}
        inner = ", ".join(f"{name} {setting_text(entry)}" for name, entry in given.items())
        return f"{value['prior'].replace('_', ' ')} ({inner})" if "prior" in value else inner
    return _VALUES.get(value, str(value))


def listed(names: Sequence[str], most: int = 3) -> str:
    """Such as "a, b and 4 more"."""
    shown = [*names] if len(names) <= most else [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
