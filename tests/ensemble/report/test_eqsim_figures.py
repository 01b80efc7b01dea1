"""EqSim's figures and table show the numbers of its result tables."""

import numpy as np
import pytest
from artists import altered, band_of, drawn, height, point, shows_line
from eqsim_reference import cpu, curve, plain_stock
from helpers import ROOT

from shoal.ensemble import load
from shoal.ensemble.appraisal.advice.eqsim.points import points_of
from shoal.ensemble.appraisal.advice.eqsim.recruits import (
    bootstrap,
    curve_rows,
    recruit_rows,
    resampled,
)
from shoal.ensemble.appraisal.advice.eqsim.sequence import sequence
from shoal.ensemble.report.selection import Selection
from shoal.ensemble.report.tables.estimates import eqsim_curves as curves
from shoal.ensemble.results.columns import table, where
from shoal.scenarios.schema.eqsim import EqSim


@pytest.fixture(scope="module")
def saved():
    return load(ROOT / "tests/formats/2")


@pytest.fixture(scope="module")
def results(saved):
    """The saved folder, with two small stocks and their EqSim in the place of its scenario."""
    names, random = ["low", "high"], np.random.default_rng(0)
    stocks = [plain_stock(curve("beverton_holt", a, 1, 0.4), 0.4, 0.6) for a in (0.6, 0.7)]
    rows = {"eqsim_runs": [], "reference_points": [], "eqsim_recruits": [], "eqsim_curves": []}
    for name, weights in zip([*names, "ensemble"], ([1, 0], [0, 1], [1, 1]), strict=True):
        runs, own = sequence(stocks, weights, cpu()), {"scenario": name}
        points = points_of(runs, name, []) | {"b_lim": 0.4}
        rows["eqsim_runs"] += [own | {"step": s, "f": x.f} | x.columns for s, x in runs.items()]
        rows["reference_points"] += [
            own | {"quantity": q, "estimate": x} for q, x in points.items()
        ]
    rows["weights"] = [{"scenario": names, "weight": 0.5, "status": "converged"}]
    keys, years = EqSim(given_curve={"kind": "ricker", "a": 2, "b": 0.5, "sd": 0.3}), np.arange(12)
    for name in names:
        pairs = resampled(
            *random.lognormal(0, 0.4, (2, 1, 12)), years >= 0, years != 3, 127, random
        )
        fitted, own = bootstrap(keys, pairs, cpu()), {"scenario": name}
        rows["eqsim_curves"] += [own | row for row in curve_rows(keys, fitted, 11)]
        found = recruit_rows(keys, fitted, pairs, 2000, random, cpu())
        rows["eqsim_recruits"] += [own | row for row in found]
    return altered(saved, **{name: table(name, own) for name, own in rows.items()}), names


def upright(axis, label):
    (((x, same), _),) = drawn(axis, label)
    assert x == same
    return x


def test_recruits(results):
    results, names = results
    for axis, name in zip(results.figure("eqsim_recruits", names).axes, names, strict=True):
        rows = where(results.eqsim_recruits, scenario=name)
        for kind in ("pair", "left_out", "ricker", "simulated"):
            shows_line(axis, kind, where(rows, kind=kind), "recruitment", "ssb")
        spread = where(rows, kind="simulated")[["ssb", "lower", "upper"]].to_numpy().T
        assert band_of(axis) == pytest.approx(spread)
        ssb, median = drawn(axis, "ricker")[0]
        assert median == pytest.approx(2 * ssb * np.exp(-0.5 * ssb))
        assert spread[2] == pytest.approx(median * np.exp(1.645 * 0.3), rel=0.04)
        assert where(rows, kind="left_out")["year"].tolist() == [2003]


@pytest.mark.parametrize("count", [1, 2])
def test_the_long_run(results, count):
    results, names = results
    subject = names[0] if count == 1 else "ensemble"
    axes = results.figure("eqsim_long_run", names[:count]).axes
    for axis, quantity in zip(axes, ("landings", "catch", "ssb", "recruitment"), strict=True):
        for name in (*names[:count], subject):
            rows = where(results.eqsim_runs, scenario=name, step="advice_error")
            shows_line(axis, name, rows, quantity, "f")
        spread = rows[["f", f"{quantity}_q05", f"{quantity}_q95"]].to_numpy().T
        assert band_of(axis) == pytest.approx(spread)
        for mark in ("f_msy_lower", "f_msy_eqsim", "f_msy_upper"):
            assert upright(axis, mark) == point(results, subject, mark)
    assert height(axes[2], "b_lim") == 0.4


def test_risk(results):
    results, names = results
    axes = results.figure("eqsim_risk", names).axes
    for axis, step in zip(axes, ("advice_rule", "advice_error", "no_error"), strict=True):
        for name in (*names, "ensemble"):
            rows = where(results.eqsim_runs, scenario=name, step=step)
            shows_line(axis, name, rows, "p_below_b_lim", "f")
    for axis, mark in ((axes[0], "f_p05"), (axes[2], "f_lim")):
        assert upright(axis, mark) == point(results, "ensemble", mark)
        risk = np.interp(upright(axis, mark), *drawn(axis, "ensemble")[0])
        assert risk == pytest.approx(height(axis, "risk"))


def test_the_table_of_curves(results):
    results, names = results
    found = curves(Selection(results, names))
    assert found[["Curve", "Share", "a", "b"]].to_numpy().tolist() == [["Ricker", 1, 2, 0.5]] * 2


@pytest.mark.parametrize("name", ["eqsim_recruits", "eqsim_long_run", "eqsim_risk"])
def test_results_without_eqsim_have_no_such_figure(saved, name):
    with pytest.raises(KeyError, match="nothing for the figure"):
        saved.figure(name)
