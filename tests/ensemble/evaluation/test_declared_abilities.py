"""The loop knows a model by its declared methods, whatever its fields are called."""

import ast
import dataclasses

import jax
import numpy as np
import pytest
from helpers import ROOT, example, quick
from plugins import ADVICE, DELAY, PENALISED, SEPARABLE, delay_study, written

from shoal.ensemble import InputError
from shoal.ensemble.evaluation.extending import extended, padded_states, with_later_parameters
from shoal.kernels.evaluation.compositions import AgeSamples
from shoal.kernels.evaluation.observing import observe_stock
from shoal.kernels.future_years import NewData, TrueYear
from shoal.kernels.model import COUNT_OFFSET
from shoal.scenarios import register_model
from shoal.scenarios.preparation.prepare import prepare
from shoal.scenarios.preparation.windows import future_window

LOOP = {
    "evaluation": {"years": 3, "first_tac": 30},
    "procedures": {"one": {"estimator": "full", "rule": {"kind": "constant", "f": 0.1}}},
}
CLASS = "class WithAdvice(DelayDifference):\n"
# Each is the name of a field or a hook in some built-in model.
NAMES = """scale spread known variance own_variance known_variance sd_multiplier sample_size root
typical_catch status_priors in_block timing catch_missing catch_error years_after_catch closures
straightened removals f_steps""".split()  # noqa: SIM905


def with_covariate(folder, name, lines=""):
    """The manual's model, with a yearly field on which its indices depend.

    That is 0 but in the last five years of catch, whose mean is 0.4.
    """
    members = f"""{CLASS}    {name}: jax.Array
{lines}
    def expected(self, p, states):
        mean, sd = super().expected(p, states)
        return mean + self.{name}, sd

"""
    built = """values = np.zeros((1, model.n_years))
    values[:, len(inputs.years) - 5 : len(inputs.years)] = [0.1, 0.2, 0.3, 0.4, 1.0]
    return WithAdvice(model.observations, model.catch, values), states"""
    changes = [
        ("import jax\n", "import jax\nimport numpy as np\n"),
        (CLASS, members),
        ("return WithAdvice(model.observations, model.catch), states", built),
    ]
    written(folder / "delay_difference.py")
    register_model(written(folder / f"with_{name}.py", ADVICE, *changes))
    return prepare(delay_study(f"with_{name}", projection={"convention": "sam"}, **LOOP))


def in_the_loop(prepared):
    """The model that an estimator fits, and the program that gives the truth's observations."""
    longer = extended(prepared.assessments[0], prepared.library, 4)
    model = longer.model.reopen(longer.n_caught, 1, True)
    new = np.arange(model.n_years) >= longer.n_caught
    data = NewData(model.observations.value + 1, model.observations.seen, new, 7.0 * new)
    p = jax.eval_shape(longer.problem(8).parameters, np.zeros(8))

    def observe(model, p, states, window):
        dynamics = model.dynamics(p, states, window)
        year = TrueYear(dynamics, window, dynamics.state, dynamics.f, window.last + 1)
        return observe_stock(model, p, states, year, np.ones(2))

    states = padded_states(longer.states, longer)
    program = jax.make_jaxpr(observe)(model, p, states, future_window(longer))
    return model.with_data(data), str(program)


def test_the_name_of_a_plugins_field_changes_nothing(plugins, float64):
    prepared = with_covariate(plugins, "climate")
    (base,) = prepared.assessments
    model, program = in_the_loop(prepared)
    assert model.climate[0, len(base.years) :] == pytest.approx([0.4] * 4)
    assert (model.catch[base.n_caught :] == 7).all()
    for name in NAMES:
        renamed, same_program = in_the_loop(with_covariate(plugins, name))
        assert same_program == program, name
        for ours, theirs in zip(jax.tree.leaves(renamed), jax.tree.leaves(model), strict=True):
            assert np.array_equal(ours, theirs), name


def test_a_field_that_is_kept_as_built_is_not_averaged(plugins):
    prepared = with_covariate(plugins, "climate", '    kept_as_built = ("catch", "climate")\n')
    model = extended(prepared.assessments[0], prepared.library, 4).model
    assert (model.climate[0, -3:] == 0).all()


def test_an_estimator_needs_a_place_for_the_new_catches(plugins):
    own = "\n    def with_data(self, data):\n        return super().with_data(data)\n"
    for lines in ("", own):
        renamed = [
            code.replace("self.catch", "self.taken").replace("model.catch", "model.taken")
            for code in (DELAY.replace("catch: jax", "taken: jax"), ADVICE)
        ]
        written(plugins / "delay_difference.py", renamed[0])
        register_model(written(plugins / "taken.py", renamed[1], (CLASS, CLASS + lines)))
        if lines:
            assert prepare(delay_study("taken", **LOOP)).procedures
        else:
            with pytest.raises(InputError, match=r"no field `catch`.*or define `with_data`"):
                prepare(delay_study("taken", **LOOP))


def by_age(folder, code, *changes):
    register_model(written(folder / "by_age.py", code, *changes))
    without = ("grid", "runs", "ensemble", "sam")
    return prepare(example("mackerel-sim", without, model="by_age", **LOOP))


def test_a_truth_with_its_own_channels_must_say_how_any_stock_is_observed(plugins):
    def replacing(method):
        own = f"    def {method}(self, *given):\n        return super().{method}(*given)\n\n"
        return ("    def moments(", f"{own}    def moments(")

    with pytest.raises(InputError, match="cannot give new data in the loop"):
        by_age(plugins, SEPARABLE, replacing("expected"))
    assert by_age(plugins, SEPARABLE, replacing("expected_of_stock")).procedures


def test_a_plugin_without_random_effects_estimates_its_deviations_in_new_years(plugins):
    prepared = by_age(plugins, PENALISED)
    (base,) = prepared.assessments
    refit = with_later_parameters(base, extended(base, prepared.library, 2))
    known = {free.name for free in base.free}
    new = [free for free in refit.free if free.name not in known]
    names = [f"{stem}.{year}" for stem in ("f_step", "deviation") for year in (2025, 2026)]
    assert [free.name for free in new] == names
    assert [np.flatnonzero(free.informed_by.any(0))[0] for free in new] == [40, 41] * 2


def test_any_models_composition_is_a_multinomial_sample_of_its_expected_counts(float64):
    """The rows are three ages, an index and their total. The model's own sample size is 10."""
    shares = np.array([0.6, 0.3, 0.1])
    weight = np.array([1.0, 2.0, 5.0])
    sizes = np.array([[50.0]])
    samples = AgeSamples(np.array([4]), np.array([[0, 1, 2]]), sizes, weight[None, :, None])
    noise = np.random.default_rng(0).normal(size=(4000, 5))

    @dataclasses.dataclass
    class Model:
        counts: jax.Array

        def observe_year(self, p, states, year, noise):
            return jax.numpy.log(jax.numpy.append(self.counts + COUNT_OFFSET, np.ones(2))) + noise

        def composition_units(self):
            return None

    @quick
    def observed(counts):
        year = TrueYear(None, None, None, 0.1, 0)
        return jax.vmap(lambda z: observe_stock(Model(counts), {}, None, year, z, samples))(noise)

    values = np.asarray(observed(10 * shares))
    counts = np.exp(values[:, :3]) - COUNT_OFFSET
    assert counts.sum(1) == pytest.approx(50) and values[:, 3:5] == pytest.approx(noise[:, 3:])
    assert counts.mean(0) == pytest.approx(50 * shares, abs=0.2)
    covariance = 50 * (np.diag(shares) - np.outer(shares, shares))
    assert np.cov(counts.T) == pytest.approx(covariance, rel=0.2)
    assert np.exp(values[:, 5:]) @ weight == pytest.approx(np.exp(values[:, 4]))
    assert np.isnan(observed(0 * shares)[:, :3]).all()


def test_no_generic_code_looks_into_a_model_by_name():
    """kernels/model.py has the two exceptions: `defines`, and the field `catch`."""
    lookups = []
    for package in ("kernels", "scenarios", "ensemble"):
        for file in (ROOT / package).rglob("*.py"):
            place = file.relative_to(ROOT)
            if "models" in place.parts or place.as_posix() == "kernels/model.py":
                continue
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if not (isinstance(node, ast.Call) and node.args):
                    continue
                by_name = ast.unparse(node.func) in ("hasattr", "getattr", "vars")
                if by_name and ast.unparse(node.args[0]).endswith("model"):
                    lookups.append(f"{place}:{node.lineno}")
    assert lookups == []
