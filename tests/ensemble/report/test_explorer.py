"""The explorer in a real browser with no network."""

import re

import pandas as pd
import pytest
from browser import browsed, hover, lines, sections
from helpers import ROOT, column, run_study, value

from shoal.ensemble import load
from shoal.ensemble.report.comparison.runs import Comparison
from shoal.ensemble.report.page.explorer import explorer_data
from shoal.ensemble.report.page.sections import page as page_of
from shoal.ensemble.report.text.summary import percent
from shoal.ensemble.results.columns import COLUMNS

pytestmark = pytest.mark.xdist_group("sam")
POOLED = ["The study's ensemble", "Weighted mean of the scenarios shown"]


def numbers(text):
    return [float(one.replace(",", "")) for one in re.findall(r"\d[\d,.]*", text.split(": ")[1])]


def picture(page, chart):
    return page.evaluate(f"document.getElementById('explorer-{chart}').toDataURL()")


def test_filters_hovers_and_weightings(families):
    results, folder = families
    names, series = list(results.weights["scenario"]), pd.read_csv(folder / "series.csv")
    with browsed(folder / "report.html") as (page, events):
        status = page.locator("#explorer-status")
        for i, row in enumerate(results.weightings.itertuples()):
            page.select_option("#explorer-weighting", index=i)
            said = re.findall(r" is ([^;.]+)", status.inner_text())
            assert said == [percent(p) for p in (row.p_overfished, row.p_overfishing, row.p_green)]
        assert i >= 2
        page.select_option("#explorer-weighting", index=0)

        # The three with SSB cannot be pooled with the production model, so no black line shows.
        page.select_option("#explorer-quantity", label="SSB (t)")
        assert lines(page) == names[:3]
        title, estimate, interval = hover(page, "series", 2, 38)
        keys = {"scenario": "vpa", "run": "base", "quantity": "ssb", "year": 2023}
        assert title == "vpa, 2023" and estimate.startswith("SSB (t): ")
        assert numbers(estimate) == [round(value(series, **keys))]
        limits = [value(series, end, **keys) for end in ("lower", "upper")]
        assert numbers(interval) == pytest.approx(limits, abs=0.5)
        assert estimate in page.inner_text("#explorer-value")
        title, *ratios = hover(page, "kobe", 0, 3)
        keys = {"scenario": "production", "run": "base", "year": 2024}
        known = [value(series, quantity=q, **keys) for q in ("b_over_bmsy", "f_over_fmsy")]
        assert title == "production, 2024"
        assert [numbers(ratio)[0] for ratio in ratios] == pytest.approx(known, rel=1e-5)

        page.select_option("#explorer-quantity", label="B/Bmsy or its proxy")
        assert lines(page) == POOLED + names
        before = [picture(page, chart) for chart in ("series", "kobe", "weights")]
        page.get_by_label("SAM", exact=True).uncheck()
        assert lines(page) == POOLED + names[2:] and status.inner_text().startswith("2 of 4")
        assert all(picture(page, chart) not in before for chart in ("series", "kobe", "weights"))
        weights = column(results.weights, "weight")[2:]
        last = column(series, scenario=names[2:], run="base", quantity="b_over_bmsy", year=2024)
        mean = page.evaluate("Chart.getChart('explorer-series').data.datasets[1].data.at(-1).y")
        assert mean == pytest.approx(weights @ last / weights.sum(), rel=1e-3)
        assert page.locator("#explorer-table tbody tr").count() == 2

        page.select_option("#explorer-colour", label="Model")
        bars = page.evaluate(
            "(d => [d.labels, d.datasets[0].data])(Chart.getChart('explorer-weights').data)"
        )
        assert bars == [["VPA", "production"], pytest.approx(weights / weights.sum())]
        page.locator("#explorer-table td", has_text="vpa").click()
        assert page.evaluate("Chart.getChart('explorer-kobe').data.datasets[1].data.length") == 40
        page.get_by_role("button", name="none").first.click()
        assert lines(page) == POOLED[:1] and "0 of 4" in status.inner_text()
        assert events == [(folder / "report.html").as_uri()]


def test_a_name_that_is_markup_stays_text(linear, tmp_path):
    """A scenario's name is its levels joined by a slash."""
    name, fixed = "</script><b>x", {"linear": {"q": 1.0}}
    grid = {"<!--<script>": {"<": {}}, "__proto__": {"script><b>x": fixed, "constructor": {}}}
    results = run_study(linear(grid=grid, units={"biomass": "10,000 <i>t"}))
    (path := tmp_path / "report.html").write_bytes(page_of(results, {}))
    with browsed(path) as (page, events):
        text = sections(page)
        assert all(name in text[key] for key in ("summary", "explorer", "scenarios", "parameters"))
        title, estimate, _ = hover(page, "series", lines(page).index(name), 5)
        known = column(results.series, scenario=name, quantity="biomass")[5]
        assert title.startswith(f"{name}, ") and name in page.inner_text("#explorer-value")
        assert numbers(estimate) == [
            pytest.approx(known, rel=1e-5),
            pytest.approx(1e4 * known, rel=1e-3),
        ]
        assert page.locator("b, i").count() == 0 and events == [path.as_uri()]

        # The policy lets no other script run.
        page.evaluate(
            "document.body.append(Object.assign(document.createElement('script'), "
            "{textContent: 'window.ran = true'}))"
        )
        assert page.evaluate("window.ran") is None


def test_a_failed_scenario_and_no_ensemble(tmp_path):
    results = load(ROOT / "tests/formats/1")
    known, failed = results.manifest["scenarios"], {"scenario": "other", "status": "boundary"}
    known["other"] = known["base"]
    check = {"scenario": "other", "check": "convergence", "verdict": "fail", "detail": "boundary"}
    results.checks.loc[len(results.checks)] = check
    results.fits.loc[len(results.fits)] = dict(results.fits.iloc[0]) | failed
    results.weights.loc[1] = dict(results.weights.iloc[0]) | failed
    results.weights["weight"] = 0.0
    for name in COLUMNS:
        rows = getattr(results, name)
        setattr(
            results, name, rows[rows["scenario"] != "ensemble"] if "scenario" in rows else rows[:0]
        )
    (path := tmp_path / "report.html").write_bytes(page_of(results, {}))
    with browsed(path) as (page, events):
        assert lines(page) == ["base"] and "other failed" in sections(page)["summary"]
        assert page.inner_text("#explorer-status") == "2 of 2 scenarios shown, with no weight."
        assert page.locator("#explorer-table td.fail[title=boundary]").count() == 1
        assert events == [path.as_uri()]
    said = " ".join(
        Comparison({"none": results, "old": load(ROOT / "tests/formats/1")}).sentences()
    )
    assert "none has no ensemble" in said


def test_monte_carlo_members_are_sorted_by_what_was_drawn(linear):
    inputs = {"linear.q": {"prior": "uniform", "low": 0.5, "high": 2}}
    results = run_study(linear(monte_carlo={"members": 8, "inputs": inputs}))
    data = explorer_data(results)
    drawn = [one["settings"]["linear"]["q"] for one in results.manifest["scenarios"].values()]
    quarters = [one["levels"][0] for one in data["scenarios"]]
    assert data["axes"][0]["name"] == "Linear: catchability"
    assert [quarter for _, quarter in sorted(zip(drawn, quarters, strict=True))] == sorted(
        [0, 1, 2, 3] * 2
    )
