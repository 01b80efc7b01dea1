"""Each model's programs lower for CUDA and compile for an A100. That shows nothing of speed."""

import re
import runpy

import jax
import numpy as np
import pytest
from helpers import ROOT, asap, member_of, sam, saury, two_age, vpa

from shoal.ensemble.appraisal.advice.projections import catch_options, projected
from shoal.ensemble.appraisal.advice.reference_points import reference_points
from shoal.ensemble.engine.fit import CHAINS, Fit, Joint
from shoal.ensemble.engine.sampling.frames import first_frame
from shoal.ensemble.engine.sampling.mixtures import standard_mixture
from shoal.ensemble.hardware import programs
from shoal.kernels.advice.step import TargetPoints
from shoal.kernels.batching.target import tracing_for
from shoal.kernels.laplace.layout import Layout
from shoal.kernels.laplace.optimiser import start
from shoal.kernels.laplace.solvers import solver_for
from shoal.kernels.laplace.status import Status
from shoal.kernels.laplace.uncertainty import Conditional
from shoal.kernels.sampling.nuts import Chains, fresh_averaging, sample
from shoal.scenarios.preparation.future import future_of
from shoal.scenarios.preparation.windows import future_window

MODELS = {"sam": sam, "production": saury, "two_age": two_age, "vpa": vpa, "asap": asap}


def assert_lowers(function, *arguments):
    def flat(*leaves):
        return jax.tree.leaves(function(*jax.tree.unflatten(jax.tree.structure(arguments), leaves)))

    exported = jax.export.export(jax.jit(flat), platforms=["cuda"])(*jax.tree.leaves(arguments))
    text = exported.mlir_module()
    assert (
        exported.platforms == ("cuda",)
        and "f64" in text
        and not re.search(r"custom_call @\S*callback", text)
    )


def each_program(model, visit):
    member = member_of(MODELS[model](projection={"years": 3}))
    assessment, problem, n = member.assessment, member.problem, len(member.estimated)
    theta, states = assessment.starts(n)[0], assessment.states
    solver = solver_for(problem.model)
    advance, summarise = solver.advance("gpu"), solver.summarise
    visit(advance, *programs.stack([(problem, start(theta, states))], 512), np.int32(0))
    visit(summarise, *programs.stack([(problem, theta, states, np.eye(n))], 512))

    window, joint = future_window(assessment), programs.stack([Joint(theta, states)], 4)
    future = future_of(assessment, 3, True, None, True)
    drawn = (joint, TargetPoints(*np.ones((3, 4))), np.zeros((4, 2), np.uint32))
    visit(projected, *programs.stack([(problem, future, catch_options(assessment)[1], drawn)], 1))
    visit(reference_points, problem, window, np.array([0.4]), joint)

    if model != "vpa":
        layout = Layout(problem.model)
        unit = np.tile(np.eye(layout.size), (layout.n_blocks, 1, 1))
        conditional = Conditional(unit, 0 * unit, np.zeros((n, *states.shape)))
        frame = first_frame(
            Fit(member, Status.CONVERGED, theta=theta, states=states, conditional=conditional)
        )
        position, zero = np.zeros((CHAINS, len(frame.centre))), np.float64(0)
        chains = Chains(
            position,
            zero,
            fresh_averaging(0),
            np.True_,
            zero,
            np.zeros(2, np.uint32),
            standard_mixture(len(frame.centre)) if frame.conditional is None else None,
        )
        visit(sample, *programs.stack([(problem, frame, chains)], 4))


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("asap", "two_age")))
        for name in MODELS
    ],
)
def test_fit_sampler_and_projection_lower_without_a_host_callback(float64, model):
    with tracing_for("shallow"):
        each_program(model, assert_lowers)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_they_compile_for_an_a100(model):
    """Run with -rP to see the launches."""
    a100, counts = runpy.run_path(ROOT / "scripts/workloads/a100.py"), {}
    if not a100["available"]():
        pytest.skip(a100["NEEDS"])

    def count(function, *arguments):
        counts[function.__name__] = a100["loops"](a100["compiled"](function, *arguments))

    each_program(model, count)
    print(model, counts)
    launches = sum(counts["advance_together" if model == "asap" else "advance"][1:])
    if model == "asap" and 1200 < launches <= 2900:
        pytest.xfail(f"a pass takes {launches} launches, since it holds a whole Hessian")
    assert 0 < launches <= 1200
