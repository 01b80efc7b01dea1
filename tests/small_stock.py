"""A small invented stock whose tables a test can edit, for checks that need no fit."""

import numpy as np
import pandas as pd

from shoal.ensemble import Study
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.study.grid import patched

YEARS = range(2001, 2013)
BIOLOGY = ("weight_at_age", "catch_weight_at_age", "maturity_at_age", "natural_mortality")


def tables(oldest=7, seed=1):
    """Every table of an age-structured study, at ages 1 to `oldest`."""
    random, ages = np.random.default_rng(seed), np.arange(1, oldest + 1)
    usual = {
        "catch_at_age": 5000 * 0.7**ages,
        "indices": 80 * 0.7**ages,
        "weight_at_age": 0.3 * ages,
        "catch_weight_at_age": 0.4 * ages,
        "maturity_at_age": np.minimum((ages - 1) * 0.3, 0.9),
        "natural_mortality": 0.2 + 0.3 / ages,
    }
    noise = random.uniform(0.9, 1.1, (len(usual), len(YEARS), oldest))
    index = pd.Index(YEARS, name="year")
    return {
        key: pd.DataFrame(row * own, index, ages)
        for (key, row), own in zip(usual.items(), noise, strict=True)
    }


def prepared(folder, given, model="sam", **patch):
    """The study of these tables. The survey by age is named `indices`, after its file."""
    data = {key: table for key, table in given.items() if not isinstance(table, pd.DataFrame)}
    for key in given.keys() - data.keys():
        by_age = pd.api.types.is_integer_dtype(given[key].columns)
        given[key].add_prefix("age" * by_age).to_csv(folder / f"{key}.csv", float_format="%.15g")
        data[key] = f"{key}.csv"
    keys = {"model": model, "data": data, "indices": {} if "indices" in patch else {"indices": {}}}
    return prepare(Study(patched(keys, patch), folder))


def assessed(folder, given, model="sam", **patch):
    return prepared(folder, given, model, **patch).assessments[0]


def observations(assessment):
    seen = assessment.model.observations
    return np.where(seen.seen, np.exp(seen.value), np.nan)


def said(assessment):
    return "\n".join(assessment.notices)
