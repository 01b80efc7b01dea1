"""One function of a point, with its gradient, as straight machine code. Points are the lanes.

It suits a small model's posterior, which a sampler evaluates a million times.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from ..batching.target import CPU_LANES
from . import library
from .code import Code, Shared
from .products import product
from .reading import POINT, read
from .sums import add_rows

_MOST_STEPS = 40_000  # more would be slow to compile


def as_machine_code(
    function: Callable[[Any, Float[Array, " n"]], Float[Array, ""]],
    data: Any,
    matrix: Float[Array, "n n"],
) -> Callable[[Float[Array, " n"]], Float[Array, ""]]:
    """`function(data, matrix @ point)`, to be mapped over points and differentiated once.

    The product is a loop of its own. Written out, it would be most of the code, and slow to fetch.
    A step with its own rule of differentiation is differentiated as it is written, so the gradient
    may differ from JAX's at a corner. Raises `Unsuited` if the function cannot be written.
    """
    size = len(matrix)
    reading = read(
        lambda data, _, x: function(data, x), data, (), np.arange(size), _MOST_STEPS, True
    )
    f = reading.formulas
    value = int(reading.results)
    slopes = f.gradient(value, [f.input((POINT, i)) for i in range(size)])

    # The numbers that all points share are gathered once, outside any loop over points.
    sources = [coefficient.value.ravel() for coefficient in reading.coefficients]
    firsts = np.cumsum([0, *map(len, sources)])
    shared = (jnp.concatenate([*sources, jnp.zeros(1)]), matrix, matrix.T)

    @cache
    def mapped(with_gradient: bool) -> Callable[[Any, Array], Array]:
        code = Code(CPU_LANES, 3)
        results = [value, *slopes] if with_gradient else [value]
        numbers, point, outputs = code.arrays
        names = [step[1] for step in f.steps if step[0] == "input"]
        inputs = {
            (source, place): (point, np.array([place]))
            if source == POINT
            else (Shared(code, numbers.address), np.array([firsts[source] + place]))
            for source, place in names
        }
        code.fill(outputs, len(results))
        add_rows(
            code, f, inputs, [(node, (outputs, np.array([i]))) for i, node in enumerate(results)]
        )

        def of_many(shared: Any, points: Float[Array, "point n"]) -> Array:
            coefficients, there, back = shared

            def of_group(group: Array) -> Array:
                inputs = [coefficients, product(there, group.T)]
                (outputs,) = library.call(code, inputs, [(len(results),)])
                if with_gradient:
                    outputs = jnp.concatenate([outputs[:1], product(back, outputs[1:])])
                return outputs.T

            padded = jnp.pad(points, ((0, -len(points) % CPU_LANES), (0, 0)))
            outputs = jax.lax.map(of_group, padded.reshape(-1, CPU_LANES, size))
            return outputs.reshape(len(padded), -1)[: len(points)]

        of_one = custom_vmap(lambda shared, point: of_many(shared, point[None])[0])
        of_one.def_vmap(lambda _count, _mapped, shared, points: (of_many(shared, points), True))
        return of_one

    @jax.custom_vjp
    def evaluated(shared: Any, point: Array) -> Array:
        return mapped(False)(shared, point)[0]

    def forward(shared: Any, point: Array) -> tuple[Array, Array]:
        outputs = mapped(True)(shared, point)
        return outputs[0], outputs[1:]

    evaluated.defvjp(forward, lambda gradient, weight: (None, weight * gradient))
    return lambda point: evaluated(shared, point)
