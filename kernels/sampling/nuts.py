"""A round of NumPyro's NUTS, vmapped over chains and members.

The frame stands in for the mass matrix, and the step size is data. So one compiled program serves
every stage of warm-up and every length of run. A member's chains share their step size, which keeps
a chain from settling on steps too long for a region that only another has found.
"""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from ..arrays import AnyArray, AnyScalar
from ..batching.target import target_for
from ..native.formulas import Unsuited
from ..native.products import product
from ..native.whole import as_machine_code
from ..problem import Problem
from .frame import Frame, potential, potential_at, shifted
from .jumps import Mixture, jump
from .keys import sampler_key

ROUND = 100
MAX_TREE_DEPTH = 8  # every step copies a checkpoint of each level


class Chains(NamedTuple):
    """Where a member's chains are. `averaging` is the state of NumPyro's step size search."""

    position: Float[AnyArray, "chain coordinate"]
    log_step: AnyScalar
    averaging: tuple[Any, ...]
    adapting: AnyScalar
    target_accept: AnyScalar
    seed: UInt32[AnyArray, " 2"]
    mixture: Mixture | None = None  # None: no jumps, which are seldom taken in many dimensions


class Trace(NamedTuple):
    position: Float[Array, "draw chain coordinate"]
    potential: Float[Array, "draw chain"]
    diverged: Bool[Array, "draw chain"]
    steps: Int[Array, "draw chain"]


def fresh_averaging(log_step: float) -> tuple[Any, ...]:
    zero = np.float64(0)
    return zero, zero, zero, np.int64(0), np.float64(log_step)


def sample(problems: Problem, frames: Frame, chains: Chains) -> tuple[Chains, Trace]:
    """`ROUND` iterations of every chain. Arguments and results have a first axis of members."""
    if len(chains.position) > 1:
        return jax.vmap(_round)(problems, frames, chains)
    # Each level of vmap traces NUTS's loops again, so one member goes without.
    alone = jax.tree.map(lambda leaf: leaf[0], (problems, frames, chains))
    return jax.tree.map(lambda leaf: leaf[None], _round(*alone, is_alone=True))


def _round(
    problem: Problem, frame: Frame, chains: Chains, is_alone: bool = False
) -> tuple[Chains, Trace]:
    _, average = dual_averaging()
    frame = shifted(problem, frame)
    potential = partial(_potential, problem, frame)
    native = is_alone and target_for(len(chains.position)) == "native"
    leap = partial(jump, product=product) if native else jump
    if native and frame.conditional is None:
        with contextlib.suppress(Unsuited):
            potential = as_machine_code(_of_step, (problem, frame), jnp.asarray(frame.dense))
    transitions = jax.vmap(partial(_transition, potential), (0, None, 0))

    def iteration(carry: tuple[Array, Array, Any], keys: Array) -> tuple[Any, Trace]:
        position, log_step, averaging = carry
        state = transitions(position, log_step, keys[1:])
        position = state.z
        energy = state.potential_energy
        if chains.mixture is not None:
            position, energy = leap(potential, chains.mixture, position, energy, keys[0])
        averaging = average(chains.target_accept - state.accept_prob.mean(), averaging)
        trace = Trace(position, energy, state.diverging, state.num_steps)
        return (position, jnp.where(chains.adapting, averaging[0], log_step), averaging), trace

    keys = jax.random.split(
        sampler_key(jnp.asarray(chains.seed)), (ROUND, 1 + len(chains.position))
    )
    (position, log_step, averaging), trace = jax.lax.scan(iteration, chains[:3], keys)
    return chains._replace(position=position, log_step=log_step, averaging=averaging), trace


_potential = jax.jit(potential)


def _of_step(pair: tuple[Problem, Frame], step: Array) -> Array:
    return potential_at(*pair, jnp.add(pair[1].centre, step))


def _transition(potential: Callable[[Array], Array], z: Array, log_step: Array, key: Array) -> Any:
    begin, iterate = hmc(potential, algo="NUTS")
    return iterate(
        begin(
            ParamInfo(z, *jax.value_and_grad(potential)(z)),
            num_warmup=0,
            step_size=jnp.exp(log_step),  # pyright: ignore[reportArgumentType]
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=MAX_TREE_DEPTH,
            rng_key=key,
        )
    )
