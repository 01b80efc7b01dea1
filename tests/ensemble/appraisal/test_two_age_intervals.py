"""Whether the two-age model's defaults can be trusted. Run with -rP to see the figures."""

import jax
import manual
import numpy as np
import pandas as pd
import pytest
from helpers import engine_for, member_of, two_age

from shoal.ensemble.appraisal.advice.reference_points import (
    MSY,
    Basis,
    find_points,
    status_distributions,
)
from shoal.ensemble.appraisal.diagnostics.checks import _scale
from shoal.ensemble.engine.fit import Fit
from shoal.ensemble.engine.members import base_member
from shoal.ensemble.uncertainty.joint_draws import joint_draws, with_point
from shoal.kernels.laplace.status import Status
from shoal.scenarios.preparation.prepare import build_assessment
from shoal.scenarios.preparation.simulated import SimulatedLibrary

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("float64")]

# `first` is the first year's numbers and F at both ages. `known` is not estimated.
USUAL = {
    "known": {"natural_mortality": [2.04, 1.57], "spawning_mean": 0.13},
    "process": {"steepness": 0.5, "recruitment_sd": 0.3, "f_sd": [0.2, 0.2], "f_rho": 0.5},
    "cpue": {"selectivity": 0.35, "power": 0.9},
    "survey_sd": (0.25, 0.1),
    "first": [45_000, 6_500, 0.15, 0.6],
}
NOISY = {
    "known": {"natural_mortality": [2.18, 2.18], "spawning_mean": 0.2},
    "process": {"steepness": 0.8, "recruitment_sd": 0.5, "f_sd": [0.3, 0.15], "f_rho": 0.2},
    "cpue": {"selectivity": 0.1, "power": 0.7},
    "survey_sd": (0.35, 0.2),
    "first": [50_000, 4_500, 0.25, 0.9],
}
LIGHTLY_FISHED = USUAL | {"first": [58_000, 9_300, 0.02, 0.08]}
COVERED = ("biomass", "ssb", "fbar", "f_over_fmsy", "b_over_bmsy")  # the manual's last columns


def stocks(truth, count, seed):
    """The observations of the example's design, and the truth as a fit, with new states each."""
    indices = {f"cpue_{c}": truth["cpue"] | {"q": 0.02} for c in "abcde"}
    for age, (q, sd) in enumerate(zip((0.5, 0.9), truth["survey_sd"], strict=True)):
        indices[f"survey_{age}"] = {"q": q, "sd": sd}
    table = truth["known"] | truth["process"] | {"unfished_recruitment": 6e4}
    member = member_of(two_age(two_age=table, indices=indices))
    theta, first = np.zeros(len(member.estimated)), np.zeros_like(member.assessment.states)
    first[:4] = np.log(truth["first"])[:, None]

    @jax.jit
    def drawn(problem, first, process, noise):
        p = problem.parameters(theta)
        states = problem.model.simulate(p, first, process)
        return states, problem.model.observe(p, states, noise), problem.model.series(p, states)

    generator = np.random.default_rng(seed)
    for _ in range(count):
        noise = generator.normal(size=first.shape), generator.normal(size=member.seen.shape)
        states, logs, series = jax.device_get(drawn(member.problem, first, *noise))
        values = np.where(member.seen, np.exp(logs), np.nan)
        yield values, series, Fit(member, Status.CONVERGED, theta=theta, states=states)


def assessed(truth, seed, count=200, **table):
    """A row for each stock, which is fitted from its own data's start as a user's would be."""
    keys = {"two_age": truth["known"] | table, "ensemble": {"interval": 0.9, "draws": 400}}
    engine, simulated = engine_for(two_age(**keys)), list(stocks(truth, count, seed))
    engine.local.expected, prepared, device = count, engine.prepared, engine.local.device
    members = []
    for i, (values, _, true) in enumerate(simulated):
        library = SimulatedLibrary(prepared.library, true.member.assessment, values)
        own = build_assessment(prepared.assessments[0].scenario, library, values.shape[1])
        members.append(base_member(own, prepared.capacity(own)).but(replicate=i))

    def status(fit, joint):
        return status_distributions(fit, find_points(fit, joint, device), Basis(MSY))

    rows = []
    for fit, (_, series, true) in zip(engine.fit(members), simulated, strict=True):
        rows.append(row := {"converged": fit.converged})
        if not fit.converged:
            continue
        pairs = {
            name: (fit.estimates.series[name][:, t], series[name][t])
            for name, t in (("biomass", -1), ("recruitment", -1), ("ssb", -2), ("fbar", -2))
        }
        known = status(true, with_point(true, None))
        for key, own in status(fit, joint_draws(fit, [], engine.local, [])).items():
            pairs[key[1]] = own.interval(0.9)[:, -1], known[key].point[-1]
        row |= {name: own[2] <= value <= own[3] for name, (own, value) in pairs.items()}
        row["bias"] = pairs["biomass"][0][0] / pairs["biomass"][1] - 1
        if prior := fit.member.assessment.scale_prior:
            row["warned"] = _scale(fit, prior)["verdict"] != "pass"
    table = pd.DataFrame(rows).astype(float)
    print(table.mean().round(3).to_dict(), "median bias", table["bias"].median().round(3))
    return table


def assert_as_in_the_manual(table, stock, priors):
    """Within two standard errors of 200 stocks: those of a share, and those of a median."""
    lines = manual.section("validation.md", "The two-age model").splitlines()
    (line,) = [line for line in lines if line.startswith(f"| {stock}") and f"| {priors} |" in line]
    cells = [cell.strip(" *%") for cell in line.strip("|").split("|")]
    bias, *coverages = (float(cell) / 100 for cell in cells[-1 - len(COVERED) :])
    for name, share in zip(COVERED, coverages, strict=True):
        se = np.sqrt(share * (1 - share) / table[name].count())
        assert table[name].mean() == pytest.approx(share, abs=2 * se), name
    errors = np.log1p(table["bias"].dropna())
    se = np.sqrt(np.pi / 2) * errors.std() / np.sqrt(len(errors))
    assert errors.median() == pytest.approx(np.log1p(bias), abs=2 * se)


@pytest.mark.parametrize(
    ("truth", "seed", "stock"),
    [(USUAL, 11, "like the example's"), (NOISY, 12, "noisier")],
    ids=["usual", "noisy"],
)
def test_fits_give_results_and_90_percent_intervals_cover(truth, seed, stock):
    table = assessed(truth, seed)
    shares = table.mean()
    assert shares["converged"] >= 0.95
    for name in ("biomass", "ssb", "recruitment", "fbar"):
        assert 0.85 <= shares[name] <= 0.95, name
    assert_as_in_the_manual(table, stock, "weak")


def test_the_output_says_when_the_data_do_not_set_the_scale():
    table = assessed(LIGHTLY_FISHED, 13)
    assert table["converged"].mean() >= 0.95 and table["warned"].mean() > 0.6
    assert_as_in_the_manual(table, "lightly fished", "weak")


def test_the_plain_fit_deserves_its_notice():
    table = assessed(USUAL, 11, priors="none")
    shares = table.mean()
    assert shares["converged"] < 0.95 and shares["biomass"] < 0.85
    assert_as_in_the_manual(table, "like the example's", "none")
