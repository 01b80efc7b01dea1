"""No control character of the user's reaches the terminal."""

import io
import sys
import unicodedata

import pytest
import typer
from helpers import copied
from hypothesis import given, settings
from hypothesis import strategies as st

from shoal.ensemble.cli import main
from shoal.ensemble.cli.escapes import escaped, escaping_output
from shoal.ensemble.cli.terminal import console, plain_table

NAME = "サバ\x1b]0;title\x07\x9b2J\r"
SHOWN = r"サバ\x1b]0;title\x07\x9b2J\r"


@settings(derandomize=True, max_examples=50)
@given(st.text(st.characters(max_codepoint=0x17F)))
def test_only_controls_change(text):
    controls = {letter for letter in escaped(text) if unicodedata.category(letter) == "Cc"}
    assert controls <= {"\n", "\t"}
    assert not text.isprintable() or escaped(text) == text


def test_every_way_of_printing_is_covered_and_bold_type_is_kept(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    table = plain_table(NAME)
    table.add_row(NAME)
    with escaping_output():
        print(NAME)
        typer.echo(NAME)
        console().print(table)
        console().print(NAME, style="bold")
    printed = sys.stdout.getvalue()
    assert printed.count(SHOWN) == 5
    assert f"\x1b[1m{SHOWN}" in printed


@pytest.mark.parametrize(("key", "status"), [("name", 0), ("model", 2), ("indices", 2)])
def test_in_a_command(tmp_path, monkeypatch, capsys, key, status):
    path = copied("saury", tmp_path) / "study.toml"
    written = r'"サバ\u001b]0;title\u0007\u009b2J\r"'
    text = path.read_text(encoding="utf-8").replace(f"\n{key} = ", f"\n{key} = {written} # ")
    path.write_text(text, encoding="utf-8")
    monkeypatch.setattr("sys.argv", ["shoal", "check", str(path)])
    with pytest.raises(SystemExit) as ended:
        main()
    assert ended.value.code == status
    assert SHOWN in "".join(capsys.readouterr())
