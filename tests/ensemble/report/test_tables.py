"""Each table's numbers are the results', in Python and in the workbook."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import ROOT, column, run_study, saury, value

from shoal.ensemble import InputError, load
from shoal.ensemble.report.page.sections import page
from shoal.ensemble.report.tables import workbook
from shoal.ensemble.report.tables.catalogue import table
from shoal.ensemble.results.columns import where
from shoal.ensemble.results.manifest import prior_records
from shoal.scenarios.preparation.prepare import prepare

pytestmark = pytest.mark.xdist_group("sam")


@pytest.fixture
def results(families):
    return families[0]


@pytest.fixture
def old():
    return load(ROOT / "tests/formats/1")


def test_parameters(results):
    own = table(results, "parameters", ["sam_ar1"]).set_index("Parameter")
    known = where(results.parameters, scenario="sam_ar1", run="base")
    for heading, name in (("Estimate", "estimate"), ("Lower 95%", "lower"), ("Upper 95%", "upper")):
        assert list(own[heading]) == list(known[name])
    assert list(own["CV"]) == list(known["se"] / known["estimate"].abs())
    draws = results.draws["q.egg_survey"].sel(scenario="sam_ar1").to_numpy()
    found = own.loc["Catchability, egg_survey", ["Mean", "10%", "Median", "90%"]]
    assert list(found) == pytest.approx([draws.mean(), *np.quantile(draws, [0.1, 0.5, 0.9])])


def test_a_posteriors_median_is_its_estimate_and_its_cv_is_about_its_mean(old):
    old.manifest["scenarios"]["base"]["settings"]["method"] = "nuts"
    row = table(old, "parameters").set_index("Parameter").loc["Carrying capacity K (10,000 t)"]
    keys = {"scenario": "base", "run": "base", "parameter": "carrying_capacity"}
    mean = float(old.draws["carrying_capacity"].sel(scenario="base").mean())
    assert row["Median"] == value(old.parameters, **keys)
    assert row["CV"] == pytest.approx(value(old.parameters, "se", **keys) / mean)


def test_management(results):
    found = table(results, "management")
    assert list(found.columns[3:]) == ["ensemble", *results.weights["scenario"]]
    for name in found.columns[3:]:
        known = where(results.summary, scenario=name)[["mean", "median", "q10", "q90"]]
        assert sorted(found[name].dropna()) == sorted(known.stack().dropna())
    row = where(found, Quantity="SSB (t)", Years="2022-2024", Statistic="10%")
    keys = {"scenario": "vpa", "quantity": "ssb", "first_year": 2022}
    assert value(row, "vpa") == value(results.summary, "q10", **keys)
    assert row["production"].isna().all()


def test_stock_by_year(results):
    found = table(results, "stock_by_year")
    for name, quantity, heading in [
        ("vpa", "fbar", "Mean F"),
        ("sam_equal", "ssb", "SSB (t)"),
        ("production", "biomass", "Biomass (t)"),
        ("ensemble", "f_over_fmsy", "F/Fmsy or its proxy"),
    ]:
        own = where(found, Scenario=name)
        known = where(results.series, scenario=name, run="base", quantity=quantity)
        assert list(own["Year"]) == list(known["year"])
        assert list(own[heading]) == list(known["estimate"])
        cv = own[f"CV of {heading.removesuffix(' (t)')}"]
        assert list(cv) == list(known["se"] / known["estimate"])


def test_stock_history(results):
    found = table(results, "stock_history", ["vpa"], [1987]).set_index("Quantity")
    ssb = column(results.series, scenario="vpa", run="base", quantity="ssb")
    numbers = column(results.states, scenario="vpa", quantity="numbers").reshape(-1, 40).sum(0)
    for name, known in (("SSB (t)", ssb), ("Total numbers (millions)", numbers)):
        levels = np.array([known.min(), np.median(known), known.max(), known.mean()])
        years = [1985 + known.argmin(), 1985 + known.argmax()]
        expected = [*levels, *years, known[2], 2024, known[-1], *known[-1] / levels]
        assert list(found.loc[name].iloc[1:]) == pytest.approx(expected)
    assert {"1990", "2020"} <= set(table(results, "stock_history"))


def test_reference_points_by_year(results):
    found = table(results, "reference_points_by_year", ["sam_ar1"])
    known = where(results.reference_points, scenario="sam_ar1").dropna(subset="year")
    for quantity, heading in (("f01", "F0.1"), ("percent_spr", "%SPR"), ("f_spr_30", "F30%SPR")):
        assert list(found[heading]) == list(column(known, quantity=quantity))
    assert list(found["Year"]) == list(range(1985, 2025))


def test_risk_by_scenario(results):
    found = where(table(results, "risk_by_scenario"), Scenario="vpa")
    known = where(results.risk, scenario="vpa")
    assert (
        found.iloc[:, 2:-1].to_numpy() == known.iloc[:, 2:11].select_dtypes("number").to_numpy()
    ).all()
    assert found["Option"].iloc[0] == "50% of the recent catch"


def test_assumptions(results):
    found = table(results, "assumptions").set_index("Setting")
    assert list(found.loc["Model"]) == [True, "SAM", "SAM", "VPA", "production"]
    assert list(found.loc["SAM: F correlation"]) == [True, "AR(1)", "equal", "", ""]
    assert list(found.loc["Natural mortality"])[1:] == ["0.4", "0.4", "0.4", ""]
    assert list(found.loc["Indices"]) == [False, *["indices.csv"] * 4]
    assert found["Differs"].is_monotonic_decreasing


def test_priors_are_those_that_were_used(old):
    stated = table(old, "priors").set_index("Parameter")["Prior"]
    assert stated["Production: carrying capacity K"] == "lognormal (mean 150, CV 1)"
    production = {"growth_rate": {"prior": "normal", "mean": 1, "sd": 2, "high": 3}}
    indices = {
        "Japan": {"power": "estimate"},
        "survey": {"q": {"prior": "uniform", "low": 0.5, "high": 2}},
    }
    (one,) = prepare(saury(method="nuts", production=production, indices=indices)).assessments
    old.manifest["scenarios"]["base"]["settings"] = one.scenario.settings.model_dump(
        exclude_none=True
    )
    old.manifest["priors"] = {"base": prior_records(one)}
    found = table(old, "priors").set_index("Parameter")["Prior"]
    assert len(found) == len(one.free)
    assert found["Carrying capacity K (10,000 t)"] == "lognormal (mean 150, CV 1)"
    assert found["Intrinsic growth rate r"] == "normal (mean 1, sd 2), from 0, up to 3"
    assert found["Shape"] == "gamma (shape 2, rate 2)"
    assert found["Process sd"] == "inverse gamma (shape 4, scale 0.1) on the variance"
    assert found["Catchability, survey"] == "uniform (low 0.5, high 2)"
    assert found["Power, Japan"] == "lognormal (median 1, sd of log 1), by default"


def test_indices(results):
    found = where(table(results, "indices"), Scenario="sam_ar1", Index="egg_survey").iloc[0]
    keys = {"scenario": "sam_ar1", "run": "base", "parameter": "sd.egg_survey"}
    known = [value(results.parameters, name, **keys) for name in ("estimate", "lower", "upper")]
    assert list(found.iloc[-3:]) == known
    assert (found["Power"], found["Power differs from 1"]) == (1, "fixed")


def test_indices_that_share_tie_or_group_their_parameters(old):
    settings = old.manifest["scenarios"]["base"]["settings"]
    shared = {"power": "estimate", "power_group": "cpue"}
    settings["indices"] = {
        "Japan": {**shared, "sd": "estimate"},
        "Russia": {**shared, "variance_of": "Japan", "variance_ratio": 4.0},
        "Chinese_Taipei": {"power": "estimate", "sd": "estimate", "variance": 0.09},
        "survey": {"ages": [1, 4], "power": [0.5, "estimate"], "power_groups": [0, 1, 1, 1]}
        | {"sd": "estimate", "sd_groups": [0, 0, 0, 1]},
    }
    settings[settings["model"]] = {
        "parameters": {"sd.survey.0": {"value": 0.7}, "sd.survey.1": {"same_as": "sd.Japan"}}
    }
    old.observations["age"] = np.where(old.observations["index"] == "survey", 1, None)
    rows = {
        "power.cpue": (0.6, 0.4, 0.9),
        "power.Chinese_Taipei": (1.2, 0.9, 1.6),
        "power.survey.1": (1.5, 1.1, 2.0),
        "sd.Japan": (0.2, 0.1, 0.4),
    }
    old.parameters = pd.DataFrame(rows.values(), columns=["estimate", "lower", "upper"]).assign(
        scenario="base", run="base", parameter=list(rows)
    )
    found = table(old, "indices")[["Index", "Ages", "Power", "Power differs from 1", "Sd"]]
    assert list(found.itertuples(index=False, name=None)) == [
        ("Japan", "", 0.6, "yes: hyperstable", 0.2),
        ("Russia", "", 0.6, "yes: hyperstable", 0.4),
        ("Chinese_Taipei", "", 1.2, "no", 0.3),
        ("survey", "1", 0.5, "fixed", 0.7),
        ("survey", "2-3", 1.5, "yes: hyperdepleted", 0.7),
        ("survey", "4", 1.5, "yes: hyperdepleted", 0.2),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["parameter"], "no table 'parameter'. Use one of: parameters"),
        (["parameters", ["nobody"]], "No scenario is named 'nobody'"),
        (["reference_points_by_year"], "nothing for the table"),
        (["stock_history", None, [1900]], "no stock in 1900"),
        (["priors", None, [2010]], "takes no years"),
    ],
)
def test_a_table_that_cannot_be_had(old, arguments, message):
    with pytest.raises(KeyError, match=message):
        table(old, *arguments)


def test_the_workbook_holds_every_table(old, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 400)
    workbook.write_workbook(old, path := tmp_path / "new/tables.xlsx")
    sheets = pd.read_excel(path, None)
    assert list(sheets["contents"]["Sheet"]) == list(sheets)[1:]
    assert {"assumptions", "risk_by_scenario", "fits.csv"} <= set(sheets)
    for name in ("parameters", "management", "stock_by_year", "stock_history", "indices", "priors"):
        known = table(old, name).select_dtypes("number")
        assert len(sheets[name]) == len(known)
        np.testing.assert_allclose(sheets[name][known.columns].to_numpy(float), known, rtol=1e-14)
    parts = [sheet["estimate"] for name, sheet in sheets.items() if name.startswith("series.csv")]
    assert len(parts) > 1 and list(pd.concat(parts)) == pytest.approx(list(old.series["estimate"]))
    for bad, message in (
        (tmp_path / "tables.csv", "ends in .xlsx"),
        (path / "a.xlsx", "cannot be"),
    ):
        with pytest.raises(InputError, match=message):
            workbook.write_workbook(old, bad)


def test_names_stay_text_in_the_workbook_and_may_be_those_of_headings(linear, tmp_path):
    names = ["=1+1", "#NAME?", "0.40", "Setting", "Differs"]
    results = run_study(linear(grid={"name": {name: {} for name in names}}))
    results.checks.loc[0, "detail"] = "a bell \a"
    workbook.write_workbook(results, path := tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(path)
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} <= {"s", "n", "b"}
    assert [cell.value for cell in book["assumptions"][1]] == ["Setting", "Differs", *names]
    assert [cell.value for cell in book["weights.csv"]["A"]][1:] == names
    assert "a bell \\x07" in {cell.value for cell in cells}
    assert b"<th>Differs</th><th>=1+1</th>" in page(results, {})
