"""The figures of refits and of parameters show the numbers of the results."""

import copy

import numpy as np
import pytest
from artists import (
    altered,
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
from helpers import value
from numpy.testing import assert_allclose
from scipy.stats import spearmanr

from shoal.ensemble.results.columns import table, where

pytestmark = pytest.mark.xdist_group("sam")
CUTS = (1, 2, 3)


@pytest.fixture
def results(families):
    return families[0]


def peel(results, name, quantity, cut, run="retrospective"):
    """In the years that figures show."""
    run = run if cut else "base"
    rows = where(results.series, scenario=name, run=run, quantity=quantity, replicate=cut)
    return rows[rows["year"] > 2006]


def shows_peels(axis, results, name, quantity, run="retrospective"):
    for cut in (0, *CUTS):
        shows_line(axis, cut, peel(results, name, quantity, cut, run))
    shows_band(axis, peel(results, name, quantity, 0))


@pytest.mark.parametrize(
    ("name", "quantities"),
    [
        ("retrospective", ["ssb", "fbar", "recruitment"]),
        ("retrospective_status", ["b_over_bmsy", "f_over_fmsy"]),
    ],
)
def test_peels(results, name, quantities):
    for axis, quantity in zip(results.figure(name, "sam_ar1").axes, quantities, strict=True):
        shows_peels(axis, results, "sam_ar1", quantity)
        rho = value(results.mohn, "rho", scenario="sam_ar1", quantity=quantity)
        assert axis.get_title() == f"sam_ar1: rho {rho:.2f}"


def test_the_differences_of_peels_end_at_mohns_rho(results):
    axes = results.figure("retrospective_differences", "sam_ar1").axes
    for axis, quantity in zip(axes, ["ssb", "fbar"], strict=True):
        whole, ends = peel(results, "sam_ar1", quantity, 0)["estimate"].to_numpy(), []
        for cut in CUTS:
            rows = peel(results, "sam_ar1", quantity, cut)
            ((years, percent),) = drawn(axis, cut)
            shows([years, whole[:-cut] * (1 + percent / 100)], rows)
            ends.append(percent[-1] / 100)
        rho = value(results.mohn, "rho", scenario="sam_ar1", quantity=quantity)
        assert np.mean(ends) == pytest.approx(rho)


def test_each_peel_has_its_own_reference_points(results):
    panels = titled(results.figure("retrospective_levels", ["sam_ar1", "production"]))
    for name, stock, target in (("sam_ar1", "ssb", "b_proxy"), ("production", "biomass", "b_msy")):
        shows_peels(panels[name], results, name, stock)
        assert height(panels[name], "stock 0") == point(results, name, target)
        for cut in (0, *CUTS):
            for kind, ratio in (("stock", "b_over_bmsy"), ("unfished", "depletion")):
                own, share = (peel(results, name, one, cut)["estimate"] for one in (stock, ratio))
                level = height(panels[name], f"{kind} {cut}")
                assert_allclose(own, share * level, rtol=1e-6)


def test_hindcast(results):
    for index, axis in titled(results.figure("hindcast", "vpa")).items():
        rows = where(results.forecasts, scenario="vpa", index=index)
        (line,) = (one for one in axis.lines if one.get_label() == "vpa")
        points = line.get_xydata()
        shows(points[np.isfinite(points[:, 0])].T, rows, "predicted")
        shows(points[line.get_markevery()].T, where(rows, horizon=1), "predicted")
        assert np.isnan(points[:, 0]).sum() == len(CUTS) - 1
        seen = where(results.observations, scenario="vpa", index=index)
        shows_line(axis, "Observed", seen[seen["year"] > 2016], "observed")


def test_hindcast_stock(results):
    rows = where(results.hindcast_series, scenario="sam_ar1")
    axes = results.figure("hindcast_stock", "sam_ar1").axes
    for axis, quantity in zip(axes, ["ssb", "biomass", "recruitment"], strict=True):
        shows_peels(axis, results, "sam_ar1", quantity, "hindcast")
        for cut in CUTS:
            shows_line(axis, f"from {cut}", where(rows, quantity=quantity, peel=cut))


def test_bootstrap(results):
    (axis,) = results.figure("bootstrap", "sam_ar1").axes
    shows_line(axis, "Base fit", base(results, "sam_ar1", "ssb"))
    shows_band(axis, base(results, "sam_ar1", "ssb"))
    refits = where(results.series, scenario="sam_ar1", run="bootstrap", quantity="ssb")
    for points, share in zip(drawn(axis, "Refits"), [0.025, 0.5, 0.975], strict=True):
        shows(points, refits.groupby("year")["estimate"].quantile(share).reset_index())


def test_leave_one_out(results):
    (axis,) = results.figure("leave_one_out", "sam_ar1").axes
    keys = {"scenario": "sam_ar1", "run": "leave_one_out"}
    shows_line(axis, "All indices", base(results, "sam_ar1", "ssb"))
    for index in ("recruit_survey", "acoustic_survey", "egg_survey"):
        replicate = value(results.fits, "replicate", label=index, **keys)
        shows_line(axis, index, where(results.series, quantity="ssb", replicate=replicate, **keys))


def test_profile(results):
    axes = results.figure("profile").axes
    for axis, name in zip(axes, ["natural_mortality", "q.egg_survey"], strict=True):
        for component in ("total", "data: catch"):
            rows = where(results.profile, parameter=name, component=component)
            above = rows["objective"] - rows["objective"].min()
            shows_line(axis, component, rows.assign(above=above), "above", "value")


def test_jitter(results):
    keys = {"scenario": "sam_ar1", "run": "jitter"}
    fits = results.fits.copy()
    fits.loc[where(fits, **keys).index, "objective"] = value(
        fits, "objective", scenario="sam_ar1", run="base"
    ) + np.array([0, 2.5, 7])
    fits.loc[where(fits, **keys).index, "status"] = ["converged", "converged", "failed"]
    (axis,) = altered(results, fits=fits).figure("jitter", "sam_ar1").axes
    shown = {line.get_marker(): line.get_xydata().tolist() for line in axis.lines}
    assert shown == {"o": [[1, 0], [2, 2.5]], "x": [[3, 7]]}


def test_self_test(results):
    own = where(results.self_test, run="self_test")
    bias, coverage = altered(results, self_test=own).figure("self_test", "sam_ar1").axes
    rows = where(own, scenario="sam_ar1", quantity="ssb").dropna(subset="year")
    shows_line(bias, "sam_ar1", rows.assign(estimate=100 * rows["median_bias"]))
    shows_line(coverage, "sam_ar1", rows.assign(estimate=100 * rows["coverage"]))


def test_tuning_leaves_out_a_value_that_lost_peels(results):
    curve = {"value": [0.1, 0.5, 0.9], "rho": [0.4, -0.1, 0.0], "n_peels": [3, 3, 2]}
    rows = table("tuning", [{"scenario": "vpa", "setting": "ridge", **curve, "chosen": [0, 1, 0]}])
    line = altered(results, tuning=rows).figure("tuning").axes[0].lines[0]
    assert_allclose(line.get_xydata().T, [curve["value"], [0.4, -0.1, np.nan]])
    assert line.get_markevery() == [False, True, False]


def test_priors(results):
    axes = results.figure("priors").axes
    for axis, (name, rows) in zip(
        axes, results.priors.groupby("parameter", sort=False), strict=True
    ):
        shows_line(axis, "Prior", rows, "density", "value")
        ((x, y),), values = drawn(axis, "production"), draws(results, name, "production")
        for left, right, density in zip(x[1:-1:2], x[2::2], y[1:-1:2], strict=True):
            share = ((values >= left) & (values < right)).mean()
            assert density * (right - left) == pytest.approx(share)


def parameters(results):
    names = where(results.parameters, scenario="sam_ar1", run="base")["parameter"]
    return [results.draws[name].sel(scenario="sam_ar1").to_numpy() for name in names]


def test_traces(results):
    manifest = copy.deepcopy(results.manifest)
    manifest["scenarios"]["sam_ar1"]["settings"]["method"] = "nuts"
    axes = altered(results, manifest=manifest).figure("traces").axes
    for axis, chains in zip(axes, parameters(results), strict=True):
        assert_allclose([line.get_ydata() for line in axis.lines], chains)


def test_correlations(results):
    (image,) = results.figure("correlations", "sam_ar1").axes[0].images
    expected = spearmanr([one.ravel() for one in parameters(results)], axis=1).statistic
    assert_allclose(image.get_array(), expected, atol=1e-12)
