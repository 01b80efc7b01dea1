"""Against dense algebra, closed forms and simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from logbooks import logbook, made, recipe, said
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import expit

from shoal.ensemble import make_indices
from shoal.scenarios.indices.design import Design, Matrix
from shoal.scenarios.indices.splines import basis, roughness
from shoal.scenarios.indices.terms import parse_term

LOGNORMAL = {"family": "lognormal"}


def dense(rows):
    """year + area + year:area + sst + sst^2, with the first levels as baselines."""
    years = [rows["year"] == year for year in (2002, 2003, 2004)]
    areas = [rows["area"] == area for area in "BC"]
    both = [year & area for year in years for area in areas]
    sst = rows["sst"] - 13
    return np.column_stack([np.ones(len(rows)), *years, *areas, *both, sst, sst**2]).astype(float)


@pytest.mark.parametrize("seed", range(3))
def test_a_delta_index_and_its_errors_by_brute_force(tmp_path, seed):
    rows = logbook(seed)
    caught = rows[rows["catch"] > 0]
    x, y = dense(caught), np.log(caught["catch"] / caught["hours"])
    b, (squares,), *_ = np.linalg.lstsq(x, y)
    variance, z = squares / (len(y) - len(b)), dense(rows)
    g = optimize.root(lambda g: z.T @ ((rows["catch"] > 0) - expit(z @ g)), 0 * b, tol=1e-13).x
    spread = expit(z @ g) * expit(-z @ g)
    grid = pd.DataFrame(itertools.product(range(2001, 2005), "ABC", [12]))
    cells = dense(grid.set_axis(["year", "area", "sst"], axis=1))

    def logs(b, g):
        return np.log((expit(cells @ g) * np.exp(cells @ b + variance / 2)).reshape(4, 3).mean(1))

    steps = 1e-5 * np.eye(len(b))
    by_b = np.array([logs(b + h, g) - logs(b - h, g) for h in steps]).T / 2e-5
    by_g = np.array([logs(b, g + h) - logs(b, g - h) for h in steps]).T / 2e-5
    covariance = variance * by_b @ np.linalg.inv(x.T @ x) @ by_b.T
    covariance += by_g @ np.linalg.inv(z.T * spread @ z) @ by_g.T
    centring = np.eye(4) - 1 / 4

    terms = ["sst^2", "area:year", "year", "area", "sst"]
    result = made(tmp_path, rows, terms=terms, at={"sst": 12})
    table = result.estimates
    assert_allclose(np.log(table["absolute"]), logs(b, g), atol=1e-8)
    assert_allclose(table["absolute_se_log"] ** 2, np.diag(covariance), 1e-6)
    assert_allclose(np.log(table["value"]), centring @ logs(b, g), atol=1e-8)
    assert_allclose(table["cv"] ** 2, np.expm1(np.diag(centring @ covariance @ centring)), 1e-6)
    assert_allclose(result.steps.query("step == 5")["relative"], table["value"])
    means = y.groupby(caught["year"]).mean() + np.log(
        (rows["catch"] > 0).groupby(rows["year"]).mean()
    )
    assert_allclose(
        np.log(result.steps.query("step == 1")["relative"]), centring @ means, atol=1e-8
    )


def test_effects_are_about_the_mean_of_the_rows(tmp_path):
    rows = logbook(zeros=False)
    y, result = (
        np.log(rows["catch"] / rows["hours"]),
        made(tmp_path, rows, terms=["year"], **LOGNORMAL),
    )
    effects, error = result.effects, np.sqrt(result.models["sigma2"][0] * (1 / 120 - 1 / 480))
    assert_allclose(effects["effect"], y.groupby(rows["year"]).mean() - y.mean())
    assert_allclose(effects["upper"] - effects["effect"], 1.959964 * error)


def test_the_cross_products_are_those_of_the_dense_matrix():
    frame = logbook(rows=90).astype(dict.fromkeys(["year", "area", "vessel"], "category"))
    terms = ["year", "area:sst", "s(sst)", "vessel:area", "hours^2", "year:sst:hours"]
    matrix = Matrix(Design(list(map(parse_term, terms)), frame, {}), frame)
    x, weights = matrix.rows.toarray(), np.random.default_rng(0).normal(size=90)
    assert_allclose(matrix.gram(weights).times(np.eye(x.shape[1])), x.T * weights @ x, atol=1e-12)


def test_a_power_without_its_lower_ones_is_not_centred(tmp_path):
    rows = logbook(zeros=False)
    x = np.column_stack([pd.get_dummies(rows["year"]), rows["sst"] ** 2]).astype(float)
    squares = np.linalg.lstsq(x, np.log(rows["catch"] / rows["hours"]))[1]
    result = made(tmp_path, rows, terms=["year", "sst^2"], **LOGNORMAL)
    assert_allclose(result.models["deviance"], squares)


def test_neither_the_order_of_rows_nor_a_covariates_origin_matters(tmp_path):
    rows, terms = logbook(), ["year", "vessel", "sst", "sst^2", "sst^3"]
    moved = rows.sample(frac=1, random_state=0).assign(sst=lambda t: t["sst"] + 10_000)
    first, second = (made(tmp_path, table, terms=terms).indices for table in (rows, moved))
    assert_allclose(first[["value", "cv"]], second[["value", "cv"]], 1e-7)


def test_splines_are_natural_and_their_penalty_is_the_integral():
    knots, values = np.array([0, 1, 2.5, 3, 7]), np.array([1, -2, 0.5, 4, 1])
    assert_allclose(basis(knots, knots), np.eye(5), atol=1e-12)
    x, step = np.linspace(-2, 9, 22_001, retstep=True)
    second = np.diff(basis(knots, x) @ values, 2) / step**2
    assert np.abs(second[(x[1:-1] < -0.01) | (x[1:-1] > 7.01)]).max() < 1e-6
    assert values @ roughness(knots) @ values == pytest.approx(step * np.sum(second**2), 1e-4)


def test_reml_by_a_dense_search(tmp_path):
    rows, knots = logbook(zeros=False), np.array([7.0, 10, 12, 14, 16, 19])
    y = np.log(rows["catch"] / rows["hours"]).to_numpy()
    x = np.hstack([pd.get_dummies(rows["year"]), basis(knots, rows["sst"].to_numpy())[:, 1:]])
    penalty = np.zeros((9, 9))
    penalty[4:, 4:] = roughness(knots)[1:, 1:]

    def criterion(log):
        total = x.T @ x + np.exp(log) * penalty
        misfit = y @ y - y @ x @ np.linalg.solve(total, x.T @ y)
        return (len(y) - 9 + 4) * np.log(misfit) + np.linalg.slogdet(total)[1] - 4 * log

    best = np.exp(optimize.minimize_scalar(criterion, bounds=(-10, 10)).x)
    keys = {"terms": ["year", "s(sst)"], "knots": {"sst": knots.tolist()}}
    result = made(tmp_path, rows, **keys, **LOGNORMAL)
    assert result.smooths["lambda"].item() == pytest.approx(best, 1e-3)
    degrees = np.trace(np.linalg.solve(x.T @ x + best * penalty, x.T @ x))
    assert result.models["k"].item() == pytest.approx(degrees + 1, 1e-4)


def test_a_held_out_vessel_takes_the_average_effect(tmp_path):
    rows = logbook(zeros=False)
    y, errors = np.log(rows["catch"] / rows["hours"]), []
    for vessel in rows["vessel"].unique():
        kept = rows["vessel"] != vessel
        years, vessels = pd.get_dummies(rows["year"]), pd.get_dummies(rows["vessel"][kept])
        b = np.linalg.lstsq(np.hstack([years[kept], vessels]).astype(float), y[kept])[0]
        errors += list(y[~kept] - years[~kept] @ b[:4] - vessels.mean() @ b[4:])
    tables = {"choice": {"groups": "vessel", "folds": 8}}
    result = made(tmp_path, rows, tables=tables, terms=["year", "vessel"], **LOGNORMAL)
    assert result.models["cv_mse"].item() == pytest.approx(np.mean(np.square(errors)))


@pytest.mark.parametrize("by", ["aic", "bic", "cross_validation"])
def test_each_part_is_chosen_apart(tmp_path, by):
    keys, delta = recipe(tmp_path, logbook(rows=1200)), {"family": "delta_lognormal"}
    rich, poor = {"terms": ["year", "area", "sst"]}, {"terms": ["year"]}
    at = {"at": {"sst": 11}}
    keys["models"] = {
        "a": delta | rich | at | {"presence_terms": ["year"]},
        "b": delta | poor | at | {"presence_terms": ["year", "sst"]},
    }
    result = make_indices(keys | {"choice": {"by": by}})
    assert result.models["chosen"].tolist() == [True, False, False, True]
    keys["models"] = {"both": delta | rich | at | {"presence_terms": ["year", "sst"]}}
    chosen = result.indices.query("index == 'chosen'")
    assert_allclose(chosen[["value", "cv"]], make_indices(keys).indices[["value", "cv"]])


def test_a_bootstrap_of_rows_agrees_with_the_formula_and_is_seeded(tmp_path):
    rows, tables = logbook(), {"bootstrap": {"replicates": 150}}
    formula, drawn = made(tmp_path, rows).indices, made(tmp_path, rows, tables=tables).indices
    assert_allclose(drawn["value"], formula["value"])
    assert_allclose(drawn["cv"], formula["cv"], 0.25)
    few = [{"bootstrap": {"replicates": 20}, "seed": seed} for seed in (1, 1, 2)]
    first, again, other = (made(tmp_path, rows, tables=own).indices["cv"].tolist() for own in few)
    assert first == again != other


def test_a_bootstrap_of_vessels_finds_the_error_that_the_formula_misses(tmp_path):
    rows = logbook(rows=4800, zeros=False, vessels=40, trips=0.6)
    true = np.sqrt((0.6**2 / 40 + 0.75**2 / 1200) * 3 / 4)
    keys = {"terms": ["year", "area", "vessel"], **LOGNORMAL}
    formula = made(tmp_path, rows, **keys)
    tables = {"bootstrap": {"replicates": 100, "groups": "vessel"}}
    drawn = made(tmp_path, rows, tables=tables, **keys)
    assert formula.indices["cv"].mean() < true / 2.5
    assert drawn.indices["cv"].mean() == pytest.approx(true, 0.2)
    assert 'groups = "vessel"' in said(formula) and not drawn.notices


def test_areas_make_a_biomass(tmp_path):
    (tmp_path / "grid.csv").write_text("area,km2\nc,30\nA,10\nB,0\n")
    rows, keys = logbook(), {"grid": {"file": str(tmp_path / "grid.csv"), "area": "km2"}}
    whole = made(tmp_path, rows, efficiency=0.5, **keys)
    a, c = (made(tmp_path, rows, at={"area": area}).estimates["absolute"] for area in "AC")
    assert_allclose(whole.indices["value"], (10 * a + 30 * c) / 0.5)
    assert_allclose(np.log1p(whole.indices["cv"] ** 2), whole.estimates["absolute_se_log"] ** 2)


def test_each_fleet_has_the_index_of_its_own_rows(tmp_path):
    rows = logbook(rows=900)
    rows.loc[rows["area"] == "C", "catch"] *= 1.6 ** (rows["year"] - 2001)
    joint = made(tmp_path, rows, {"fleet": "area"}, terms=["year", "area", "sst"], at={"sst": 13})
    alone = made(tmp_path, rows[rows["area"] == "C"], terms=["year", "sst"], at={"sst": 13})
    assert_allclose(
        joint.by_fleet.query("fleet == 'C'")[["value", "cv"]], alone.indices[["value", "cv"]]
    )
    assert "the fleets disagree" in said(joint)
    assert "disagree" not in said(made(tmp_path, logbook(rows=900), {"fleet": "area"}))


@pytest.mark.slow
def test_intervals_cover_the_truth(tmp_path):
    year = np.arange(4)
    logs = -0.2 * year + np.log(expit(1 - 0.3 * year))
    truth, keys = np.exp(logs - logs.mean()), {"at": {"sst": 13}}
    keys |= {"terms": ["year", "area", "vessel", "s(sst)"], "presence_terms": ["year", "sst"]}
    tables = [made(tmp_path, logbook(seed), **keys).estimates for seed in range(100)]
    covered = [(table["lower"] < truth) & (truth < table["upper"]) for table in tables]
    assert 0.91 < np.mean(covered) < 0.985
