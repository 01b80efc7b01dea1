"""The widest factor is absorbed, and the numbers are those of dense algebra."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logbooks import logbook, recipe
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

from shoal.ensemble import make_indices
from shoal.scenarios.indices.design import Design, Matrix
from shoal.scenarios.indices.regression import Regression
from shoal.scenarios.indices.separation import SeparatedRegression, find_separation
from shoal.scenarios.indices.terms import parse_term

TERMS = ["year", "area", "vessel", "fleet", "year:area", "area:sst", "sst", "vessel:area"]


def matrix_of(rows, terms):
    frame = rows.assign(fleet=rows["vessel"] < "V3")
    frame = frame.astype(
        dict.fromkeys({"year", "area", "vessel", "fleet", "cell"} & {*frame}, "category")
    )
    return Matrix(Design([parse_term(term) for term in terms], frame, {}), frame), frame


def check_covariance(fit, expected):
    """`expected` is any covariance of the coefficients that gives the rows' own."""
    x = fit.matrix.rows[np.flatnonzero(fit.weights)]
    assert_allclose(fit.covariance.of(x.toarray()), x @ (x @ expected).T, atol=1e-7)
    identity = np.eye(x.shape[1])
    centre = np.linspace(0, 0.1, x.shape[1])
    variances = fit.covariance.variances(sparse.csr_array(identity), centre)
    assert_allclose(variances, np.diag(fit.covariance.of(identity - centre)), atol=1e-7)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.lists(st.sampled_from(TERMS), unique=True, max_size=5))
def test_least_squares_with_nested_terms_and_levels_without_rows(seed, terms):
    rows = logbook(seed, 240, zeros=False, vessels=30)
    matrix, _ = matrix_of(rows, terms)
    y = np.log(rows["catch"].to_numpy())
    weights = np.random.default_rng(seed).poisson(1.5, 240) * (rows["vessel"] != "V1").to_numpy(
        float
    )
    fit = Regression(matrix, y, weights, False)
    x = matrix.rows.toarray()
    inverse = np.linalg.pinv(x.T * weights @ x, 1e-11, hermitian=True)
    fitted = x @ inverse @ x.T @ (weights * y)
    assert fit.rank == np.linalg.matrix_rank(x[weights > 0])
    assert_allclose((x @ fit.coefficients)[weights > 0], fitted[weights > 0], atol=1e-8)
    check_covariance(fit, inverse * (weights @ (y - fitted) ** 2) / (weights.sum() - fit.rank))


def test_two_wide_factors_whose_table_is_mostly_empty():
    rows = logbook(1, 900, zeros=False, vessels=300)
    rows["cell"] = np.random.default_rng(0).integers(200, size=900)
    matrix, _ = matrix_of(rows, ["year", "vessel", "cell"])
    assert sparse.issparse(matrix.gram(np.ones(900)).cross)
    fit = Regression(matrix, np.log(rows["catch"].to_numpy()), np.ones(900), False)
    x = matrix.rows.toarray()
    inverse = np.linalg.pinv(x.T @ x, 1e-11, hermitian=True)
    assert_allclose(x @ fit.coefficients, x @ inverse @ x.T @ fit.response, atol=1e-8)
    check_covariance(fit, fit.variance * inverse)


@pytest.mark.parametrize("seed", range(3))
def test_the_covariance_with_separated_vessels_and_a_separated_year(seed):
    rows = logbook(seed, 400, vessels=40)
    matrix, frame = matrix_of(rows, ["year", "vessel", "fleet"])
    caught = ((rows["catch"] > 0) | (rows["year"] == 2002) | (rows["vessel"] == "V7")).to_numpy(
        float
    )
    factors = [(block, place, block.entries(frame)[0][:, 0]) for block, place in matrix.design]
    separation = find_separation(factors, matrix.design.width, caught, np.ones(400))
    fit = SeparatedRegression(matrix, caught, np.ones(400), separation)

    x = matrix.rows.toarray()
    is_other = separation.extra == 0
    chance = expit(x @ fit.coefficients)
    spread = fit.weights * chance * (1 - chance)
    information = x.T * spread @ x
    others = np.linalg.pinv(x.T * (spread * is_other) @ x, 1e-11, hermitian=True)
    basis = np.linalg.svd(x[is_other])[2][np.linalg.matrix_rank(x[is_other]) :].T
    own = basis @ np.linalg.pinv(basis.T @ information @ basis, 1e-11, hermitian=True) @ basis.T
    passed = np.eye(len(own)) - own @ information
    assert_allclose(x.T @ (is_other * (caught - chance)), 0, atol=1e-7)
    assert_allclose(basis.T @ x.T @ (fit.weights * (fit.response - chance)), 0, atol=1e-7)
    check_covariance(fit, passed @ others @ passed.T + own)


@pytest.mark.slow
def test_memory_follows_the_rows_and_not_the_square_of_the_vessels(tmp_path):
    rows = logbook(0, 30_000, zeros=False, vessels=10_000)
    keys = recipe(tmp_path, rows, family="lognormal", terms=["year", "vessel"])
    try:
        result = make_indices(keys, progress=lambda _: tracemalloc.start())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 80e6  # a tenth of one dense X'X
    table = pd.get_dummies(rows["year"], drop_first=True, dtype=float)
    table["y"] = np.log(rows["catch"] / rows["hours"])
    within = table - table.groupby(rows["vessel"]).transform("mean")
    effects = np.linalg.lstsq(within.drop(columns="y"), within["y"])[0]
    values = result.indices["value"].to_numpy()
    assert_allclose(np.log(values[1:] / values[0]), effects)
