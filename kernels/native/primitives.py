"""What JAX's operations do to arrays of formulas. Each takes its operation's own parameters."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn
from jaxtyping import Int

from .formulas import Formulas, Node, Unsuited

Nodes = Int[np.ndarray, "..."]


def _broadcast(a: Nodes, shape: tuple[int, ...], broadcast_dimensions: Any, **_: Any) -> Nodes:
    sizes = dict(zip(broadcast_dimensions, a.shape, strict=True))
    ordered = a.transpose(np.argsort(broadcast_dimensions))
    return np.broadcast_to(
        ordered.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape
    )


def _slice(a: Nodes, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Nodes:
    return a[tuple(map(slice, start_indices, limit_indices, strides or [1] * a.ndim))]


def _reshape(a: Nodes, new_sizes: Any, dimensions: Any, **_: Any) -> Nodes:
    return (a if dimensions is None else a.transpose(dimensions)).reshape(new_sizes)


MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "copy": lambda a: a,
    "optimization_barrier": lambda *arrays: list(arrays),
    "reshape": _reshape,
    "rev": lambda a, dimensions: np.flip(a, dimensions),
    "slice": _slice,
    "split": lambda a, sizes, axis: np.split(a, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda a, dimensions: a.squeeze(tuple(dimensions)),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "transpose": lambda a, permutation: a.transpose(permutation),
    "unstack": lambda a, axis: list(np.moveaxis(a, axis, 0)),
}
"""Those that only move numbers about."""


def gathered(step: JaxprEqn, shape: tuple[int, ...], indices: Any) -> Any:
    """The flat places that a gather reads in an array of this shape, or -1 if there is none."""
    places = np.arange(math.prod(shape)).reshape(shape)
    return step.primitive.bind(places, indices, **step.params | {"fill_value": -1})


def picked(f: Formulas, table: Nodes, places: Nodes, otherwise: Node) -> Nodes:
    """For places that are known only when the program runs."""

    def pick(place: Node) -> Node:
        choice = otherwise
        for i, entry in enumerate(table.ravel().tolist()):
            choice = f.choose(f.step("equal", place, f.constant(i)), entry, choice)
        return choice

    return _each(pick, places)


def computed(f: Formulas, step: JaxprEqn, arrays: list[Nodes]) -> Any:
    name = step.primitive.name
    params = step.params
    result = step.outvars[0].aval
    if name in MOVES:
        return MOVES[name](*arrays, **params)
    kind = getattr(result, "dtype", None)
    if kind not in (np.float64, np.bool_):
        raise Unsuited(f"numbers of type {kind}")
    rules = _rules(f)
    if name == "pad" and all(
        min(padding) >= 0 and not padding[2] for padding in params["padding_config"]
    ):
        widths = [padding[:2] for padding in params["padding_config"]]
        return np.pad(arrays[0], widths, constant_values=int(arrays[1]))
    if name == "convert_element_type" and kind == np.float64:
        return arrays[0]
    if name == "integer_pow":
        return _each(lambda a: _power(f, a, params["y"]), *arrays)
    if name in ("reduce_sum", "reduce_max", "reduce_min"):
        operation = name.removeprefix("reduce_")
        start = {"sum": 0.0, "max": -np.inf, "min": np.inf}[operation]
        return _reduced(rules.get(operation, f.add), arrays[0], params["axes"], f.constant(start))
    if name == "dot_general" and kind == np.float64:
        return _product(f, *arrays, *params["dimension_numbers"])
    if name not in rules:
        raise Unsuited(name)
    return _each(rules[name], *arrays)


def _rules(f: Formulas) -> dict[str, Callable[..., Node]]:
    def less(a: Node, b: Node) -> Node:
        return f.step("less", a, b)

    def extreme(a: Node, b: Node, if_less: Node, if_more: Node) -> Node:
        """As in JAX, a tie shares the derivative, and NaN wins."""
        tie = f.multiply(f.constant(0.5), f.add(a, b))
        return f.choose(less(a, b), if_less, f.choose(less(b, a), if_more, tie))

    def selected(which: Node, first: Node, *others: Node) -> Node:
        for place, other in enumerate(others, 1):
            taken = f.step("at_most", f.constant(place), which) if len(others) > 1 else which
            first = f.choose(taken, other, first)
        return first

    def plain(name: str) -> Callable[..., Node]:
        return functools.partial(f.step, name)

    return {name: plain(name) for name in ("exp", "expm1", "log", "log1p", "logistic", "sqrt")} | {
        "add": f.add,
        "sub": f.subtract,
        "mul": f.multiply,
        "div": f.divide,
        "neg": f.negative,
        "square": lambda a: f.multiply(a, a),
        "rsqrt": lambda a: f.divide(f.one, f.step("sqrt", a)),
        "abs": lambda a: f.choose(less(a, f.zero), f.negative(a), a),
        "max": lambda a, b: extreme(a, b, b, a),
        "min": lambda a, b: extreme(a, b, a, b),
        "lt": less,
        "gt": lambda a, b: less(b, a),
        "le": plain("at_most"),
        "ge": lambda a, b: f.step("at_most", b, a),
        "eq": plain("equal"),
        "ne": lambda a, b: f.choose(f.step("equal", a, b), f.zero, f.one),
        "and": lambda a, b: f.choose(a, b, f.zero),
        "or": lambda a, b: f.choose(a, f.one, b),
        "not": lambda a: f.choose(a, f.zero, f.one),
        "select_n": selected,
        "sign": lambda a: f.choose(less(a, f.zero), f.negative(f.one), less(f.zero, a)),
        "is_finite": lambda a: f.step("equal", f.subtract(a, a), f.zero),
        "stop_gradient": plain("held"),
    }


def _each(rule: Callable[..., Node], *arrays: Nodes) -> Nodes:
    full = np.broadcast_arrays(*arrays)
    results = map(rule, *(array.ravel().tolist() for array in full))
    return np.fromiter(results, int, full[0].size).reshape(full[0].shape)


def _power(f: Formulas, a: Node, exponent: int) -> Node:
    base = a if exponent >= 0 else f.divide(f.one, a)
    return functools.reduce(f.multiply, [base] * abs(exponent), f.one)


def _reduced(rule: Callable[[Node, Node], Node], a: Nodes, axes: Any, empty: Node) -> Nodes:
    ordered = np.moveaxis(a, tuple(axes), range(len(axes)))
    kept = ordered.shape[len(axes) :]
    parts = [np.asarray(ordered[at]) for at in np.ndindex(ordered.shape[: len(axes)])]
    return functools.reduce(functools.partial(_each, rule), parts or [np.full(kept, empty)])


def _product(f: Formulas, a: Nodes, b: Nodes, summed: Any, paired: Any) -> Nodes:
    """The axes of the result are the paired ones, the rest of `a`'s, and the rest of `b`'s."""
    first_of_a = (*summed[0], *paired[0])
    first_of_b = (*summed[1], *paired[1])
    a = np.moveaxis(a, first_of_a, range(len(first_of_a)))
    b = np.moveaxis(b, first_of_b, range(len(first_of_b)))
    shared = len(summed[0]) + len(paired[0])
    wide_a = np.expand_dims(a, tuple(range(a.ndim, a.ndim + b.ndim - shared)))
    wide_b = np.expand_dims(b, tuple(range(shared, a.ndim)))
    return _reduced(f.add, _each(f.multiply, wide_a, wide_b), range(len(summed[0])), f.zero)
