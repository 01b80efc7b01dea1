"""Which settings of `model.cfg` Shoal has. Any other must be switched off."""

import contextlib
import difflib
from collections.abc import Callable

from ...errors import InputError
from ...tables.grid import quote
from .config import Config

# Settings whose values the translation checks.
_TRANSLATED = (
    "minAge maxAge maxAgePlusGroup keyLogFsta keyLogFpar keyQpow keyVarF keyVarLogN keyVarObs "
    "keyCorObs noScaledYears keyScaledYears keyParScaledYA fbarRange"
)
# Settings that act only through an option that is refused below.
_DORMANT = (
    "hockeyStickCurve keyStockWeightMean keyStockWeightObsVar keyCatchWeightMean "
    "keyCatchWeightObsVar keyMatureMean keyMortalityMean keyMortalityObsVar seasonFirstYear "
    "constRecBreaks"
)
_OFF = "-1 NA"

# The values that Shoal can follow, and what the others ask for.
_CHOICES = {
    "corFlag": ("0 1 2", "separable or other F processes"),
    "obsCorStruct": ("ID AR", "unstructured covariances"),
    "stockRecruitmentModelCode": ("0 1 2 3", "this recruitment model"),
    "keyBiomassTreat": ("-1 0 5 6", "indices of catch, landings, fishable biomass or Fbar"),
    "obsLikelihoodFlag": ("LN", "likelihoods other than the lognormal"),
    "fixVarToWeight": ("0", "variances supplied with the observations"),
    "fracMixF": ("0", "heavy-tailed steps of F"),
    "fracMixN": ("0", "heavy-tailed process errors"),
    "fracMixObs": ("0", "heavy-tailed observation errors"),
    "predVarObsLink": (_OFF, "variances that follow the prediction"),
    "stockWeightModel": ("0", "a process for stock weights"),
    "catchWeightModel": ("0", "a process for catch weights"),
    "matureModel": ("0", "a process for maturity"),
    "mortalityModel": ("0", "a process for natural mortality"),
    "keyXtraSd": ("", "extra variance for chosen observations"),
    "keyVarLogP": ("", "indices of stock components"),
    "logNMeanAssumption": ("0", "a process for the mean or mode of numbers"),
    "initState": ("0", "parameters for the first year's states"),
    "recruitmentAutocorrelation": ("0", "that package's form of autocorrelated recruitment"),
    "keyLogFmu": (_OFF, "F that reverts to a mean"),
    "keyLogFrho": (_OFF, "F that reverts to a mean"),
    "keyLogFseason": (_OFF, "seasons"),
    "seasonTimes": ("0 1", "seasons"),
    "isFishingSeason": ("1", "seasons"),
    "seasonFixedEffect": ("0", "seasons"),
}


def refuse_unsupported(config: Config) -> None:
    """One error that names every setting that Shoal cannot follow."""
    known = [*_TRANSLATED.split(), *_DORMANT.split(), *_CHOICES]
    faults: list[InputError] = []
    for name in config.blocks:
        if name not in known:
            close = difflib.get_close_matches(name[:50], known, 1, 0.8)
            remedy = f"Did you mean {close[0]}?" if close else "Remove it if it is switched off."
            faults.append(config.error(name, f"Shoal does not know this setting. {remedy}"))
        elif name in _CHOICES:
            allowed, feature = _CHOICES[name]
            if (word := next(filter(_outside(allowed), config.words(name)), None)) is not None:
                remedy = f"Use {' or '.join(allowed.split())}" if allowed else "Empty it"
                message = f"{quote(word)} asks for {feature}, which Shoal lacks. {remedy}"
                faults.append(config.error(name, f"{message}, if that model will do."))
        if len(faults) == len(_CHOICES):
            break
    if faults:
        raise InputError("\n".join(map(str, faults)))


def _outside(allowed: str) -> Callable[[str], bool]:
    def is_outside(word: str) -> bool:
        with contextlib.suppress(ValueError):
            word = repr(float(word) + 0.0).removesuffix(".0")
        return word not in allowed.split()

    return is_outside
