"""The figures of the data, and of the fit to them, show the numbers of the results."""

import numpy as np
import pandas as pd
import pytest
from artists import altered, band_of, base, drawn, shows, shows_band, shows_line, titled
from helpers import ROOT
from numpy.testing import assert_allclose

from shoal.ensemble import load
from shoal.ensemble.report.figures.smoothing import loess
from shoal.ensemble.results.columns import table, where

pytestmark = pytest.mark.xdist_group("sam")
INDICES = ["recruit_survey", "acoustic_survey", "egg_survey"]


@pytest.fixture
def results(families):
    return families[0]


@pytest.fixture(scope="module")
def saury():
    return load(ROOT / "tests/formats/2")


def channels(results, name, of_catch):
    """The rows of each series and age, under its title."""
    rows = where(results.observations, scenario=name)
    if of_catch:
        return {f"catch, age {age}": where(rows, index="catch", age=age) for age in range(7)}
    return {index: where(rows, index=index) for index in INDICES}


def test_several_counts_of_one_year_are_drawn_as_their_sum():
    results = load(ROOT / "tests/formats/1")
    once = results.figure("indices").axes[0].lines[-1].get_ydata()
    results.observations = pd.concat([results.observations] * 2, ignore_index=True)
    assert results.figure("indices").axes[0].lines[-1].get_ydata() == pytest.approx(2 * once)
    assert results.figure("residuals").axes[0].images


def test_data(results):
    (axis,) = results.figure("data", "vpa").axes
    assert [label.get_text() for label in axis.get_yticklabels()] == ["catch", *INDICES]
    values = [base(results, "vpa", "catch").set_index("year")["estimate"]]
    values += [
        rows.set_index("year")["observed"] for rows in channels(results, "vpa", False).values()
    ]
    for bubbles, own in zip(axis.collections, values, strict=True):
        assert_allclose(bubbles.get_offsets()[:, 0], own.index)
        assert_allclose(bubbles.get_sizes(), 4 + 90 * own / own.max())


def test_input_indices(results):
    (axis,) = results.figure("input_indices").axes
    for index, rows in channels(results, "vpa", False).items():
        shows_line(axis, index, rows.assign(estimate=rows["observed"] / rows["observed"].mean()))


def test_catch_by_fleet(saury):
    keys = {"scenario": "base", "quantity": "catch"}
    blocks = [
        keys | {"fleet": "Japan", "year": [2006, 2007, 2008], "value": [20.0, 30.0, 35.0]},
        keys | {"fleet": "China", "year": [2008, 2009], "value": [2.0, 7.0]},
    ]
    (axis,) = altered(saury, catches=table("catches", blocks)).figure("catch_by_fleet").axes
    bars = {
        own.get_label(): [
            np.round(path.get_extents().extents, 9).tolist() for path in own.get_paths()
        ]
        for own in axis.collections
    }
    assert bars["China"] == [[2007.6, 35, 2008.4, 37], [2008.6, 0, 2009.4, 7]]
    assert [bar[3] for bar in bars["Japan"]] == [20, 30, 35]


@pytest.mark.parametrize("name", ["indices", "catch", "catch_at_age"])
def test_observed_and_expected(results, name):
    panels = titled(results.figure(name, ["sam_ar1", "sam_equal"]))
    for one in ("sam_equal", "sam_ar1"):
        for title, rows in (own := channels(results, one, name != "indices")).items():
            shows_line(panels[title], one, rows, "expected")
    assert panels.keys() == own.keys()
    for title, axis in panels.items():
        shows_line(axis, "Observed", own[title], "observed")
        shows_band(axis, own[title])
        assert axis.get_yscale() == ("log" if name == "catch_at_age" else "linear")
        assert axis.get_ylim()[0] < own[title]["observed"].min()
        assert axis.get_ylim()[1] > own[title]["observed"].max()


def test_a_known_catch(results):
    shows_line(results.figure("catch", "vpa").axes[0], "vpa", base(results, "vpa", "catch"))


def test_index_abundance(results):
    rows = where(results.observations, scenario="vpa", index="egg_survey").assign(power=0.6, q=3.0)
    rows["expected"] = 3 * rows["abundance"] ** 0.6
    (axis,) = altered(results, observations=rows).figure("index_abundance", "vpa").axes
    (x, y), points = drawn(axis, "vpa")
    shows(points, rows, "observed", "abundance")
    assert_allclose(y, 3 * x**0.6)
    r2 = np.log(rows[["abundance", "observed"]]).corr().iloc[0, 1] ** 2
    assert axis.texts[0].get_text() == f"Power 0.60, R² {r2:.2f}"
    assert axis.get_xlabel() == "SSB (million t)" and x[-1] == rows["abundance"].max()


def test_catchability_is_drawn_in_the_years_of_its_index(saury):
    walk = base(saury, "base", "depletion").assign(quantity="q_walk.Japan")
    seen = where(saury.observations, index="Japan").head(6)
    changed = altered(saury, series=pd.concat([saury.series, walk]), observations=seen)
    axis = titled(changed.figure("catchability"))["Japan"]
    shows_line(axis, "base", walk.head(6))
    shows_band(axis, walk.head(6))


@pytest.mark.parametrize("name", ["index_residuals", "catch_residuals"])
def test_smoothed_residuals(results, name):
    panels = titled(results.figure(name, "sam_ar1"))
    for title, rows in channels(results, "sam_ar1", name == "catch_residuals").items():
        points, curve = drawn(panels[title], "sam_ar1")
        shows(points, rows, "residual")
        smooth = loess(*points, 0.95)
        assert_allclose(curve, [smooth["year"], smooth["estimate"]])
        assert_allclose(band_of(panels[title]), [smooth[n] for n in ("year", "lower", "upper")])


def shows_cells(axis, rows, column):
    """`rows` are by the name of their row of the heat map."""
    (image,) = axis.images
    first = round(image.get_extent()[0] + 0.5)
    names = [label.get_text() for label in axis.get_yticklabels()]
    assert sorted(names) == sorted(rows)
    for name, cells in zip(names, image.get_array().filled(np.nan), strict=True):
        years = range(first, first + len(cells))
        assert_allclose(cells, rows[name].set_index("year")[column].reindex(years))


def test_residuals(results):
    panels = titled(results.figure("residuals", ["sam_ar1", "vpa"]))
    every = channels(results, "sam_ar1", True) | channels(results, "sam_ar1", False)
    shows_cells(panels["sam_ar1 (one step ahead)"], every, "one_step")
    shows_cells(panels["vpa (plain)"], channels(results, "vpa", False), "standardised")


def test_process_residuals(results):
    axis = titled(results.figure("process_residuals", "sam_ar1"))["sam_ar1"]
    rows = where(results.process_residuals, scenario="sam_ar1")
    shows_cells(axis, dict(list(rows.groupby("process"))), "residual")


@pytest.mark.parametrize(("name", "count"), [("sam_ar1", 14), ("production", 1)])
def test_state_predictions(results, name, count):
    groups = where(results.state_predictions, scenario=name).groupby(
        ["quantity", "age"], sort=False, dropna=False
    )
    axes = results.figure("state_predictions", name).axes
    assert len(axes) == count
    for axis, (_, rows) in zip(axes, groups, strict=True):
        shows_line(axis, "Estimate", rows)
        shows_line(axis, "Predicted", rows, "predicted")
        shows_band(axis, rows)
