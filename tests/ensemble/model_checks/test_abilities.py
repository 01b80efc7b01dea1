"""The checker passes a plug-in with every further method, and names each error planted in them."""

import asap_files
import jax
import numpy as np
import pytest
from helpers import example, member_of, starting_point
from plugins import ADVICE, SEPARABLE, delay_study, written
from sam_stocks import OneFleet, TwoFleets

from shoal.ensemble import Study
from shoal.ensemble.model_checks.abilities import abilities
from shoal.ensemble.model_checks.point import Point
from shoal.scenarios import register_model
from shoal.scenarios.importers.asap import import_dat_file

EVERY = {"removals", "f_steps", "adjust_draws", "extend", "observe_year", "with_data"}
METHODS = """    def removals(self, p, states):
        removals = super().removals(p, states)
        return removals

    def f_steps(self, p, noise):
        return jnp.tile(p["f_sd"] * noise, (1, self.n_ages, 1))

    def adjust_draws(self, parameters, varied, estimate, drawn):
        return estimate + jnp.tanh(drawn - estimate)

    def extend(self, extension):
        model = super().extend(extension)
        return model

    def observe_year(self, p, states, year, noise):
        return super().observe_year(p, states, year, noise)

    def with_data(self, data):
        return super().with_data(data)

    def moments("""
NEW_WEIGHT = "return eqx.tree_at(lambda m: m._biology.weight, model, replace_fn=lambda w: {})"
PLANTED = {
    "weight": ("removals", "return removals", "return removals._replace(weight=removals.f)"),
    "step": ("f_steps", 'p["f_sd"] * noise, (', 'p["f_sd"] ** 2 * noise, ('),
    "centre": ("adjust_draws", "return estimate +", "return estimate + 0.01 * varied +"),
    "held": ("adjust_draws", "tanh(drawn - estimate)", "roll(drawn - estimate, 1)"),
    "past": ("extend", "return model", NEW_WEIGHT.format("1.1 * w")),
    "future": ("extend", "return model", NEW_WEIGHT.format("np.c_[w[:, :-1], w[:, -1] * np.nan]")),
    "sd": ("observe_year", "year, noise)\n", "year, 2 * noise)\n"),
    "f": ("observe_year", "year, noise)\n", "year._replace(f=0.9 * year.f), noise)\n"),
    "ignored": ("with_data", "return super().with_data(data)", "return self"),
    "lost": ("with_data", "with_data(data)", "with_data(data._replace(seen=data.seen & False))"),
}


def results(study):
    member = member_of(study)
    problem, theta, states = map(on_host, starting_point(study))
    generator = np.random.default_rng(0)
    states = states + generator.normal(0, 0.1, states.shape)
    return list(abilities(member.assessment, Point(problem, theta, states), generator))


def on_host(tree):
    return jax.tree.map(np.asarray, tree)


def failures(found):
    return {result.check for result in found if not result.passed}


def able(folder, *changes):
    every = [("import jax\n", "import equinox as eqx\nimport jax\n"), ("    def moments(", METHODS)]
    register_model(written(folder / "able.py", SEPARABLE, *every, *changes))
    without = ("grid", "runs", "ensemble", "sam")
    return example("mackerel-sim", without, model="able", data={"first_year": 2015})


def test_a_model_with_every_method_passes(plugins, float64):
    found = results(able(plugins))
    assert {result.check for result in found} == EVERY and not failures(found)


def test_an_error_in_each_method_is_named(plugins, float64):
    changes = [PLANTED[name][1:] for name in ("weight", "step", "centre", "past", "sd", "ignored")]
    assert failures(results(able(plugins, *changes))) == EVERY


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_error_is_named_and_no_other(plugins, float64, name):
    check, *change = PLANTED[name]
    assert failures(results(able(plugins, change))) == {check}


@pytest.mark.slow
@pytest.mark.parametrize(("given", "failed"), [("data", set()), ("ignored", {"with_data"})])
def test_a_model_that_leaves_out_the_new_catches_is_named(plugins, float64, given, failed):
    own = f"""    def with_data(self, data):
        ignored = data._replace(new=data.new & False)
        return super().with_data({given})

    def innovations("""
    written(plugins / "delay_difference.py")
    register_model(written(plugins / "delay_advice.py", ADVICE, ("    def innovations(", own)))
    found = results(delay_study("delay_advice"))
    assert found and failures(found) == failed


@pytest.mark.slow
@pytest.mark.parametrize("stock", [OneFleet, TwoFleets])
def test_sam_passes_with_its_features(tmp_path, float64, stock):
    found = results(stock(tmp_path).study())
    assert {result.check for result in found} == EVERY - {"adjust_draws"} and not failures(found)


@pytest.mark.slow
def test_asap_passes_with_every_option(tmp_path, float64):
    (tmp_path / "input.dat").write_text(asap_files.text(asap_files.fields()))
    import_dat_file(tmp_path / "input.dat", tmp_path / "study.toml")
    found = results(Study.from_file(tmp_path / "study.toml"))
    assert {result.check for result in found} == EVERY - {"f_steps"} and not failures(found)
