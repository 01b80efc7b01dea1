"""A function of arrays, taken apart into a few formulas that each serve many rows of its result.

Only the steps that read the states are taken apart. All that they read besides, such as an
observation or the log of an sd, is a *coefficient*, which is left to XLA as a whole array.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal
from jaxtyping import Array, Int

from .formulas import LEAVES, Formulas, Unsuited
from .primitives import MOVES, Nodes, computed, gathered

STATES = -1  # in the place of a coefficient's number
_MOST_STEPS = 1_000_000


class Rows(NamedTuple):
    """Rows of one formula. Its input i is entry `places[i, row]` of the array `sources[i]`."""

    steps: tuple[tuple, ...]  # as in `Formulas`; the last is the result
    sources: tuple[int, ...]
    places: Int[np.ndarray, "input row"]


class Coefficient(NamedTuple):
    value: Array
    varies: bool  # with the parameters


@dataclass
class _Array:
    """One that reads the states has no `value`. A `constant` is the same in every call."""

    value: Any
    spell: Callable[[], Nodes]
    varies: bool = False
    constant: bool = False

    @cached_property
    def nodes(self) -> Nodes:
        return np.asarray(self.spell())


def rows_of(
    function: Callable[[Any, Any, Array], Array],
    data: Any,
    parameters: Any,
    states: Int[np.ndarray, "..."],
) -> tuple[list[Rows], list[Coefficient]]:
    """For `function(data, parameters, x)`, where `states` gives the place of each entry of x."""
    like = jax.ShapeDtypeStruct(states.shape, jnp.float64)
    traced, reader = jax.make_jaxpr(function)(data, parameters, like), _Reader()
    inputs = [
        *(reader.known(leaf) for leaf in jax.tree.leaves(data)),
        *(reader.known(leaf, varies=True) for leaf in jax.tree.leaves(parameters)),
        _Array(None, lambda: reader.inputs(STATES, states)),
    ]
    (result,) = reader.run(traced.jaxpr, traced.consts, inputs)
    return _grouped(reader.formulas, result.nodes), reader.coefficients


class _Reader:
    def __init__(self) -> None:
        self.formulas = Formulas(_MOST_STEPS)
        self.coefficients: list[Coefficient] = []

    def inputs(self, source: int, places: Int[np.ndarray, "..."]) -> Nodes:
        found = [self.formulas.input((source, place)) for place in places.ravel().tolist()]
        return np.array(found, int).reshape(places.shape)

    def known(self, value: Any, varies: bool = False, constant: bool = False) -> _Array:
        def spell() -> Nodes:
            shape = jnp.shape(value)
            if constant and not shape:
                return np.array(self.formulas.constant(value))
            differs = varies and jnp.issubdtype(jnp.result_type(value), jnp.floating)
            self.coefficients.append(Coefficient(jnp.asarray(value, jnp.float64), differs))
            places = np.arange(math.prod(shape)).reshape(shape)
            return self.inputs(len(self.coefficients) - 1, places)

        return _Array(value, spell, varies, constant)

    def run(self, jaxpr: Jaxpr, constants: Sequence[Any], inputs: list[_Array]) -> list[_Array]:
        arrays = dict(zip(jaxpr.invars, inputs, strict=True))
        for name, value in zip(jaxpr.constvars, constants, strict=True):
            arrays[name] = self.known(value, constant=not isinstance(value, jax.core.Tracer))

        def read(names: Sequence[Any]) -> list[_Array]:
            return [
                self.known(name.val, constant=True) if isinstance(name, Literal) else arrays[name]
                for name in names
            ]

        for step in jaxpr.eqns:
            arrays.update(zip(step.outvars, self._apply(step, read(step.invars)), strict=True))
        return read(jaxpr.outvars)

    def _apply(self, step: JaxprEqn, inputs: list[_Array]) -> list[_Array]:
        primitive, name = step.primitive, step.primitive.name
        if name == "jit":
            return self.run(step.params["jaxpr"].jaxpr, step.params["jaxpr"].consts, inputs)

        def listed(found: Any) -> list[Any]:
            return list(found) if primitive.multiple_results else [found]

        def spelt() -> list[Nodes]:
            if name == "gather" and inputs[1].constant:
                return [gathered(step, inputs[0].nodes, np.asarray(inputs[1].value))]
            return listed(computed(self.formulas, step, [one.nodes for one in inputs]))

        if any(one.value is None for one in inputs):
            return [_Array(None, lambda nodes=nodes: nodes) for nodes in spelt()]

        values, varies = [one.value for one in inputs], any(one.varies for one in inputs)
        constant = all(one.constant for one in inputs)
        if constant and (found := _folded(step, values)) is not None:
            results = listed(found)
        else:
            constant = False
            results = listed(primitive.bind(*values, **primitive.get_bind_params(step.params)))
        if name in MOVES:  # rows then read the smaller array that was moved or repeated
            return [
                _Array(value, lambda i=i: spelt()[i], varies, constant)
                for i, value in enumerate(results)
            ]
        return [self.known(value, varies, constant) for value in results]


def _folded(step: JaxprEqn, values: list[Any]) -> Any:
    """The few steps by which JAX prepares constants and indices, done at once. Else None."""
    name, arrays = step.primitive.name, [np.asarray(value) for value in values]
    if name in MOVES:
        return MOVES[name](*arrays, **step.params)
    if name == "convert_element_type":
        return arrays[0].astype(step.params["new_dtype"])
    if name == "select_n":
        return np.choose(arrays[0].astype(int), arrays[1:])
    rule = {"add": np.add, "lt": np.less}.get(name)
    return rule and rule(*arrays)


def _grouped(formulas: Formulas, results: Nodes) -> list[Rows]:
    groups: dict[tuple, list[list[int]]] = {}
    for result in results.ravel().tolist():
        own: dict[int, int] = {}
        steps, sources, places = [], [], []
        for node in formulas.needed(result, set()):
            name, *arguments = step = formulas.steps[node]
            if name == "input":
                step = (name, len(sources))
                sources.append(arguments[0][0])
                places.append(arguments[0][1])
            elif name not in LEAVES:
                step = (name, *(own[argument] for argument in arguments))
            own[node] = len(steps)
            steps.append(step)
        groups.setdefault((tuple(steps), tuple(sources)), []).append(places)
    if not groups:
        raise Unsuited("no rows")
    return [Rows(*key, np.array(places, int).T) for key, places in groups.items()]
