"""A survey, and the sampling of its ages, go on in the loop as often as they have been run."""

import re

import numpy as np
import pytest
from closed_loops import asap, fitted, inputs, looped, paths, pool_study
from helpers import blank, changed, copied, sam, vpa
from hypothesis import example, given, settings
from hypothesis import strategies as st

from shoal.ensemble import InputError
from shoal.ensemble.evaluation.extending import extended
from shoal.ensemble.evaluation.procedures import kernel_rule
from shoal.kernels.evaluation.rules import Perceived
from shoal.kernels.laplace.status import Status
from shoal.scenarios.preparation.monitored import Monitored, RealData
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.preparation.schedules import Schedule
from shoal.scenarios.schema.harvest_rules import HarvestRule

LATEST = {"estimator": "empirical", "rule": {"kind": "index_rate", "index": "survey", "ratio": 0.2}}
FULL = {"estimator": "full", "rule": {"kind": "ices", "f": 0.3, "trigger": 300000}}
TABLE = {"years": 6, "replicates": 8, "first_tac": 300000}


def surveyed_in(folder, years, procedure=LATEST, **evaluation):
    """The first simulated year is 2021, and the last 2031."""
    study = pool_study(folder, evaluation=evaluation, procedures={"one": procedure})
    blank(folder / "index.csv", [year for year in range(2000, 2022) if year not in years])
    return changed(study)


def monitored(study):
    prepared = prepare(study)
    table = prepared.evaluation
    longer = extended(prepared.assessments[0], prepared.library, table.n_steps)
    notices = [notice for notice in prepared.notices if "evaluation" in notice]
    return Monitored(longer, table, prepared.procedures["one"]), notices


def new_years(reader, row):
    return (reader.assessment.years.start + np.flatnonzero(reader.simulated[row])).tolist()


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.integers(1, 10), min_size=1, max_size=5), st.lists(st.integers(1, 9), max_size=5)
)
@example([2, 1, 1, 1], [])
def test_a_cycle_goes_on_whatever_came_before_it(cycle, before):
    places = np.cumsum([0, *before, *cycle * 6]).tolist()
    n_new = 3 * len(cycle)
    schedule = Schedule.of(places[:-n_new])
    assert schedule.is_regular and schedule.until(places[-1] + 1) == places[-n_new:]


@pytest.mark.parametrize(
    ("real", "keys", "new", "lag", "notice"),
    [
        (range(2000, 2021), {}, range(2021, 2032), 1, None),
        (range(2001, 2022, 2), {}, range(2023, 2032, 2), 0, "one year in 2, the next in 2023"),
        (range(2000, 2021, 2), {}, range(2022, 2032, 2), 1, "keeps its schedule"),
        (range(2000, 2019, 3), {}, range(2021, 2032, 3), 1, "one year in 3"),
        (range(2000, 2019, 2), {}, range(2020, 2032, 2), 2, "the next in 2020"),
        ([*range(2000, 2019), 2020], {}, range(2021, 2032), 1, "no regular .* every year"),
        ([2003, 2007, 2010, 2012, 2016, 2019], {}, range(2022, 2032, 3), 1, "no regular"),
        (range(2000, 2019, 3), {"index_interval": {"survey": 1}}, range(2021, 2032), 1, None),
        (range(2000, 2021), {"index_interval": {"survey": 4}}, [2024, 2028], 1, None),
        (range(2000, 2011), {"index_interval": {"survey": 5}}, [2021, 2026, 2031], 1, None),
    ],
)
def test_the_years_of_a_surveys_new_values(tmp_path, real, keys, new, lag, notice):
    reader, notices = monitored(surveyed_in(tmp_path, real, **keys))
    assert new_years(reader, 0) == list(new) and reader.lags["survey"] == lag
    assert len(notices) == bool(notice)
    if notice:
        assert re.search(notice, notices[0])


def test_an_ended_survey_has_a_notice_and_a_procedure_may_revive_it(tmp_path):
    reader, (notice,) = monitored(surveyed_in(tmp_path, range(2000, 2015, 2), FULL))
    assert not new_years(reader, 0) and "`survey` has had no value since 2014" in notice
    revived = FULL | {"index_interval": {"survey": 6}}
    study = surveyed_in(tmp_path, range(2000, 2015, 2), revived)
    reader, notices = monitored(study)
    assert new_years(reader, 0) == [2021, 2027]
    assert not notices and "no index is annual" in prepare(study).notices[-1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"index_interval": {"surve": 2}}, "Did you mean `survey`"),
        ({"index_interval": {"survey": 0}}, "index_interval"),
        ({"index_interval": {"survey": 2}, "ended": ["survey"]}, "also in `evaluation.ended`"),
        ({"composition_interval": {"survey": 2}}, "no scenario has samples of ages"),
    ],
)
def test_a_bad_interval_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        prepare(surveyed_in(tmp_path, range(2000, 2022), **keys))


def test_samples_of_ages_keep_their_own_schedule():
    study = asap(evaluation=TABLE, procedures={"one": FULL})
    reader, notices = monitored(study)
    (ages,) = reader.assessment.compositions
    assert new_years(reader, ages.rows[0]) == list(range(2025, 2032)) and not notices

    values, seen = reader.real
    seen = seen.copy()
    seen[list(ages.rows)] &= np.arange(seen.shape[1]) % 3 == 38 % 3  # the last is of 2023
    sparse = Monitored(reader.assessment, reader.evaluation, reader.procedure)
    vars(sparse)["real"] = RealData(values, seen)
    assert new_years(sparse, ages.rows[0]) == [2026, 2029]
    assert new_years(sparse, ages.total_row) == list(range(2025, 2032))

    reader, _ = monitored(changed(study, evaluation={"composition_interval": {"catch": 2}}))
    assert new_years(reader, ages.rows[-1]) == [2026, 2028, 2030]


@pytest.mark.parametrize("gap", [2, 3, 5, 10])
def test_a_rule_that_compares_values_always_has_two(float64, gap):
    ago = np.arange(20)[::-1]
    index = np.where(ago % gap == 0, np.exp(-0.1 * ago), np.nan)
    seen = Perceived(1, 10.0, *[np.nan] * 6, {"i": index})
    slope = kernel_rule(HarvestRule(kind="index_slope", index="i", gain=1, years=2), gap)
    assert slope.advice(seen) == pytest.approx(11)
    before = np.exp(-0.1 * np.array([2, 4] if gap == 2 else [gap])).mean()
    ratio = kernel_rule(HarvestRule(kind="two_over_three", index="i"), gap)
    assert ratio.advice(seen) == pytest.approx(10 / before)


@pytest.mark.slow
def test_a_rule_reads_the_latest_survey_until_the_next(tmp_path):
    found = paths(fitted(surveyed_in(tmp_path, range(2001, 2022, 2))))
    assert (found["status"][:, 1:] == Status.CONVERGED).all()
    advice = found["advice"][:, 1:]
    assert (advice[:, ::2] == advice[:, 1::2]).all() and (np.diff(advice[:, ::2]) != 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["sam", "vpa", "asap"])
def test_a_refit_copes_with_years_without_any_survey(tmp_path, model):
    folder = copied("mackerel-sim-comparison" if model == "asap" else "mackerel-sim", tmp_path)
    blank(folder / "indices.csv", [2019, 2021, 2023])
    table = TABLE | ({"composition_interval": {"catch": 2}} if model == "asap" else {})
    keys = {"evaluation": table, "procedures": {"one": FULL}, "ensemble": {"draws": 200}}
    simulator = fitted({"sam": sam, "vpa": vpa, "asap": asap}[model](folder, **keys))
    world, management, replicates = inputs(simulator)
    found = looped(simulator, world, management, replicates)
    decided = found.decision.status[:, :-1] == Status.CONVERGED
    assert decided[:, ::2].mean() > 0.9
    if model == "vpa":  # nothing tells it of the last recruits, so a fit may end at a limit
        assert (np.diff(found.tac)[~decided] == 0).all()
    else:
        assert decided[:, 1::2].mean() > 0.9
    error = np.log(found.decision.assessed_stock / found.decision.true_stock)
    assert abs(np.nanmedian(error)) < 0.3
    rows = simulator.stocks["base"].assessment.index_rows["egg_survey"]
    assert (found.collected.values[:, rows, 40::2] == 0).all()
    assert (found.collected.values[:, rows, 41::2] != 0).all()
