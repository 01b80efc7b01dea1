"""Names keep their letters through an import, whichever code page they were saved in."""

import json
import tomllib
from pathlib import Path

import asap_files
import pytest
from sam_package import write_folder
from typer.testing import CliRunner

from shoal.ensemble.cli import app
from shoal.scenarios.importers.asap.dat_file import DatFile
from shoal.scenarios.importers.sam import rscript
from shoal.scenarios.importers.sam.folder import read_folder

NAMES = [
    ("cp932", "まき網", "春季調査"),
    ("cp932", "漁業", "調査"),
    ("cp932", "沖底", "ｻﾝﾏ調査"),
    ("cp932", "トロール", "表層CPUE"),
    ("gbk", "拖网", "春季调查"),
    ("cp949", "저인망", "봄조사"),
    ("cp950", "拖網", "春季調查"),
    ("cp1251", "Трал", "Съемка"),
    ("cp1251", "ТРАЛ", "СЪЕМКА"),
    ("cp1252", "Trål", "Relevé été"),
    ("cp1252", "Þórður", "Määrää"),
]


def asap_file(folder, page, first, second):
    text = asap_files.text(asap_files.fields())
    text = text.replace("$spring", f"${first}").replace("$young", f"${second}")
    (folder / "input.dat").write_bytes(text.encode(page))
    return folder / "input.dat"


def sam_folder(folder, page, first, second):
    path = write_folder(folder / "stock", None) / "survey.dat"
    path.write_bytes(path.read_text().replace("Spring", first).replace("Eggs", second).encode(page))
    return path.parent


@pytest.mark.parametrize(("page", "first", "second"), NAMES)
def test_the_code_page_is_inferred_and_named(tmp_path, page, first, second):
    dat = DatFile(asap_file(tmp_path, page, first, second))
    assert dat.index_names[::3] == [first, second]
    notes = list(dat.notices)
    fleets = read_folder(sam_folder(tmp_path, page, first, second), notes).fleets
    assert [fleet.name for fleet in fleets[1::2]] == [first, second]
    answer = {"items": [{"names": {"text": [name.encode(page).hex() for name in (first, second)]}}]}
    value = rscript._decoded(Path("fit.rds"), json.dumps(answer).encode(), notes, None)
    assert value.items[0].names == (first, second)
    assert len({note for note in notes if f"read as {page}" in note}) == 3


@pytest.mark.parametrize(
    ("command", "write"), [("import-asap", asap_file), ("import-sam", sam_folder)]
)
def test_an_option_names_any_other_code_page(tmp_path, command, write):
    path = write(tmp_path, "cp1250", "Włok", "Połów")

    def run(out, *options):
        return CliRunner().invoke(app, [command, str(path), "--out", str(tmp_path / out), *options])

    assert run("guessed.toml").exit_code == 0
    assert "import again with --encoding" in (tmp_path / "guessed.toml").read_text("utf-8")
    assert run("named.toml", "--encoding", "cp1250").exit_code == 0
    study = tomllib.loads((tmp_path / "named.toml").read_text("utf-8"))
    assert {"Włok", "Połów"} <= study["indices"].keys()
    assert run("unknown.toml", "--encoding", "polish").exit_code != 0
    assert not (tmp_path / "unknown.toml").exists()
