"""Where a reader's remedy is a key of a study's file, an import has a remedy of its own."""

import numpy as np
import pandas as pd
import pytest
from sam_package import FIRST, N_YEARS, write_folder
from typer.testing import CliRunner

from shoal.ensemble.cli import app
from shoal.scenarios.errors import InputError
from shoal.scenarios.importers.sam import import_assessment
from shoal.scenarios.importers.sam.folder import read_folder

SECOND_COLUMN = np.arange(1, N_YEARS + 1)


def stock_with(tmp_path, values, gap=" "):
    """A survey of ages 1 and 2, whose rows have the year, a varying number, and the values."""
    folder = write_folder(tmp_path / "stock", None)
    rows = [["Surveys"], [101], ["Trawl"], [FIRST, FIRST + N_YEARS - 1], [1, 1, 0, 0], [1, 2]]
    rows += [[FIRST + i, second, *values] for i, second in enumerate(SECOND_COLUMN)]
    (folder / "survey.dat").write_text("".join(gap.join(map(str, row)) + "\n" for row in rows))
    return folder


@pytest.mark.parametrize(
    ("after_year", "expected"),
    [
        ("effort", [60 / SECOND_COLUMN, 30 / SECOND_COLUMN]),
        ("first_age", [SECOND_COLUMN, np.full(N_YEARS, 60)]),
    ],
)
def test_an_option_says_what_follows_a_surveys_year(tmp_path, after_year, expected):
    folder = stock_with(tmp_path, [60, 30, 9])
    command = ["import-sam", str(folder), "--out", str(tmp_path / "s.toml")]
    result = CliRunner().invoke(app, [*command, "--after-year", after_year])
    assert result.exit_code == 0, result.output
    survey = pd.read_csv(tmp_path / "s-tables" / "indices.csv")
    by_age = survey.pivot(index="age", columns="year", values="value")
    np.testing.assert_allclose(by_age, expected, rtol=1e-12)


def test_the_refusal_names_the_option(tmp_path):
    with pytest.raises(InputError, match="with --after-year effort or --after-year first_age"):
        import_assessment(stock_with(tmp_path, [60, 30, 9]), tmp_path / "s.toml")


def test_the_notice_names_the_option(tmp_path):
    notes = import_assessment(stock_with(tmp_path, [60, 30]), tmp_path / "s.toml")
    assert any("import again with --after-year first_age" in note for note in notes)


def test_a_saved_fit_takes_no_such_option(tmp_path):
    (tmp_path / "fit.rds").write_bytes(b"X\n")
    with pytest.raises(InputError, match="--after-year is for a folder"):
        import_assessment(tmp_path / "fit.rds", tmp_path / "s.toml", after_year="effort")


def test_an_open_decimal_mark_gets_a_remedy_that_works(tmp_path):
    with pytest.raises(InputError, match=r'"1,250" could be .* add a 0 to it'):
        import_assessment(stock_with(tmp_path, ["1,250", 30], ";"), tmp_path / "s.toml")
    survey = read_folder(stock_with(tmp_path, ["1,2500", 30], ";"), []).fleets[1]
    np.testing.assert_allclose(survey.values[:, 0], 1.25 / SECOND_COLUMN)
