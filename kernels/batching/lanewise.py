"""A `vmap` that keeps the members of a batch, its lanes, on the last axis of every intermediate.

JAX's own moves them to the front at the first broadcast. With lanes last, the models' terms need no
transposing for the block algebra, and their slices and sums are vector instructions on a CPU.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Jaxpr, JaxprEqn, Literal

T = TypeVar("T")

# XLA often fails to vectorise a sum that it has fused with other steps, above all a long sum or
# these functions. So they are kept apart, unless too few numbers pay for compiling another kernel.
_COSTLY = {"exp", "expm1", "log", "log1p"}
_SHORT_SUM = 12
_FEW = 100
_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "pow", "max", "min", "neg", "exp", "log"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "select_n"),
}


class _Value(NamedTuple):
    array: Any
    has_lanes: bool

    def filled(self, shape: tuple[int, ...], lanes: int) -> Any:
        """Broadcast to a member's `shape`, and to the lanes."""
        if self.has_lanes and self.array.shape == (*shape, lanes):
            return self.array
        if self.has_lanes:
            axes = (*range(jnp.ndim(self.array) - 1), len(shape))
        else:
            axes = tuple(range(jnp.ndim(self.array)))
        return lax.broadcast_in_dim(self.array, (*shape, lanes), axes)


def lanewise(function: Callable[..., T]) -> Callable[..., T]:
    """`jax.vmap(function, in_axes=-1, out_axes=-1)`."""

    def batched(*arguments: Any) -> T:
        inputs = [_Value(leaf, True) for leaf in jax.tree.leaves(arguments)]
        lanes = inputs[0].array.shape[-1]
        member = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[:-1], x.dtype), arguments)
        traced, result = jax.make_jaxpr(function, return_shape=True)(*member)
        outputs = iter(_run(traced.jaxpr, traced.consts, inputs, lanes))
        return jax.tree.map(lambda leaf: next(outputs).filled(leaf.shape, lanes), result)

    return batched


def each_draw(function: Callable[..., T], *arguments: Any) -> T:
    """`jax.vmap(function)(*arguments)`, with the draws as lanes in between."""
    return lanes_first(lanewise(function)(*lanes_last(arguments)))


def lanes_last(tree: T) -> T:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), tree)


def lanes_first(tree: T) -> T:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), tree)


def _run(jaxpr: Jaxpr, constants: Sequence[Any], inputs: list[_Value], lanes: int) -> list[_Value]:
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= {name: _Value(x, False) for name, x in zip(jaxpr.constvars, constants, strict=True)}

    def read(names: Sequence[Any]) -> list[_Value]:
        return [_Value(n.val, False) if isinstance(n, Literal) else known[n] for n in names]

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, _apply(step, read(step.invars), lanes), strict=True))
    return read(jaxpr.outvars)


def _apply(step: JaxprEqn, inputs: list[_Value], lanes: int) -> list[_Value]:
    """The common steps are spelt out, and `vmap` does any other."""
    primitive = step.primitive
    name = step.primitive.name
    arrays = [value.array for value in inputs]
    if name == "jit":
        return _run(step.params["jaxpr"].jaxpr, step.params["jaxpr"].consts, inputs, lanes)

    def bind(*arrays: Any, **changes: Any) -> list[Any]:
        outputs = primitive.bind(*arrays, **primitive.get_bind_params(step.params | changes))
        return outputs if primitive.multiple_results else [outputs]

    if not any(value.has_lanes for value in inputs):
        return [_Value(array, False) for array in bind(*arrays)]
    shapes = [*map(_shape, step.invars)]
    shape = next(map(_shape, step.outvars), ())
    if name in _ELEMENTWISE:
        outputs = bind(*(value.filled(shape, lanes) for value in inputs))
    elif name in ("concatenate", "stack"):
        outputs = bind(
            *(
                value.filled(its_shape, lanes)
                for value, its_shape in zip(inputs, shapes, strict=True)
            )
        )
    elif name == "broadcast_in_dim":
        axes = (*step.params["broadcast_dimensions"], len(shape))
        outputs = [lax.broadcast_in_dim(arrays[0], (*shape, lanes), axes)]
    elif name == "squeeze" or (name == "reshape" and step.params["dimensions"] is None):
        outputs = [lax.reshape(arrays[0], (*shape, lanes))]
    elif name == "reduce_sum" and math.prod(shapes[0]) > max(_SHORT_SUM * math.prod(shape), _FEW):
        outputs = lax.optimization_barrier(bind(lax.optimization_barrier(arrays[0])))
    elif name in ("reduce_sum", "reduce_max", "split", "unstack"):
        outputs = bind(*arrays)
    elif name == "transpose":
        outputs = bind(*arrays, permutation=(*step.params["permutation"], len(shape)))
    elif name == "scan":
        outputs = _scan(step, inputs, lanes)
    else:
        outputs = jax.vmap(bind, tuple(-1 if value.has_lanes else None for value in inputs), -1)(
            *arrays
        )
    if name in _COSTLY or (name == "reduce_sum" and math.prod(shape) > _FEW):
        outputs = lax.optimization_barrier(outputs)
    return [_Value(array, True) for array in outputs]


def _scan(step: JaxprEqn, inputs: list[_Value], lanes: int) -> list[Any]:
    """The inputs are constants, the carry, and what is scanned, which has an axis more."""
    body = step.params["jaxpr"]
    shapes = [*map(_shape, body.jaxpr.outvars)]
    n_carried = sum(map(operator.eq, shapes, map(_shape, step.outvars)))
    n_whole = sum(map(operator.eq, map(_shape, body.jaxpr.invars), map(_shape, step.invars)))
    constants = inputs[: n_whole - n_carried]
    scanned = inputs[n_whole:]

    def filled(values: list[_Value]) -> list[Any]:
        return [value.filled(shape, lanes) for value, shape in zip(values, shapes, strict=False)]

    def turn(carry: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
        in_turn = [_Value(row, value.has_lanes) for row, value in zip(rows, scanned, strict=True)]
        given = [*constants, *(_Value(array, True) for array in carry), *in_turn]
        outputs = filled(_run(body.jaxpr, body.consts, given, lanes))
        return outputs[:n_carried], outputs[n_carried:]

    initial = filled(inputs[len(constants) : n_whole])
    rows = [value.array for value in scanned]
    carry, stacked = lax.scan(turn, initial, rows, step.params["length"], step.params["reverse"])
    return [*carry, *stacked]


def _shape(variable: Any) -> tuple[int, ...]:
    return getattr(variable.aval, "shape", ())
