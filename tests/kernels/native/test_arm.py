"""The form of the code for ARM. It is compiled for ARM, and run on this machine's processor."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import member_of, saury
from llvmlite import binding as llvm

from shoal.kernels.laplace import native_proof
from shoal.kernels.native import library, sums
from shoal.kernels.native.whole import as_machine_code
from shoal.kernels.sampling.frame import Frame, potential_at


@pytest.fixture(autouse=True)
def for_arm(monkeypatch):
    monkeypatch.setattr(sums, "is_for_arm", lambda: True)


def posterior_of_saury(monkeypatch):
    """The text of the README's first example: its posterior with the gradient."""
    texts = []

    def record(code, inputs, shapes):
        texts.append(library.text_of(code, len(inputs)))
        return [jnp.zeros((*shape, code.lanes)) for shape in shapes]

    def with_gradient(data, points):
        posterior = as_machine_code(lambda data, w: potential_at(*data, w), data, np.eye(size))
        return jax.vmap(jax.value_and_grad(posterior))(points)

    monkeypatch.setattr(library, "call", record)
    member = member_of(saury(method="nuts"))
    theta = member.assessment.starts(len(member.estimated))[0]
    states = member.assessment.states
    size = len(theta) + states.size
    frame = Frame(theta, states, None, np.zeros(size), np.eye(size), np.zeros(0))
    jax.eval_shape(with_gradient, (member.problem, frame), np.zeros((8, size)))
    return max(texts, key=len)


@pytest.mark.parametrize(
    ("triple", "processor"),
    [
        ("arm64-apple-darwin", "apple-m1"),
        pytest.param("aarch64-unknown-linux-gnu", "neoverse-n1", marks=pytest.mark.slow),
    ],
)
def test_the_first_example_compiles_to_short_functions(float64, monkeypatch, triple, processor):
    """LLVM's time follows the sum of the squares of the blocks' lengths."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    text = posterior_of_saury(monkeypatch)
    machine = llvm.Target.from_triple(triple).create_target_machine(processor, opt=2, jit=True)
    module = llvm.parse_assembly(text)
    module.triple = triple
    module.data_layout = str(machine.target_data)
    assembly = machine.emit_assembly(module)

    functions = re.split(r"^[A-Za-z_][\w.]*:\s*(?:[;/].*)?$", assembly, flags=re.MULTILINE)
    lengths = [len(re.findall(r"^\t[a-z]", function, re.MULTILINE)) for function in functions]
    assert text.count("\n") > 50_000
    assert 20_000 < sum(lengths) < 80_000
    assert max(lengths) < 3_000
    assert not re.search(r"\b_?(memset|memcpy|bzero|sqrt|exp|log|fma)\b(?!\.)", assembly)


def test_it_gives_the_numbers_of_jax():
    assert native_proof.fault() == ""
