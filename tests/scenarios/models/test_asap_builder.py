"""ASAP's keys, its defaults for SAM's tables, and what is worked out on the host."""

import dataclasses
import itertools
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, asap, changed, comparison, copied, member_of
from scipy import stats

from shoal.ensemble import InputError, Study
from shoal.ensemble.appraisal.diagnostics.compositions import quantile_residuals
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.engine.optimising.judging import undetermined
from shoal.ensemble.runs.reweighting import Sample
from shoal.kernels.model import COUNT_OFFSET
from shoal.scenarios.preparation.prepare import build_assessment, prepare
from shoal.scenarios.preparation.samples import as_amounts, handed_over
from shoal.scenarios.preparation.simulated import SimulatedLibrary

NAME = "mackerel-sim-comparison"
LOGISTIC = {"late": {"form": "logistic"}}


def fleet(**keys):
    return {"fleets": {"fishery": keys}}


@pytest.mark.parametrize(
    ("patch", "message"),
    [
        (
            fleet(selectivity="lat") | {"selectivity": LOGISTIC},
            "fishery.selectivity: .*mean `late`",
        ),
        (fleet(selectivity={"2010": "late"}) | {"selectivity": LOGISTIC}, "no block covers"),
        ({"selectivity": {"a": {"form": "by_age", "at_age": [1.0]}}}, "1 values for 7 ages"),
        ({"selectivity": {"a": {"form": "by_age", "width": 1}}}, "has no such parameter"),
        (fleet(cv=0), "fishery.cv: it is 0"),
        (fleet(directed=False), "at least one fleet must be directed"),
        (fleet(f_steps={"weight": 2}), "needs a `cv`"),
        ({"fleets": {"a": {}, "b": {}}}, "fleets.a.catch_at_age: this key is required"),
        ({"indices": {"egg_survey": {"q_groups": [0]}}}, "q_groups: unknown key"),
        ({"indices": {"egg_survey": {"sample_size": 30}}}, "it has no ages"),
        ({"indices": {"egg_survey": {"fleet": "trawl"}}}, "no such fleet"),
        ({"data": {"landed_fraction": 0.5}}, "a fleet's `discards`"),
        ({"asap": {"r0": 5, "ssb0": 5}}, "`r0` is set too"),
        ({"asap": {"steepness": {"guess": 0.1}}}, "0.1 is not possible"),
    ],
)
def test_a_wrong_key_is_refused_with_its_place(patch, message):
    with pytest.raises(InputError, match=message):
        member_of(asap(**patch))


def test_a_request_for_new_processes_gets_a_notice():
    notices = prepare(asap(runs={"simulate": "process", "self_test": 2})).notices
    assert any("have only new observations" in notice for notice in notices)


def test_a_survey_by_age_is_a_total_and_a_composition_that_give_the_table_back(tmp_path):
    folder = copied(NAME, tmp_path)
    catch = pd.read_csv(folder / "catch_at_age.csv", index_col="year")
    survey = catch.iloc[5:, 1:5].stack().rename_axis(["year", "age"]).reset_index(name="value")
    survey.assign(index="trawl").to_csv(folder / "survey.csv", index=False)
    study = changed(
        asap(folder), ("indices",), data={"indices": "survey.csv"}, indices={"trawl": {}}
    )
    member = member_of(study)
    source, amounts = as_amounts(member.assessment, np.exp(member.values))
    assert [channel.age for channel in source.channels] == [*range(7), *range(1, 5)]
    np.testing.assert_allclose(amounts[:7], catch.T, rtol=1e-5)
    np.testing.assert_allclose(amounts[7:, 5:], catch.iloc[5:, 1:5].T, rtol=1e-5)
    selectivity = member.assessment.entries["selectivity"][1]
    assert 1.0 in selectivity[1:5] and selectivity[3] == selectivity[4]


def test_totals_may_begin_before_the_ages(tmp_path):
    folder = copied(NAME, tmp_path)
    ages = pd.read_csv(folder / "catch_at_age.csv", index_col="year")
    ages.sum(axis=1).rename("catch").to_csv(folder / "catch.csv")
    ages.iloc[10:].to_csv(folder / "ages.csv")
    keys = asap(folder, **fleet(catch_at_age="ages.csv", catch="catch.csv")).to_dict()
    del keys["data"]["catch_at_age"]
    member = member_of(Study(keys, folder))
    assert list(member.years) == list(ages.index) and member.seen[0].all()
    rows = list(member.assessment.compositions[0].rows)
    assert member.seen[rows].any(0).tolist() == [False] * 10 + [True] * (len(ages) - 10)


def test_simulated_samples_are_handed_over_at_the_other_scenarios_sizes():
    source, target = member_of(asap()), member_of(asap(**fleet(sample_size=30)))
    logs = handed_over(source.assessment, target.assessment, source.values)
    np.testing.assert_allclose(logs, target.values, atol=1e-12)
    shorter = dataclasses.replace(target.assessment, years=target.years[:-1])
    assert handed_over(source.assessment, shorter, source.values) is None


def test_each_model_of_the_example_can_read_what_each_other_simulates():
    prepared = prepare(comparison())
    for source, target in itertools.permutations(prepared.assessments, 2):
        values = np.exp(base_member(source, len(source.free)).values)
        for one in source.compositions:
            shares = values[list(one.rows)] - COUNT_OFFSET
            counts = np.random.default_rng(0).multinomial(8, (shares / shares.sum(0)).T).T
            values[list(one.rows)] = counts * one.sample_size / 8 + COUNT_OFFSET
        values[source.is_catch & ~source.is_count] *= 2
        library = SimulatedLibrary(prepared.library, source, values)
        rebuilt = build_assessment(target.scenario, library, 0)
        np.testing.assert_allclose(rebuilt.catch, (1 + source.is_catch.any()) * source.catch)


def multinomial_sample(true_size, stated_size, n_years=4000):
    random = np.random.default_rng(0)
    expected = random.dirichlet([8, 12, 6, 3, 2], n_years)
    observed = random.multinomial(true_size, expected) / true_size
    sizes = np.full(n_years, float(stated_size))
    return Sample(np.arange(n_years), np.arange(5), sizes, observed.T, expected.T)


def test_franciss_multiplier_recovers_the_true_sample_size():
    assert multinomial_sample(25, 100).multiplier == pytest.approx(0.25, rel=0.07)
    assert np.isnan(multinomial_sample(25, 100, 4).multiplier)


def test_quantile_residuals_are_independent_and_standard_normal():
    residuals = quantile_residuals(multinomial_sample(20, 20), np.random.default_rng(1))
    assert np.isnan(residuals[-1]).all()
    assert stats.kstest(residuals[:-1].ravel(), "norm").statistic < 0.015
    assert np.abs(np.corrcoef(residuals[:-1]) - np.eye(4)).max() < 0.06
    older = multinomial_sample(20, 20)._replace(expected=np.full((5, 4000), 0.2))
    assert quantile_residuals(older, np.random.default_rng(1))[1].mean() > 1


def test_one_parameter_of_each_flat_direction_is_held_and_a_saddle_is_found():
    slopes = np.array([[3.0, 1, 0, 0], [0, 0, 2, 0]])
    flat, falling = undetermined(slopes.T @ slopes, np.ones(4, bool))
    assert flat.tolist() == [False, True, False, True] and falling is None
    flat, falling = undetermined(slopes.T @ slopes, np.array([False, True, True, False]))
    assert not flat.any()
    assert undetermined(np.array([[4.0, 3], [3, 1]]), np.ones(2, bool))[1] == 1


def test_the_manuals_pieces_are_valid():
    page = (ROOT / "docs" / "asap.md").read_text(encoding="utf-8")
    blocks, reweighted = map(tomllib.loads, re.findall("```toml\n(.*?)```", page, re.DOTALL))
    assert "selectivity.late.midpoint" in [
        one.name for one in member_of(asap(**blocks)).assessment.free
    ]
    assert member_of(asap(**reweighted)).assessment.reweighted
