"""The checker passes the manual's model, and names each error that is planted in it."""

import re

import pytest
from plugins import edited

from shoal.ensemble import check_model

DRAW = 'mean + p["process_sd"] * noise[0, t]'
DENSITY = 'normal(x[0] - self.log_mean(p, x[1], x[2]), p["process_sd"])'
SERIES = "    def series(self, p, states):"
INNOVATIONS = f"""    def innovations(self, p, states):
        errors = states[0, 2:] - self.log_mean(p, states[0, 1:-1], states[0, :-2])
        return jnp.append(jnp.full(2, jnp.nan), errors)[None]

{SERIES}"""
PLANTED = {
    "sd": ({"simulate"}, DRAW, DRAW.replace("noise", "1.01 * noise")),
    "mean": ({"simulate"}, DRAW, f'{DRAW} - p["process_sd"] ** 2 / 2'),
    "no_noise": ({"simulate"}, DRAW, "mean"),
    "kept": ({"simulate"}, "jnp.maximum(kept, 2)", "2"),
    "row": ({"rows"}, DENSITY, DENSITY.replace("x[2]", "jnp.roll(x[1], 1)")),
    "peel": ({"peel"}, '+ p["recruitment"]', '+ p["recruitment"] + 0.1 * self.catch.mean()'),
    "series": ({"series", "peel"}, "jnp.exp(states[0])", "jnp.exp(states[0] - states.mean())"),
    "expected": ({"expected"}, "p, x)).sum(0)", "p, x)).mean(0)"),
    "gradient": ({"gradient"}, '+ p["recruitment"]', '+ jax.lax.stop_gradient(p["recruitment"])'),
    "curvature": ({"laplace"}, "), dynamics)", "), dynamics, False, lambda p: CURVED)"),
    "innovations": ({"innovations"}, SERIES, INNOVATIONS),
}
CURVED = ("class Delay", "CURVED = np.eye(3)[:, :, None] * np.ones(34)\n\n\nclass Delay")


def failures(folder, *names):
    changes = [PLANTED[name][1:] for name in names]
    with pytest.raises(AssertionError, match="The model fails its checks") as raised:
        check_model(edited(folder, CURVED, *changes))
    return set(re.findall(r"^base: (\w+)", str(raised.value), re.MULTILINE))


def test_errors_in_the_simulator_and_the_peel_are_found_and_no_others(plugins):
    assert failures(plugins, "sd", "peel") == {"simulate", "peel"}


@pytest.mark.slow
def test_the_manuals_model_passes(plugins):
    checks = {"rows", "series", "expected", "simulate", "laplace", "gradient", "peel"}
    assert set(check_model(edited(plugins))["check"]) == checks


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_error_is_named(plugins, name):
    found = failures(plugins, name)
    assert found >= PLANTED[name][0] if name == "row" else found == PLANTED[name][0]
