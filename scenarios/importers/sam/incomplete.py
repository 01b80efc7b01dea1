"""Files of a folder that lack something, and may have been cut short."""

from pathlib import Path

from ...errors import InputError
from ...tables.grid import quote
from ...tables.numbers import is_number
from ...tables.text import read_text
from .config import Config

# In the order of `saveConf`. A setting that acts only through one of these is not among them.
_IN_EVERY_VERSION = (
    "minAge maxAge maxAgePlusGroup keyLogFsta corFlag keyLogFpar keyQpow keyVarF keyVarLogN "
    "keyVarObs obsCorStruct keyCorObs stockRecruitmentModelCode noScaledYears fbarRange "
    "keyBiomassTreat"
)
_IN_LATER_VERSIONS = (
    "obsLikelihoodFlag fixVarToWeight fracMixF fracMixN fracMixObs constRecBreaks predVarObsLink "
    "stockWeightModel catchWeightModel matureModel mortalityModel keyXtraSd logNMeanAssumption "
    "initState"
)
_MAY_BE_EMPTY = ("constRecBreaks", "keyXtraSd")
_ROWS_COMPARED = 3


def check_settings(config: Config) -> list[str]:
    """Refuse a file that `saveConf` began and that stops too soon. List what any other leaves out.

    One that stops among the later settings cannot be told from that of an older version.
    """
    basic, later = _IN_EVERY_VERSION.split(), _IN_LATER_VERSIONS.split()
    given = [name for name in basic + later if _is_given(config, name)]
    last_name, last_block = list(config.blocks.items())[-1]
    stops_early = not {basic[-1], *later} & set(given)
    stops_at_name = last_name in basic + later and last_name not in given
    if config.is_saved and (stops_early or stops_at_name):
        raise InputError(
            f"{config.path}, line {last_block.line}: the file stops at {last_name}, where no file "
            "of saveConf does, so it was cut short. Copy or save it again. If the rest is meant "
            'to take its defaults, delete the line "# Configuration saved".'
        )
    notes = []
    if absent := [name for name in basic if name not in given]:
        notes.append(
            f"{config.path.name} leaves these settings at the package's defaults: "
            f"{', '.join(absent)}. If that is not meant, check that the file is whole."
        )
    if absent := [name for name in later if name not in given]:
        notes.append(
            f"{config.path.name} lacks these settings, so they are switched off: "
            f"{', '.join(absent)}. Older versions of the package do not write them. If yours "
            f"does, check that the file is whole: it ends with {last_name}."
        )
    return notes


def _is_given(config: Config, name: str) -> bool:
    return name in config.blocks and (bool(config.words(name)) or name in _MAY_BE_EMPTY)


def cut_number_notices(path: Path) -> list[str]:
    """A cut within a table's last number leaves every count of rows and columns right."""
    text = read_text(path, lenient=True)
    if text[-1].isspace():
        return []
    rows = [line.replace(",", " ").split() for line in text.split("\n")]
    *above, last = [row[-1] for row in rows if row][-_ROWS_COMPARED - 1 :] or [""]
    if not above or not is_number(last) or any(len(word) <= len(last) for word in above):
        return []
    return [
        f"{path.name} stops without a line end at {quote(last)}, which has fewer digits than the "
        "numbers above it. Check that the file was not cut short."
    ]
