"""A process that goes on compiling stays within the system's limit of mapped areas."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from shoal.ensemble.hardware import mappings, programs

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this limit")


def doubled(x):
    return jnp.cumsum(2 * x)


def test_programs_are_dropped_near_the_limit_and_those_in_use_go_on(monkeypatch):
    monkeypatch.setenv("SHOAL_CACHE", "off")
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # later tests need them
    monkeypatch.setattr(mappings, "_left", 0)
    device, real = jax.devices("cpu")[0], mappings.count
    first = programs.compiled(doubled, device, np.ones(3))
    before = real()
    assert before < mappings.limit() < np.inf
    for size in range(4, 14):
        programs.call(doubled, device, np.ones(size))
    assert len(programs._programs) == 11
    held = real() - before

    monkeypatch.setattr(mappings, "limit", lambda: before)
    programs.call(doubled, device, np.ones(14))
    assert len(programs._programs) == 1
    assert real() - before < held / 2
    assert first(np.ones(3)).tolist() == [2, 4, 6]

    # It is still crowded, but dropping them again would free next to nothing.
    programs.call(doubled, device, np.ones(15))
    assert len(programs._programs) == 2
