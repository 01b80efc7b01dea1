"""The figures of the stock, its status and its future show the numbers of the results."""

import numpy as np
import pytest
from artists import (
    altered,
    band_of,
    base,
    drawn,
    draws,
    height,
    point,
    shows,
    shows_band,
    shows_line,
    titled,
)
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose

from shoal.ensemble.report.text.summary import option_name, percent
from shoal.ensemble.results.columns import where

pytestmark = pytest.mark.xdist_group("sam")
RATIOS = ["b_over_bmsy", "f_over_fmsy"]
SCENARIOS = ["sam_ar1", "sam_equal", "vpa", "production"]


@pytest.fixture
def results(families):
    return families[0]


@pytest.mark.parametrize(
    ("name", "quantities"),
    [
        ("ensemble", ["ssb", "biomass", "fbar", "recruitment"]),
        ("status", RATIOS),
        ("depletion", ["depletion"]),
        ("exploitation_rate", ["harvest_rate"]),
    ],
)
def test_overlaid_series(results, name, quantities):
    for axis, quantity in zip(results.figure(name, "vpa").axes, quantities, strict=True):
        shows_line(axis, "vpa", base(results, "vpa", quantity))
        shows(axis.collections[-1].get_segments()[0].T, base(results, "sam_ar1", quantity))
        if name in ("status", "depletion"):
            shows_line(axis, "ensemble", pooled := base(results, "ensemble", quantity))
            shows_band(axis, pooled)


def test_scenario_panels(results):
    axes = results.figure("scenario_panels", ["vpa", "production"]).axes
    cells = [("vpa", one) for one in ("biomass", "ssb", "recruitment", "harvest_rate")]
    cells += [("production", one) for one in ("biomass", "harvest_rate", *RATIOS)]
    for axis, cell in zip(axes, cells, strict=True):
        shows(axis.lines[0].get_xydata().T, base(results, *cell))
        shows_band(axis, base(results, *cell))
    assert [axis.get_title("left") for axis in axes[::4]] == ["vpa", "production"]


def test_a_group_is_the_mixture_of_its_scenarios(results):
    shares = dict(zip(SCENARIOS, [0.15, 0.0, 0.45, 0.4], strict=True))
    names = results.weights["scenario"]
    groups = np.where(names == "production", "pool", "ages")
    weights = results.weights.assign(weight=names.map(shares), group=groups)
    axes = altered(results, weights=weights).figure("group_panels").axes
    assert axes[0].get_title("left") == "ages: 3 scenarios, weight 0.60"
    years, lower, upper = band_of(axes[1])  # the models differ, so the row has only the ratios
    for values, share in ((lower, 0.025), (axes[1].lines[0].get_ydata(), 0.5), (upper, 0.975)):
        own = results.draws["f_over_fmsy"].sel(year=years)
        below = sum(
            w * (own.sel(scenario=name) < values).mean()
            + w * (own.sel(scenario=name) <= values).mean()
            for name, w in (("sam_ar1", 0.125), ("vpa", 0.375))
        )
        assert below == pytest.approx(share, abs=0.02)
    shows_band(axes[2], base(results, "production", "biomass"))


def test_reference_levels(results):
    axes = results.figure("reference_levels", ["sam_ar1", "production"]).axes
    cells = [
        ("sam_ar1", "ssb", ["b_proxy", "b0_proxy"]),
        ("sam_ar1", "fbar", ["f_proxy"]),
        ("production", "biomass", ["b_msy", "b0"]),
        ("production", "harvest_rate", ["f_msy"]),
    ]
    for axis, (name, quantity, points) in zip(axes, cells, strict=True):
        shows(axis.lines[0].get_xydata().T, base(results, name, quantity))
        shows_band(axis, base(results, name, quantity))
        for one in points:
            assert height(axis, one) == point(results, name, one) < axis.get_ylim()[1]


def test_yearly_reference_points(results):
    quantities = ["percent_spr", "f_over_f01", "f_over_fmsy", "spr0", "depletion", "b_over_bmsy"]
    figure = results.figure("yearly_reference_points", "sam_ar1")
    yearly = where(results.reference_points.dropna(subset="year"), scenario="sam_ar1")
    for axis, quantity in zip(figure.axes, quantities, strict=True):
        shows_line(axis, "sam_ar1", where(yearly, quantity=quantity))
    shows_band(figure.axes[1], where(yearly, quantity="f_over_f01"))
    pairs = (("f_over_f01", "fbar", "f01"), ("b_over_bmsy", "ssb", "b_proxy"))
    for ratio, series, target in (*pairs, ("depletion", "ssb", "b0_proxy")):
        own, level = (where(yearly, quantity=one)["estimate"].to_numpy() for one in (ratio, target))
        assert_allclose(own * level, base(results, "sam_ar1", series)["estimate"], rtol=1e-6)


def has_the_distribution(curve, values):
    x, y = curve
    mass = np.append(0, np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2))
    shares = [0.1, 0.5, 0.9]
    assert mass[-1] == pytest.approx(1, abs=0.01)
    assert_allclose(np.interp(np.quantile(values, shares), x, mass), shares, atol=0.04)


def test_reference_point_densities(results):
    axes = results.figure("reference_point_densities", "production").axes
    for axis, name in zip(axes, ["msy", "b_msy", "f_msy", "b0"], strict=True):
        has_the_distribution(*drawn(axis, "production"), draws(results, name, "production"))


def test_stock_density(results):
    (axis,) = results.figure("stock_density").axes
    assert axis.get_xlabel().endswith("in 2024")  # SSB is not in every model, so it is the ratio
    for name in ("sam_ar1", "production", "ensemble"):
        (curve, mean), values = drawn(axis, name), draws(results, RATIOS[0], name, year=2024)
        has_the_distribution(curve, values)
        assert mean[0] == pytest.approx(values.mean(), rel=1e-5)


def shows_status(axis, results, name, n_years):
    rows = where(results.status, scenario=name, n_years=n_years)
    shows(
        next(x for x in axis.lines if x.get_linestyle() == "-").get_xydata().T, rows, *RATIOS[::-1]
    )
    years = list(range(2025 - n_years, 2025))
    every = [draws(results, one, name, year=years).reshape(-1, n_years).mean(1) for one in RATIOS]
    assert_allclose(*drawn(axis, "Draws"), every, rtol=1e-5)
    (region,) = next(x for x in axis.collections if isinstance(x, ContourSet)).get_paths()
    rings = [
        type(region)(ring).contains_points(np.transpose(every)) for ring in region.to_polygons()
    ]
    assert (np.sum(rings, 0) % 2).mean() == pytest.approx(0.8, abs=0.03)
    for text, colour in zip(axis.texts, ["green", "yellow", "orange", "red"], strict=False):
        assert text.get_text().splitlines()[-1].startswith(percent(rows[f"p_{colour}"].iloc[-1]))
        assert (text.get_position()[0] < 0.5) == (colour in ("yellow", "red"))
        assert (text.get_position()[1] > 0.5) == (colour in ("orange", "red"))


@pytest.mark.parametrize(("name", "n_years"), [("kobe", 1), ("kobe_recent", 3)])
def test_kobe(results, name, n_years):
    (axis,) = results.figure(name).axes
    shows_status(axis, results, "ensemble", n_years)
    for one in SCENARIOS:
        last = where(results.status, scenario=one, n_years=n_years, year=2024)
        shows_line(axis, one, last, *RATIOS[::-1])


def test_kobe_scenarios(results):
    panels = titled(results.figure("kobe_scenarios", ["sam_ar1", "production"]))
    for name in ("sam_ar1", "production"):
        shows_status(panels[f"{name}, 2024"], results, name, 1)


def test_projections(results):
    *axes, green = results.figure("projections").axes
    rows = where(results.projections, scenario="ensemble")
    for i, option in enumerate(rows["option"].unique(), 1):
        for axis, quantity in zip(axes, [*RATIOS, "catch"], strict=True):
            shows_line(
                axis, option_name(option), own := where(rows, option=option, quantity=quantity)
            )
            shows_band(axis, own, i)
            shows_line(axis, "Estimate", base(results, "ensemble", quantity).tail(15))
        risk = where(results.risk, scenario="ensemble", option=option)
        shows_line(green, option_name(option), risk, "p_green")


def test_projected_stock(results):
    panels = titled(results.figure("projected_stock", ["sam_ar1", "production"]))
    for name, quantity, target in (
        ("sam_ar1", "ssb", "b_proxy"),
        ("production", "biomass", "b_msy"),
    ):
        rows = where(results.projections, scenario=name, quantity=quantity)
        for i, option in enumerate(rows["option"].unique(), 1):
            shows_line(panels[name], option_name(option), where(rows, option=option))
            shows_band(panels[name], where(rows, option=option), i)
        assert height(panels[name], target) == point(results, name, target)


def test_weights(results):
    (axis,) = results.figure("weights").axes
    names = [label.get_text() for label in axis.get_yticklabels()]
    shown = dict(zip(names, (bar.get_width() for bar in axis.patches), strict=True))
    assert shown == dict(zip(results.weights["scenario"], results.weights["weight"], strict=True))


def test_variance(results):
    (axis,) = results.figure("variance").axes
    assert len(axis.containers) == results.variance["source"].nunique() == 2
    for bars in axis.containers:
        shares = where(results.variance, source=bars.get_label())["share"]
        assert_allclose([bar.get_width() for bar in bars], 100 * shares)


def test_biomass_and_fishing_at_age(results):
    for name, quantity in (("biomass_at_age", "biomass"), ("fishing_at_age", "fishing_mortality")):
        panels = titled(results.figure(name, ["sam_ar1", "vpa"]))
        assert list(panels) == [f"Age {age}" for age in range(7)]
        for age, axis in enumerate(panels.values()):
            for i, one in enumerate(["sam_ar1", "vpa"]):
                rows = where(results.states, scenario=one, quantity=quantity, age=age)
                shows_line(axis, one, rows)
                shows_band(axis, rows, i)


def test_selectivity(results):
    rows = where(results.states, scenario="vpa", quantity="fishing_mortality")
    f = rows.pivot_table("estimate", "age", "year")
    recent, yearly, _ = results.figure("selectivity", "vpa").axes
    mean = f.loc[:, 2020:].mean(axis=1)
    assert_allclose(*drawn(recent, "vpa"), [range(7), mean / mean.max()])
    assert_allclose(yearly.images[0].get_array(), f / f.max())
    assert list(yearly.images[0].get_extent()) == [1984.5, 2024.5, -0.5, 6.5]
    (axis,) = results.figure("selectivity_by_year", "vpa").axes
    for age, shares in (f / f.sum()).iterrows():
        assert_allclose(*drawn(axis, f"Age {age}"), [f.columns, shares])


def test_selectivity_is_that_of_all_fleets_together(results):
    rows = where(results.states, scenario="vpa", quantity="fishing_mortality")
    names = np.where(rows["age"] < 3, "fishing_mortality of seine", "fishing_mortality of trawl")
    fleets = altered(results, states=rows.assign(quantity=names))
    one, two = (x.figure("selectivity_by_year", "vpa").axes[0] for x in (results, fleets))
    assert_allclose(drawn(one, "Age 1"), drawn(two, "Age 1"))
    assert "Age 3 of trawl" in titled(fleets.figure("fishing_at_age", "vpa"))


def test_stock_recruit(results):
    (axis,) = results.figure("stock_recruit", "vpa").axes
    for points, kind in zip(drawn(axis, "vpa"), ["estimate", "curve"], strict=True):
        shows(points, where(results.stock_recruit, scenario="vpa", kind=kind), "recruitment", "ssb")
