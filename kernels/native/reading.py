"""Takes a JAX function apart into formulas of single numbers.

Only the steps that read a point x are taken apart. All that they read besides, such as an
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
from jax.core import Tracer
from jax.extend.core import Jaxpr, JaxprEqn, Literal
from jaxtyping import Array, Int

from .formulas import Formulas, Node, Unsuited
from .primitives import MOVES, Nodes, computed, gathered, picked

POINT = -1  # in the place of a coefficient's number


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


class Reading(NamedTuple):
    """An input of the formulas is named by its source and its place there."""

    formulas: Formulas
    results: Nodes
    coefficients: list[Coefficient]


def read(
    function: Callable[[Any, Any, Array], Array],
    data: Any,
    parameters: Any,
    places: Int[np.ndarray, "..."],
    limit: int,
    ignores_rules: bool = False,
) -> Reading:
    """`function(data, parameters, x)`, where the entries of x have these `places`.

    A step with its own rule of differentiation is `Unsuited`, unless the reader `ignores_rules`.
    """
    like = jax.ShapeDtypeStruct(places.shape, jnp.float64)
    traced = jax.make_jaxpr(function)(data, parameters, like)
    reader = _Reader(limit, ignores_rules)
    inputs = [
        *(reader.known(leaf) for leaf in jax.tree.leaves(data)),
        *(reader.known(leaf, varies=True) for leaf in jax.tree.leaves(parameters)),
        _Array(None, lambda: reader.inputs(POINT, places)),
    ]
    (result,) = reader.run(traced.jaxpr, traced.consts, inputs)
    return Reading(reader.formulas, result.nodes, reader.coefficients)


class _Reader:
    def __init__(self, limit: int, ignores_rules: bool) -> None:
        self.formulas = Formulas(limit)
        self._ignores_rules = ignores_rules
        self.coefficients: list[Coefficient] = []

    def inputs(self, source: int, places: Int[np.ndarray, "..."]) -> Nodes:
        outputs = [self.formulas.input((source, place)) for place in places.ravel().tolist()]
        return np.array(outputs, int).reshape(places.shape)

    def known(self, value: Any, varies: bool = False, constant: bool = False) -> _Array:
        def spell() -> Nodes:
            shape = jnp.shape(value)
            if constant and not shape:
                return np.array(self.formulas.constant(value))
            self.coefficients.append(Coefficient(jnp.asarray(value, jnp.float64), varies))
            places = np.arange(math.prod(shape)).reshape(shape)
            return self.inputs(len(self.coefficients) - 1, places)

        return _Array(value, spell, varies, constant)

    def run(self, jaxpr: Jaxpr, constants: Sequence[Any], inputs: list[_Array]) -> list[_Array]:
        arrays = dict(zip(jaxpr.invars, inputs, strict=True))
        for name, value in zip(jaxpr.constvars, constants, strict=True):
            arrays[name] = self.known(value, constant=not isinstance(value, Tracer))

        def read(names: Sequence[Any]) -> list[_Array]:
            return [
                self.known(name.val, constant=True) if isinstance(name, Literal) else arrays[name]
                for name in names
            ]

        for step in jaxpr.eqns:
            arrays.update(zip(step.outvars, self._apply(step, read(step.invars)), strict=True))
        return read(jaxpr.outvars)

    def _filling(self, gather: JaxprEqn) -> Node:
        value = gather.params["fill_value"]
        return self.formulas.constant(np.nan if value is None else value)

    def _apply(self, step: JaxprEqn, inputs: list[_Array]) -> list[_Array]:
        primitive = step.primitive
        name = step.primitive.name
        if step.effects:
            raise Unsuited("a side effect")
        if name == "jit":
            return self.run(step.params["jaxpr"].jaxpr, step.params["jaxpr"].consts, inputs)
        if name in ("custom_jvp_call", "custom_vjp_call") and self._ignores_rules:
            return self.run(
                step.params["call_jaxpr"].jaxpr, step.params["call_jaxpr"].consts, inputs
            )

        def listed(outputs: Any) -> list[Any]:
            return list(outputs) if primitive.multiple_results else [outputs]

        def spelt() -> list[Nodes]:
            if name == "gather" and inputs[1].constant:
                with jax.ensure_compile_time_eval():
                    places = np.asarray(gathered(step, inputs[0].nodes.shape, inputs[1].value))
                return [np.append(inputs[0].nodes, self._filling(step))[places]]
            if name == "gather" and inputs[1].value is not None:
                places = gathered(step, inputs[0].nodes.shape, inputs[1].value)
                chosen = self.known(places, inputs[1].varies).nodes
                return [picked(self.formulas, inputs[0].nodes, chosen, self._filling(step))]
            return listed(computed(self.formulas, step, [operand.nodes for operand in inputs]))

        if any(operand.value is None for operand in inputs):
            return [_Array(None, lambda nodes=nodes: nodes) for nodes in spelt()]

        values = [operand.value for operand in inputs]
        varies = any(operand.varies for operand in inputs)
        constant = all(operand.constant for operand in inputs)
        folded = _folded(step, values) if constant else None
        if folded is not None:
            results = listed(folded)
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
    name = step.primitive.name
    arrays = [np.asarray(value) for value in values]
    if name in MOVES:
        return MOVES[name](*arrays, **step.params)
    if name == "convert_element_type":
        return arrays[0].astype(step.params["new_dtype"])
    if name == "select_n":
        return np.choose(arrays[0].astype(int), arrays[1:])
    rule = {"add": np.add, "lt": np.less}.get(name)
    return rule and rule(*arrays)
