"""A function and its gradient as straight machine code, against JAX's."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import member_of, quick, saury
from llvmlite import binding as llvm

from shoal.kernels.native import elementary, library
from shoal.kernels.native.code import Code
from shoal.kernels.native.formulas import Unsuited
from shoal.kernels.native.whole import as_machine_code
from shoal.kernels.sampling.frame import Frame, potential_at


def assert_same(function, data, matrix, points):
    def both(data, points):
        own = as_machine_code(function, data, matrix)
        expected = jax.vmap(jax.value_and_grad(lambda x: function(data, matrix @ x)))(points)
        return jax.vmap(own)(points), jax.vmap(jax.value_and_grad(own))(points), expected

    alone, found, expected = jax.device_get(quick(both)(data, points))
    assert np.isfinite(expected[1]).all()
    for one, other in zip((alone, *found), (expected[0], *expected), strict=True):
        assert one == pytest.approx(other, rel=1e-11, abs=1e-11)


def test_indices_that_are_data_and_points_that_do_not_fill_the_lanes(float64):
    def function(data, x):
        matrix, indices = data
        return jax.nn.softplus(jnp.exp(matrix @ x)[indices] - x[:2].sum()).sum()

    generator = np.random.default_rng(0)
    data = generator.normal(size=(4, 3)), np.array([3, 0, 3, -2, 1])
    assert_same(function, data, generator.normal(size=(3, 3)), generator.normal(size=(11, 3)))


def test_a_step_that_it_lacks_is_refused(float64):
    with pytest.raises(Unsuited, match="lgamma"):
        as_machine_code(lambda _, x: jax.lax.lgamma(x).sum(), (), np.eye(2))


@pytest.mark.slow
def test_the_posterior_of_the_production_model(float64):
    member, generator = member_of(saury(method="nuts")), np.random.default_rng(0)
    theta, states = member.assessment.starts(len(member.estimated))[0], member.assessment.states
    size = len(theta) + states.size
    dense = generator.normal(0, 0.01, (size, size))
    data = member.problem, Frame(theta, states, None, np.zeros(size), dense, np.zeros(0))
    assert_same(
        lambda data, w: potential_at(*data, w), data, dense, generator.normal(size=(8, size))
    )


@pytest.mark.parametrize("triple", ["x86_64-pc-windows-msvc-elf", "x86_64-unknown-linux-gnu"])
def test_the_code_needs_no_library_on_a_plain_processor(triple):
    """Compiled for these systems, and not run. A missing name would end the process."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    code = Code(8, 2)
    given, found = code.arrays
    code.fill(found, 1000)
    for i, name in enumerate(("exp", "expm1", "log", "log1p", "logistic")):
        found[i] = code.sqrt(code.call(getattr(elementary, name), given[i]))
    machine = llvm.Target.from_triple(triple).create_target_machine()
    assembly = machine.emit_assembly(llvm.parse_assembly(library.text_of(code, 1)))
    assert assembly.count("call") >= 5
    assert not re.search(r"\$(memset|memcpy|sqrt|exp|log|fma)\b(?!\.)", assembly)
