"""The sentences that the report opens with."""

import re

import pandas as pd
import pytest
from helpers import ROOT, column, value

from shoal.ensemble import load
from shoal.ensemble.report.page.opening import opening
from shoal.ensemble.report.page.sections import page
from shoal.ensemble.report.text.concerns import concerns
from shoal.ensemble.report.text.summary import percent


@pytest.fixture
def old():
    return load(ROOT / "tests/formats/1")


def tonnes(amount):
    return f"{float(f'{amount:.4g}') * 1e4:,.0f} t"


def test_status_trend_and_advice_come_first_in_a_persons_units(old):
    old.manifest["recent_catch"] = 46.42
    text = opening(old)
    assert re.findall("<h3>(.*?)</h3>", text)[:4] == [
        "Status",
        "Trend",
        "Advice",
        "Reasons for caution",
    ]
    then, now = column(old.series, scenario="ensemble", quantity="biomass", year=[2010, 2015])
    draws = old.draws["biomass"].sel(scenario="ensemble")
    rose = float((draws.sel(year=2015) > draws.sel(year=2010)).mean())
    way, chance = ("rose", rose) if now > then else ("fell", 1 - rose)
    assert f"Biomass in 2015 was {tonnes(now)} (95% interval" in text
    assert (
        f"Biomass {way} by {abs(now / then - 1):.0%}, from {tonnes(then)} in 2010 to {tonnes(now)} "
        f"in 2015. The probability that it {way} is {percent(chance)}."
    ) in text
    limit = value(old.catch_limits, "catch", scenario="ensemble", event="overfishing", risk=0.5)
    assert f"within 50% for a constant catch of up to {tonnes(limit)}" in text
    assert "recent catch (464,200 t)" in text and not re.search(r"\d 10,000 t", text)


def test_with_a_bycatch_yields_and_future_catches_are_of_the_directed_fleets(old):
    assert b"directed" not in page(old, {})
    for scenario in old.manifest["scenarios"].values():
        scenario["bycatch_fleets"] = ["shrimp trawl"]
    text = page(old, {}).decode()
    assert "MSY of the directed fleets is" in text and "Bmsy is" in text
    assert "of the recent catch of the directed fleets" in text
    assert "a constant catch of the directed fleets of up to" in text
    assert "leave out the bycatch of shrimp trawl" in text
    assert "A catch that cannot be taken counts as overfishing." in text
    assert any(old.table("management")["Quantity"].str.startswith("MSY of the directed fleets"))
    assert old.figure("projections").axes[2].get_title().endswith("of the directed fleets")


def test_the_manifest_says_whether_the_catch_is_fitted(old):
    assert "The catch was" in opening(old)
    for scenario in old.manifest["scenarios"].values():
        scenario["catch_is_fitted"] = True
    assert "The fitted catch was" in opening(old)


def test_a_target_of_no_fishing_is_put_in_words(old):
    old.status["basis"] = "proxy at no F"
    old.status["f_over_fmsy"] = float("inf")
    text = opening(old)
    assert "fishing was above Fproxy, which is zero." in text
    assert "the target is no directed fishing" in text and "proxy at no directed F" in text
    assert not re.search(r"\binf\b|at no F", text)
    with pytest.raises(KeyError, match="nothing for"):
        old.figure("kobe")


def test_a_trend_has_no_probability_without_uncertainty(old):
    old.series["se"] = float("nan")
    assert "The probability that it" not in opening(old).partition("<h3>Trend")[2]


def test_the_gravest_concern_is_first_and_slight_ones_are_left_out(old):
    names, weights = ["a", "b", "c"], [0.7, 0.29, 0.01]
    old.weights = pd.DataFrame({"scenario": names, "weight": weights})
    rows = [
        ("a", "precision", "warn", "The CV is 0.6"),
        ("b", "retrospective", "fail", "Rho is 0.4"),
        ("c", "runs", "fail", "p = 0.001"),
        ("a", "coverage", "warn", "Not tested: too few"),
    ]
    old.checks = pd.DataFrame(rows, columns=["scenario", "check", "verdict", "detail"])
    status = {"scenario": ["ensemble", *names], "b_over_bmsy": [1.1, 1.2, 0.8, 1.3]}
    old.status = pd.DataFrame(status).assign(year=2015, n_years=1, f_over_fmsy=0.5, basis="msy")
    old.weightings = pd.DataFrame(
        {"weighting": ["akaike", "equal"], "p_overfished": [0.3, 0.6], "p_overfishing": [0, 0.1]}
    )
    pattern, precision, untested, split, weighting, absent = concerns(old)
    assert pattern.endswith("check fails for b (29% of the weight). In b: Rho is 0.4.")
    assert "warns for a (70% of the weight)" in precision and "nothing to judge" in untested
    assert (
        "below Bmsy in 2015" in split and "29% of the weight" in split and "0.80 to 1.30" in split
    )
    assert "30% (weights: Akaike) or 60% (weights: Equal)" in weighting
    assert absent == "Not tested: forecast skill. Set `runs.hindcast`."


def test_the_trend_of_fishing_ends_with_the_catches(old):
    last = old.series["year"].max()
    late = (old.series["quantity"] == "f_over_fmsy") & (old.series["year"] >= last - 1)
    old.series = old.series[~late]
    assert re.search(rf"catch was [^<]* in {last - 2}, against", opening(old))


def test_the_stock_is_given_in_the_measure_of_its_target(old):
    biomass = old.series[old.series["quantity"] == "biomass"]
    old.series = pd.concat([old.series, biomass.assign(quantity="ssb")])
    (scenario,) = old.manifest["scenarios"].values()
    scenario["measures"]["stock"] = "ssb"
    assert "SSB in" in opening(old)
    scenario["measures"]["stock"] = "biomass"
    assert "SSB" not in opening(old)
