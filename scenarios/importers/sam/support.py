"""Which of the package's settings Shoal has. Any other must be switched off."""

import contextlib
import difflib

from ...errors import InputError
from ...tables.grid import quote
from .config import Config
from .processes import RECRUITMENT

# Settings whose values the translation checks, or that act only through one that is refused.
_TRANSLATED = (
    "minAge maxAge maxAgePlusGroup keyLogFsta keyLogFpar keyQpow keyVarF keyVarLogN keyVarObs "
    "keyCorObs noScaledYears keyScaledYears keyParScaledYA fbarRange fixVarToWeight predVarObsLink "
    "keyXtraSd hockeyStickCurve constRecBreaks keyStockWeightMean keyStockWeightObsVar "
    "keyCatchWeightMean keyCatchWeightObsVar keyMatureMean keyMortalityMean keyMortalityObsVar "
    "seasonFirstYear simFlag resFlag"
)
_OFF = "-1 NA"

# The values that Shoal can follow, and what the others ask for.
_CHOICES = {
    "corFlag": ("0 1 2", "separable or other F processes"),
    "obsCorStruct": ("ID AR US NA", "another structure of correlations"),
    "stockRecruitmentModelCode": (" ".join(map(str, RECRUITMENT)), "this recruitment model"),
    "keyBiomassTreat": ("-1 0 1 2 3 4 5 6 10", "another kind of index"),
    "obsLikelihoodFlag": ("LN", "the additive logistic normal or another likelihood"),
    "fracMixF": ("0", "heavy-tailed steps of F"),
    "fracMixN": ("0", "heavy-tailed process errors"),
    "fracMixObs": ("0", "heavy-tailed observation errors"),
    "stockWeightModel": ("0 1 2", "another process for stock weights"),
    "catchWeightModel": ("0 1 2", "another process for catch weights"),
    "matureModel": ("0 1 2", "another process for maturity"),
    "mortalityModel": ("0 1 2", "another process for natural mortality"),
    "keyVarLogP": ("", "indices of stock components"),
    "logNMeanAssumption": ("0 1 2", "another centre of the process error"),
    "initState": ("0 1", "another start of the states"),
    "recruitmentAutocorrelation": ("0", "that package's form of autocorrelated recruitment"),
    "keyLogFmu": (_OFF, "F that reverts to a mean"),
    "keyLogFrho": (_OFF, "F that reverts to a mean"),
    "keyLogFseason": (_OFF, "seasons"),
    "seasonTimes": ("0 1", "seasons"),
    "isFishingSeason": ("1", "seasons"),
    "seasonFixedEffect": ("0", "seasons"),
    "keyLogFbound_kappa": (_OFF, "bounds on the steps of F"),
    "keyLogFbound_alpha": (_OFF, "bounds on the steps of F"),
    "keyLogFbound_tau": (_OFF, "bounds on the steps of F"),
    "keyLogFboundTAC_kappa": (_OFF, "F that is bounded by a TAC"),
    "keyLogFboundTAC_alpha": (_OFF, "F that is bounded by a TAC"),
    "mortalityModelMeanStructure": (_OFF, "a structure in the mean of M"),
    "keyMortalityCovariate": (_OFF, "covariates of M"),
    "keyMatureObsVar": (_OFF, "precisions of maturity by age"),
    "keyScaleMModel": ("0", "that package's scaling of M"),
    "recVarScaleDegree": ("0", "a variance of recruitment that follows its mean"),
    "fecundityScaling": ("1", "fecundity that is not proportional to weight"),
}


def refuse_unsupported(config: Config) -> None:
    """One error that names every setting that Shoal cannot follow."""
    known = [*_TRANSLATED.split(), *_CHOICES]
    faults: list[InputError] = []
    for name in config.blocks:
        if name not in known:
            close = difflib.get_close_matches(name[:50], known, 1, 0.8)
            remedy = f"Did you mean {close[0]}?" if close else "Remove it if it is switched off."
            faults.append(config.error(name, f"Shoal does not know this setting. {remedy}"))
        elif name in _CHOICES:
            allowed, feature = _CHOICES[name]
            refused = [word for word in config.words(name) if not _is_among(word, allowed)]
            if refused:
                remedy = f"Use {' or '.join(allowed.split())}" if allowed else "Empty it"
                message = f"{quote(refused[0])} asks for {feature}, which Shoal lacks. {remedy}"
                faults.append(config.error(name, f"{message}, if that model will do."))
        if len(faults) == len(_CHOICES):
            break
    if faults:
        raise InputError("\n".join(map(str, faults)))


def _is_among(word: str, allowed: str) -> bool:
    """A number counts by its value, so that 1.0 is 1 and -0 is 0."""
    with contextlib.suppress(ValueError):
        word = repr(float(word) + 0.0).removesuffix(".0")
    return word in allowed.split()
