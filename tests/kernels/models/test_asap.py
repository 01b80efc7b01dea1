"""ASAP's equations against the same ones written out in loops, on a file with every option."""

import asap_files
import jax
import numpy as np
import pytest
from helpers import changed, member_of, quick

from shoal.ensemble import Study
from shoal.ensemble.engine.members import peel
from shoal.kernels.laplace.newton import objective_of
from shoal.kernels.model import COUNT_OFFSET
from shoal.kernels.parameters import to_theta
from shoal.scenarios.importers.asap import import_dat_file
from shoal.scenarios.models.asap import entries
from shoal.scenarios.preparation.windows import reference_window

pytestmark = pytest.mark.usefixtures("float64")

slow = pytest.mark.slow
OTHER_OPTIONS = {"constants": 0, "first_n_option": 2, "scale_option": 1, "fecundity_option": 1}


def imported(folder, **changes):
    given = asap_files.fields(**changes)
    (folder / "input.dat").write_text(asap_files.text(given))
    import_dat_file(folder / "input.dat", folder / "study.toml")
    return given, member_of(Study.from_file(folder / "study.toml"))


def disturbed(member):
    random, free = np.random.default_rng(2), member.assessment.free
    values = {
        one.name: one.start * random.uniform(0.8, 1) if one.start else random.normal(0, 0.3)
        for one in free
    }
    return values, to_theta(free, values, len(member.estimated))


@quick
def whole_objective(problem, theta):
    return objective_of(problem, theta) + problem.model.constant()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(OTHER_OPTIONS, marks=slow),
        pytest.param({"phases": [1, -1, -1, -1, 1, -1, 1, -1]}, marks=slow),
        pytest.param({"phases": [-1, 1, 1, 1, -1, 1, -1, -1], "steepness": 1}, marks=slow),
    ],
)
def test_the_objective_and_that_of_a_peel_are_those_of_the_loops(tmp_path, changes):
    given, member = imported(tmp_path, **changes)
    values, theta = disturbed(member)
    for cut in (0, 3):
        expected = asap_files.objective(given, values.get, asap_files.YEARS - cut)
        found = whole_objective(peel(member, cut).problem, theta)
        assert found == pytest.approx(expected, rel=1e-11)


def edited(name, index, value):
    array = np.array(asap_files.fields()[name], float)
    array[index] = value
    return {name: array}


@slow
@pytest.mark.parametrize(
    "changes",
    [
        edited("block_rows", (0, 2, 0), 1.3),
        edited("index_rows", (3, 2, 0), -1),
        {"directed": [0, 0]},
        {"fecundity_option": 1, "maturity": 5000 * asap_files.fields()["maturity"]},
        {"index_lambda": [0, 1, 0.5, 0], "catch_lambda": [[0, 0.7], [0, 1]]},
        {"release_mortality": [0, 1], "recruitment_lambda": 0, "recruitment_cv": [0] * 9},
        edited("landings", (0, 5), 999) | edited("surveys", (0, 3, 1), 9999),
        edited("surveys", (0, slice(None, -1), 1), -1),
        edited("surveys", (2, 3, -1), 0),
        edited("sample_size", ..., 0) | {"fits_composition": [0] * 4},
        {"used": [0] * 4},
        {
            "n_weights": 4,
            "weights": [*asap_files.fields()["weights"], np.tile([1, 2, 3, -9, -9], (9, 1))],
            "pointers": [1, 4, 3, 1, 1, 2, 3, 2],
            "index_weights": [2, 1, 3, 4],
        },
    ],
)
def test_unusual_files_keep_their_objective(tmp_path, changes):
    given, member = imported(tmp_path, **changes)
    values, theta = disturbed(member)
    expected = asap_files.objective(given, values.get)
    assert whole_objective(member.problem, theta) == pytest.approx(expected, rel=1e-11)


@slow
def test_the_posterior_in_recruits_is_that_in_deviations(tmp_path, monkeypatch):
    imported(tmp_path)
    study = changed(Study.from_file(tmp_path / "study.toml"), method="nuts")
    centred = member_of(study)
    monkeypatch.setattr(entries, "_centred", lambda given, *_: (given, None))
    plain = member_of(study)
    by_curve = quick(lambda one, theta: one.model.population.by_curve(one.parameters(theta)))
    values, theta = disturbed(centred)

    for cut in (0, 3):
        first, second = peel(centred, cut), peel(plain, cut)

        def mapped(theta, problem=first.problem):
            p, free = jax.tree.map(np.array, by_curve(problem, theta)), centred.assessment.free
            own = {one.name: one.constrain(u) for one, u in zip(free, theta, strict=False)}
            later = zip(plain.years[1:], p["recruitment_deviation"], strict=True)
            own |= {f"recruitment_deviation.{year}": e for year, e in later}
            own |= {"steepness": p["steepness"], "ssb0": p["scale"]}
            return to_theta(plain.assessment.free, own, len(theta))

        steps = 1e-6 * np.eye(len(theta))[first.estimated]
        slopes = np.array([mapped(theta + h) - mapped(theta - h) for h in steps]) / 2e-6
        volume = np.linalg.slogdet(slopes[:, second.estimated])[1]
        expected = float(whole_objective(second.problem, mapped(theta))) - volume
        assert "recruits.2001" in values
        assert float(whole_objective(first.problem, theta)) == pytest.approx(expected, abs=1e-5)


@slow
def test_simulated_compositions_have_the_moments_of_a_multinomial(tmp_path):
    _, member = imported(tmp_path)
    model, states = member.problem.model, member.assessment.states
    noise = np.random.default_rng(0).standard_normal((4000, *member.seen.shape))

    @quick
    def drawn(problem, theta, noise):
        p = problem.parameters(theta)
        return problem.model.expected(p, states), jax.vmap(
            lambda z: problem.model.observe(p, states, z)
        )(noise)

    (mean, sd), logs = jax.tree.map(np.array, drawn(member.problem, disturbed(member)[1], noise))
    n, sizes = len(model.sampling.weight), model.sampling.sample_size.repeat(asap_files.AGES, 0)
    z = ((logs - mean) / sd)[:, :n]
    assert np.abs(z.mean(0)).max() < 0.08 and np.abs(z.std(0) - 1).max() < 0.06
    seen = member.seen[n:] & (np.exp(mean[n:]) > 1.5)
    shares = (np.exp(logs[:, n:][:, seen]) - COUNT_OFFSET) / sizes[seen]
    chance = (np.exp(mean[n:][seen]) - COUNT_OFFSET) / sizes[seen]
    z = (shares - chance) / np.sqrt(chance * (1 - chance) / sizes[seen].round())
    assert np.abs(z.mean(0)).max() < 0.08 and np.abs(z.std(0) - 1).max() < 0.08


@slow
def test_reference_points_with_bycatch_discards_and_weighted_f_are_those_of_a_grid(tmp_path):
    given, member = imported(tmp_path)

    @quick
    def found(problem, theta, window):
        p, model = problem.parameters(theta), problem.model
        points = model.dynamics(p, member.assessment.states, window).reference_points(
            np.array([0.4])
        )
        return points, model.population(p), model.population.curve(p)

    window = reference_window(member.assessment)
    points, stock, (alpha, beta, _) = jax.tree.map(
        np.array, found(member.problem, disturbed(member)[1], window)
    )
    (met, bycatch), released = stock.encounters[..., -1], given["released"][0, -1]
    landed, thrown, m = met * (1 - released), met * released * 0.6, given["m"][-1]
    landings, discards, spawners = given["weights"][:, -1]
    x = np.linspace(0, 8, 80_001)[:, None]

    def per_recruit(z):
        n = np.exp(z - z.cumsum(1))
        n[:, -1] /= 1 - np.exp(-z[:, -1])
        return n * (1 - np.exp(-z)) / z, n * np.exp(-0.3 * z) @ (spawners * given["maturity"][-1])

    mean, phi = per_recruit(z := m + bycatch + x * (landed + thrown))
    ssb, yields = alpha * phi - beta, mean * x * landed @ landings
    best, level = (
        np.argmax(yields * ssb / phi),
        np.argmin(np.abs(phi / per_recruit(m[None])[1] - 0.4)),
    )
    among = np.exp(-z[:, :3]) * discards[1:4]  # ages 2 to 4, by the weights on 1 January
    f = (among * (x * (landed + thrown))[:, 1:4]).sum(1) / among.sum(1)
    catch = (yields + mean * x * thrown @ discards) * ssb / phi
    assert 0 < best < len(x) - 1
    for name, expected in {
        "f_msy": f[best],
        "f_spr": f[level],
        "b_msy": ssb[best],
        "msy": catch[best],
    }.items():
        assert points[name] == pytest.approx(expected, rel=2e-3), name
