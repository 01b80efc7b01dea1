"""Every model's programs lower for CUDA. That shows nothing of their speed there."""

import re

import jax
import numpy as np
import pytest
from helpers import member_of, sam, saury, two_age, vpa

from shoal.ensemble.appraisal.advice.projections import catch_options, projected
from shoal.ensemble.appraisal.advice.reference_points import reference_points
from shoal.ensemble.engine.fit import CHAINS, Fit, Joint
from shoal.ensemble.engine.sampling.frames import first_frame
from shoal.ensemble.engine.sampling.mixtures import standard_mixture
from shoal.ensemble.hardware import programs
from shoal.kernels.advice.projection import Target
from shoal.kernels.laplace.layout import Layout
from shoal.kernels.laplace.optimiser import advance, start
from shoal.kernels.laplace.uncertainty import Conditional, summarise
from shoal.kernels.sampling.nuts import Chains, fresh_averaging, sample
from shoal.scenarios.preparation.windows import future_window

MODELS = {"sam": sam, "production": saury, "two_age": two_age, "vpa": vpa}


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


@pytest.mark.parametrize("model", MODELS)
def test_fit_sampler_and_projection_lower_without_a_host_callback(float64, model):
    member = member_of(MODELS[model](projection={"years": 3}))
    assessment, problem, n = member.assessment, member.problem, len(member.estimated)
    theta, states = assessment.starts(n)[0], assessment.states
    assert_lowers(advance, *programs.stack([(problem, start(theta, states))], 512), np.int32(0))
    assert_lowers(summarise, *programs.stack([(problem, theta, states, np.eye(n))], 512))

    window, joint = future_window(assessment), programs.stack([Joint(theta, states)], 4)
    drawn = (joint, Target(*np.ones((3, 4))), np.zeros((4, 2), np.uint32))
    assert_lowers(projected, problem, window, window, np.True_, catch_options(assessment)[1], drawn)
    assert_lowers(reference_points, problem, window, np.array([0.4]), joint)

    if model != "vpa":
        layout = Layout(problem.model)
        unit = np.tile(np.eye(layout.size), (layout.n_blocks, 1, 1))
        conditional = Conditional(unit, 0 * unit, np.zeros((n, *states.shape)))
        frame = first_frame(Fit(member, "", theta=theta, states=states, conditional=conditional))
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
        assert_lowers(sample, *programs.stack([(problem, frame, chains)], 4))
