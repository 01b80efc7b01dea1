"""A file of a SAM folder that is cut short is refused, or what it lacks is listed."""

import pytest
from sam_package import (
    DEFAULTS,
    WEIGHTS,
    config_text,
    imported,
    refusal,
    write_folder,
    write_rows,
)

from shoal.scenarios.errors import InputError
from shoal.scenarios.importers.sam.config import read_config
from shoal.scenarios.importers.sam.folder import check_settings, read_folder

OLDEST = DEFAULTS | {"obsLikelihoodFlag": ["LN"] * 4, "fixVarToWeight": 0}
LATER = {"fracMixF": 0, "fracMixN": 0, "fracMixObs": [0] * 4, "constRecBreaks": []}
LATER |= {"predVarObsLink": [[-1] * 5] * 4, "stockWeightModel": 0, "catchWeightModel": 0}
LATER |= {"matureModel": 0, "mortalityModel": 0, "keyXtraSd": []}
LATER |= {"logNMeanAssumption": [0, 0], "initState": 0}


def saved(config):
    return f"# Configuration saved: Mon Mar  2 10:00:00 2020\n{config_text(config)}"


def notes_on(folder):
    notes = []
    read_folder(folder, notes)
    return " ".join(notes)


def test_no_cut_of_a_saved_configuration_passes_in_silence(tmp_path):
    text, path = saved(OLDEST | LATER), tmp_path / "model.cfg"
    path.write_text(text)
    assert check_settings(read_config(path)) == []
    for length in range(1, len(text.rstrip())):
        path.write_text(text[:length])
        try:
            notes = " ".join(check_settings(read_config(path)))
        except InputError:
            continue
        assert length > text.index("$keyBiomassTreat")
        lost = [name for name in OLDEST | LATER if f"${name}" not in text[:length]]
        assert lost and all(name in notes for name in lost)


def test_a_cut_configuration_is_refused_and_an_older_one_imports(tmp_path):
    folder, text = write_folder(tmp_path / "stock", None), saved(OLDEST)
    (folder / "model.cfg").write_text(text[: text.index("$keyVarObs")])
    assert "the file stops at keyVarLogN" in refusal(folder)
    (folder / "model.cfg").write_text(text)
    (note,) = [note for note in imported(folder)[0] if "model.cfg" in note]
    assert f"switched off: {', '.join(LATER)}. Older versions" in note
    assert note in (tmp_path / "studies/stock.toml").read_text("utf-8")


def test_a_configuration_written_by_hand_has_its_defaults_listed(tmp_path):
    config = {key: value for key, value in DEFAULTS.items() if key not in ("corFlag", "keyVarF")}
    notes = notes_on(write_folder(tmp_path, config | {"keyBiomassTreat": []}))
    assert "defaults: corFlag, keyVarF, keyBiomassTreat. " in notes


@pytest.mark.parametrize("name", ["cn.dat", "nm.dat", "survey.dat"])
def test_a_table_that_is_cut_in_its_last_number(tmp_path, name):
    path = write_folder(tmp_path, DEFAULTS) / name
    text = path.read_text().rstrip()
    path.write_text(text)
    assert "cut short" not in notes_on(tmp_path)
    path.write_text(text[:-3])
    assert f"{name} stops without a line end" in notes_on(tmp_path)


def test_surveys_weights_and_held_parameters_that_are_lost(tmp_path):
    write_rows(write_folder(tmp_path, None), weights=WEIGHTS[3:-2], fixed=[])
    notes = notes_on(tmp_path)
    assert 'no weight for 2 of the 9 values of "Eggs", in 2007, 2008' in notes
    assert "fixed.csv has only its headings" in notes
    (tmp_path / "weights.csv").unlink()
    text = (tmp_path / "survey.dat").read_text()
    (tmp_path / "survey.dat").write_text(text[: text.index("Eggs")])
    assert "Is one missing?" in notes_on(tmp_path)
