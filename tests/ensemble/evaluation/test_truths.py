"""What the truth does and gives: resampled years, late indices and poor recruitment."""

import dataclasses

import numpy as np
import pytest
from closed_loops import asap, fitted, inputs, looped, pool_study
from helpers import blank, sam

from shoal.ensemble import InputError
from shoal.ensemble.evaluation.operating_models import sources_of_error
from shoal.kernels.laplace.status import Status
from shoal.scenarios.assessment import Channel
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.schema.evaluation import Robustness

slow = pytest.mark.slow


def by_index(index, ratio):
    rule = {"kind": "index_rate", "index": index, "ratio": ratio}
    return {"one": {"estimator": "empirical", "rule": rule}}


def test_two_indices_of_one_survey_have_their_own_errors():
    labels = [Channel(name, None, ages, "trawl") for name, ages in (("a", (1, 2)), ("b", (3, 6)))]
    assert len(set(sources_of_error([*labels, Channel(None), Channel(None, 1)]))) == 4


def test_a_stock_without_ages_has_nothing_to_resample(tmp_path):
    keys = {"procedures": by_index("survey", 0.3), "evaluation": {"resampled": ["biology"]}}
    with pytest.raises(InputError, match="no operating model has ages"):
        prepare(pool_study(tmp_path, **keys))


@slow
def test_an_index_that_is_two_years_late_has_no_gap(tmp_path):
    study = pool_study(tmp_path, procedures=by_index("survey", 0.3))
    blank(tmp_path / "index.csv", [2020, 2021])
    simulator = fitted(study)
    world, own, replicates = inputs(simulator)
    found = looped(simulator, world, own, replicates)
    assert (found.decision.status[:, :-1] == Status.CONVERGED).all()
    of_2020 = replicates.states[:, 0, 20] + 0.1 * replicates.awaited[:, 0, 0]  # its q is 1
    assert np.ptp(found.tac[:, 1]) == 0
    assert found.tac[:, 2] == pytest.approx(0.3 * np.exp(of_2020))


@pytest.fixture(scope="module", params=[sam, asap])
def simulator(request):
    table = {"years": 6, "first_tac": 300000, "management_lag": 0}
    table["resampled"] = ["biology", "selectivity"]
    keys = {"procedures": by_index("egg_survey", 300), "ensemble": {"draws": 200}}
    return fitted(request.param(evaluation=table, **keys))


def at_the_estimate(simulator, count):
    """Every replicate is the point estimate with the same process errors, and is seen exactly."""
    world, own, _ = inputs(simulator)
    drawn = simulator.stocks["base"].replicates(np.arange(count), np.zeros(count, int), True)
    same = {"seed": 0 * drawn.seed, "observation": 0 * drawn.observation}
    return world, own, drawn._replace(**same)


@slow
def test_each_year_has_the_biology_and_the_selectivity_of_past_years(simulator):
    stock, found = simulator.stocks["base"], looped(simulator, *at_the_estimate(simulator, 256))
    one, weight = stock.assessment, stock.fits.assessment.inputs["weight"][0][:, -5:]
    # The numbers of the first year are the same in all, so only its biology changes its SSB.
    ssb, years = np.unique(found.harvest.stock[:, 0].round(3), return_inverse=True)
    assert len(ssb) == 5 and np.bincount(years).min() > 256 / 5 - 4 * np.sqrt(256 * 0.16)
    n_patterns = 1 if one.compositions else 5  # ASAP's last block has all these years
    assert len(np.unique(found.harvest.f[:, 0].round(8))) == 5 * n_patterns
    # The egg survey sees the year's own SSB.
    survey = found.collected.values[:, one.index_rows["egg_survey"][0], one.n_caught :]
    assert np.ptp(survey - np.log(found.harvest.stock)) < 1e-9
    if one.compositions:
        return
    # SAM's catch has the weights of one past year, which is that of its SSB.
    catch = np.exp(found.collected.values[:, :7, one.n_caught])
    lots = np.abs(catch @ weight / found.harvest.catch[:, :1] - 1)
    assert (lots.min(1) < 1e-6).all()
    assert len(set(zip(lots.argmin(1), years, strict=True))) == 5


@slow
def test_poor_recruitment_begins_in_year_1_without_a_management_lag(simulator):
    world, own, replicates = at_the_estimate(simulator, 256)
    stock, one = simulator.stocks["base"], simulator.stocks["base"].assessment
    poor = stock.world(Robustness(recruitment=0.5, recruitment_years=[1, 2])).recruitment
    assert list(poor) == [0.5, 0.5, 1, 1, 1, 1, 1]
    usual, halved = (
        looped(simulator, dataclasses.replace(world, recruitment=own_), own, replicates)
        for own_ in (world.recruitment, poor)
    )
    cell = (slice(None), one.index_rows["recruit_survey"][0], one.n_caught)
    assert halved.collected.values[cell] == pytest.approx(usual.collected.values[cell] - np.log(2))
