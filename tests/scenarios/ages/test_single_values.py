"""One number in the place of a table by age, and tables that lack a year."""

import pytest
from helpers import asap, blank, copied, edit_table, sam, two_age, vpa

from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import prepare

PRIOR = {"prior": "uniform", "low": 0.3, "high": 0.5}
M_BY_AGE = [0.7, 0.5, 0.42, 0.38, 0.35, 0.33, 0.32]


def drawing(key):
    return {"monte_carlo": {"members": 2, "inputs": {key: PRIOR}}}


@pytest.mark.parametrize(
    ("study", "key"),
    [
        (sam, "weight_at_age"),
        (sam, "maturity_at_age"),
        (vpa, "catch_weight_at_age"),
        (two_age, "weight_at_age"),
    ],
)
def test_a_draw_cannot_flatten_weights_or_maturity(study, key):
    with pytest.raises(InputError, match=rf"monte_carlo\.inputs\.data\.{key}: .*every age.*grid"):
        prepare(study(**drawing(f"data.{key}")))


def test_nor_can_a_profile_or_a_prior():
    with pytest.raises(InputError, match=r"runs\.profile\.weight_at_age: .*every age"):
        prepare(sam(runs={"profile": {"weight_at_age": [0.9, 1.1]}}))
    with pytest.raises(InputError, match=r"data\.weight_at_age\.prior: this is an input"):
        sam(data={"weight_at_age": PRIOR})


@pytest.mark.parametrize(
    ("data", "drawn", "words"),
    [
        ({"natural_mortality": M_BY_AGE}, "natural_mortality", "natural_mortality_scale"),
        ({"weight_at_age": 300}, "weight_at_age", "each value is given to every age"),
        ({"weight_at_age": 300}, "natural_mortality", "every age has the one value 300"),
        ({"natural_mortality": M_BY_AGE}, "natural_mortality_scale", None),
        ({"natural_mortality": [0.4] * 7, "weight_at_age": 1}, "natural_mortality", None),
    ],
)
def test_what_could_be_meant_gets_one_notice(data, drawn, words):
    notices = prepare(sam(data=data, **drawing(f"data.{drawn}"))).notices
    assert [words in notice for notice in notices] == ([True] if words else [])


def test_all_tables_that_lack_a_year_are_named_at_once(tmp_path):
    copied("mackerel-sim-comparison", tmp_path)
    years = prepare(asap(tmp_path)).assessments[0].years
    for name in ("weight_at_age", "maturity_at_age"):
        edit_table(tmp_path / f"{name}.csv", lambda table: table.drop(years[-1]))
    (tmp_path / "other.csv").write_text((tmp_path / "weight_at_age.csv").read_text())
    (tmp_path / "cv.csv").write_text("year,cv\n" + "".join(f"{y},0.2\n" for y in years[:-1]))
    grid = {"weights": {"usual": {}, "other": {"data": {"weight_at_age": "other.csv"}}}}
    with pytest.raises(InputError, match="4 tables lack values") as refusal:
        prepare(asap(tmp_path, grid=grid, asap={"recruitment": {"cv": "cv.csv"}}))
    lines = str(refusal.value).splitlines()[1:]
    for name in ("weight_at_age.csv", "maturity_at_age.csv", "other.csv", "recruitment.cv"):
        (line,) = (line for line in lines if name in line)
        assert f"for {years[-1]}" in line


def test_the_notice_of_a_missing_catch_weight_has_its_year(tmp_path):
    copied("mackerel-sim", tmp_path)
    (tmp_path / "caught.csv").write_text((tmp_path / "weight_at_age.csv").read_text())
    blank(tmp_path / "caught.csv", [2010])
    (notice,) = prepare(sam(tmp_path, data={"catch_weight_at_age": "caught.csv"})).notices
    assert "caught.csv has no value at age 0 in 2010" in notice
