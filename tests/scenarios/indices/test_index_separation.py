"""Levels in which all rows, or none, have a catch."""

import numpy as np
import pandas as pd
import pytest
from logbooks import logbook, made, said
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit, logit


def with_visitors(rows, catch, count=60):
    """Adds vessels that each have two rows, in the first year and the last."""
    visitors = {
        "vessel": np.repeat([f"W{i}" for i in range(count)], 2),
        "year": [2001, 2004] * count,
    }
    return pd.concat([rows, rows[: 2 * count].assign(catch=catch, **visitors)], ignore_index=True)


def test_a_year_in_which_every_row_has_a_catch(tmp_path):
    rows = logbook()
    rows.loc[(rows["year"] == 2002) & (rows["catch"] == 0), "catch"] = 1.5
    result = made(tmp_path, rows, terms=["year"])
    assert "year 2002 (all of 120), so the logistic estimate there is infinite" in said(result)
    presence = result.models.iloc[1]
    shares = (rows["catch"] > 0).groupby(rows["year"]).mean().drop(2002)
    deviance = -240 * np.sum(shares * np.log(shares) + (1 - shares) * np.log1p(-shares))
    assert presence["status"] == "infinite estimates"
    assert presence["aic"] == pytest.approx(deviance + 8)
    chance = 120.5 / 121
    variance = result.models["sigma2"][0] / 120 + (1 - chance) / (121 * chance)
    assert result.estimates["absolute_se_log"][1] ** 2 == pytest.approx(variance)


def test_a_vessel_that_never_catches(tmp_path):
    rows = logbook()
    rows.loc[rows["vessel"] == "V3", "catch"] = 0
    result = made(tmp_path, rows, terms=["year", "vessel"])
    assert "vessel V3 (none of" in said(result) and "`vessel` V3 had no catch" in said(result)
    without = made(tmp_path, rows[rows["vessel"] != "V3"], terms=["year", "vessel"])
    assert_allclose(result.indices[["value", "cv"]], without.indices[["value", "cv"]], 1e-7)


@pytest.mark.parametrize("other", ["area", "s(sst)"])
def test_many_vessels_that_never_catch_leave_the_trend_alone(tmp_path, other):
    rows, keys = logbook(), {"terms": ["year", "vessel", other]}
    if other != "area":
        keys |= {"knots": {"sst": [8, 11, 13, 15, 18]}, "at": {"sst": 13}}
    result, without = (made(tmp_path, own, **keys) for own in (with_visitors(rows, 0), rows))
    assert_allclose(result.indices[["value", "cv"]], without.indices[["value", "cv"]], 1e-5)
    assert_allclose(result.models["aic"], without.models["aic"] + [0, 2 * 60])


@pytest.mark.parametrize("catch", [0, 2])
def test_the_index_is_where_an_ordinary_fit_is_heading(tmp_path, catch):
    rows = with_visitors(logbook(), catch, 20)
    z = np.hstack([pd.get_dummies(rows["year"]), pd.get_dummies(rows["vessel"], drop_first=True)])
    z, g = z.astype(float), np.zeros(z.shape[1])
    for _ in range(25):  # each of Newton's steps adds 1 to an infinite logit
        chance = expit(z @ g)
        g += np.linalg.solve(z.T * chance * (1 - chance) @ z, z.T @ ((rows["catch"] > 0) - chance))
    caught = rows[rows["catch"] > 0]
    logs = np.log(caught["catch"] / caught["hours"]).groupby(caught["year"]).mean()
    logs += np.log(expit(g[:4, None] + np.append(0, g[4:])).mean(axis=1))
    tables = {"choice": {"by": "aic"}}
    result = made(tmp_path, rows, tables=tables, terms=["year"], presence_terms=["year", "vessel"])
    assert_allclose(result.indices["value"], np.tile(np.exp(logs - logs.mean()), 2), 1e-8)
    assert "chosen: all rows, or none, have a catch" in said(result)


def test_the_error_of_such_a_level_by_finite_differences(tmp_path):
    """Area A gives each year's logit. Area B has a catch in both of its rows, so 2.5 of 3."""
    rows = logbook().assign(area="A")
    both = pd.concat([rows, rows.iloc[[0, 3]].assign(area="B", catch=1.0)])
    caught = both[both["catch"] > 0].groupby("year").size()
    shares = (rows["catch"] > 0).groupby(rows["year"]).mean().to_numpy()

    def effect(years):
        return brentq(lambda b: expit(years[[0, 3]] + b).mean() - 2.5 / 3, -9, 9, xtol=1e-14)

    def logs(x):
        return np.log(expit(x[:4]) + expit(x[:4] + effect(x[:4]) + x[4]))

    x = np.append(logit(shares), 0)
    chances = expit(x[[0, 3]] + effect(x[:4]))
    information = np.append(120 * shares * (1 - shares), 1.5 * chances @ (1 - chances))
    slopes = np.array([logs(x + h) - logs(x - h) for h in 1e-5 * np.eye(5)]).T / 2e-5
    result = made(tmp_path, both, terms=["year"], presence_terms=["year", "area"])
    variance = slopes**2 @ (1 / information) + result.models["sigma2"][0] / caught
    assert_allclose(result.estimates["absolute_se_log"] ** 2, variance, 1e-6)


@pytest.mark.slow
def test_the_error_of_such_a_level_in_a_bootstrap(tmp_path):
    """Five rows that all have a catch count as 5.5 of 6. The positive part has almost no error."""
    rows = logbook(rows=200)
    rows = pd.concat([rows, rows[:5].assign(year=2005, catch=1)])
    rows["catch"] = (rows["catch"] > 0) * rows["hours"] * np.linspace(1, 1.001, len(rows))
    for tables, tolerance in (({}, 1e-4), ({"bootstrap": {"replicates": 200}}, 0.15)):
        last = made(tmp_path, rows, tables=tables, terms=["year"]).estimates.iloc[-1]
        assert last["absolute"] == pytest.approx(1, 2e-3)
        assert last["absolute_se_log"] == pytest.approx(np.sqrt((0.5 / 6) / 5.5), tolerance)


@pytest.mark.parametrize("other", ["sst", "s(sst)"])
def test_levels_that_tell_every_zero_from_a_catch(tmp_path, other):
    rows, keys = logbook(zeros=False), {"terms": ["year"]}
    rows.loc[rows["area"] == "B", "catch"] = 0
    result = made(tmp_path, rows, presence_terms=["year", "area", other], **keys)
    plain = made(tmp_path, rows[rows["area"] != "B"], family="lognormal", **keys)
    assert_allclose(result.estimates["absolute"], plain.estimates["absolute"] * 2 / 3)
    assert (result.indices["cv"] > plain.indices["cv"]).all()
    barren = made(tmp_path, rows, presence_terms=["year", "area"], at={"area": "B"}, **keys)
    assert barren.failed == ["m"] and "all 0 in 2001" in said(barren)
