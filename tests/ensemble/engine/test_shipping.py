"""A plug-in's members arrive whole in a process that has none of its files."""

import pickle
import shutil
import subprocess
import sys

import pytest
from helpers import member_of, saury
from plugins import delay_study, with_helpers

from shoal.ensemble.engine.shipping import shipped
from shoal.scenarios import register_model

WORKER = """
import pickle, sys, jax, numpy
from shoal.ensemble.hardware.user_code import fingerprint, users_nodes
(member,) = pickle.load(sys.stdin.buffer)
model = jax.tree.map(numpy.copy, member.problem.model)
p, x = {"survival": 0.0, "growth": 0.4, "recruitment": 7.0}, numpy.zeros(model.n_years - 2)
print(numpy.exp(jax.jit(lambda model: model.log_mean(p, x, x))(model)[0]), model.floor)
assert fingerprint(users_nodes(model)).digest and member.assessment.scenario.settings.seed == 1
"""


def test_a_plugin_goes_by_value_with_its_helpers(plugins):
    register_model(with_helpers(plugins / "code"))
    parcel = pickle.dumps(shipped([member_of(delay_study())]))
    shutil.rmtree(plugins / "code")
    output = subprocess.check_output([sys.executable, "-c", WORKER], input=parcel)
    assert [float(word) for word in output.split()] == pytest.approx([2 * 3 * 7, 0.01], rel=1e-5)


def test_a_built_in_model_goes_as_it_is():
    members = [member_of(saury())]
    assert shipped(members) is members
