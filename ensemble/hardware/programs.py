"""Compiled programs, one for each function and structure of arguments, shared by all threads."""

import collections
import gc
import threading
import uuid
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from ...kernels.batching.target import Target, tracing_for
from . import activity, cache, machine_code, mappings
from .devices import Device, compiler_options, known_options, target_of
from .user_code import fingerprint, is_users, users_nodes

BLOCK = 512  # draws in one call

# The programs that run for longer than they take to compile.
_HOT = ("advance", "closed_loop", "sample")

T = TypeVar("T")

traces: collections.Counter[str] = collections.Counter()
"""How often each function has been traced in this process."""

_programs: dict[Hashable, Any] = {}
_locks: dict[Hashable, threading.Lock] = {}
_fingerprints: dict[Hashable, str | None] = {}


def forget_edited(models: Iterable[Any]) -> None:
    """Drop what was traced from a user's model whose code has changed since, as in a notebook."""
    nodes = {(node[0], repr(node[1])): node for model in models for node in users_nodes(model)}
    for key, node in nodes.items():
        now = fingerprint(node).digest
        if key in _fingerprints and (now is None or now != _fingerprints[key]):
            _programs.clear()
            jax.clear_caches()
        _fingerprints[key] = now


def make_room() -> None:
    """Drop all programs if the process can hold few more. Those in use stay until they are done."""
    if mappings.crowded():
        _programs.clear()
        jax.clear_caches()
        gc.collect()
        mappings.note_freed()


def structure(tree: Any) -> Hashable:
    """All that a program depends on: static fields, shapes and types."""
    leaves, definition = jax.tree.flatten(tree)
    return definition, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def compiled(function: Callable[..., T], device: Device, *arguments: Any) -> Callable[..., T]:
    """The float64 program for arguments like these.

    It takes any trees with the same leaves. Results stay on the device if the first array that is
    given lies there, and else are NumPy's.
    """
    program, result = _program(function, device, arguments)

    def run(*arguments: Any) -> T:
        with jax.enable_x64(True), jax.default_device(device):
            leaves = jax.tree.leaves(arguments)
            outputs = program(*leaves)
            stays = leaves and isinstance(leaves[0], jax.Array)
            outcome = result.unflatten(outputs if stays else map(np.array, outputs))
        activity.step()
        return outcome

    return run


def call(function: Callable[..., T], device: Device, *arguments: Any) -> T:
    """The results as NumPy arrays."""
    return jax.tree.map(np.asarray, compiled(function, device, *arguments)(*arguments))


def in_blocks(
    function: Callable[..., T],
    device: Device,
    shared: Sequence[Any],
    drawn: Any,
    block: int = BLOCK,
) -> T:
    """`function(*shared, drawn)` for any number of draws, by a program for `block` of them."""
    count = len(jax.tree.leaves(drawn)[0])
    parts = []
    for first in range(0, count, block):
        rows = np.minimum(np.arange(first, first + block), count - 1)
        parts.append(call(function, device, *shared, jax.tree.map(lambda x, r=rows: x[r], drawn)))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


def memory(function: Callable[..., Any], device: Device, *arguments: Any) -> int:
    """The bytes that the compiled program needs on its device."""
    sizes = _program(function, device, arguments)[0].memory_analysis()
    return sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes


def _program(function: Callable[..., Any], device: Device, arguments: tuple[Any, ...]) -> Any:
    return machine_code.falling_back(lambda: _for_target(function, device, arguments))


def _for_target(function: Callable[..., Any], device: Device, arguments: tuple[Any, ...]) -> Any:
    target = target_of(device.platform)
    key = (function, device, structure(arguments), target)

    def make() -> Any:
        with _locks.setdefault(key, threading.Lock()):
            program = _programs.get(key)
            if not program:
                make_room()
                with jax.enable_x64(True), jax.default_device(device):
                    program = _programs[key] = _load_or_compile(function, device, target, arguments)
        return program

    return _programs.get(key) or activity.interruptibly(make)


def _load_or_compile(
    function: Callable[..., Any], device: Device, target: Target, arguments: tuple[Any, ...]
) -> Any:
    """A program from leaves to leaves, and the tree structure of its result."""
    options = compiler_options(device.platform, function.__name__ in _HOT)
    name = (function.__module__, function.__qualname__)
    description = repr((*name, structure(arguments), options, target))
    users_function = [function] if is_users(function.__module__) else []
    code = fingerprint(users_function + users_nodes(arguments)).digest
    path = cache.entry(description, code, device)
    stored = cache.load(path, device) if path else None
    if stored:
        return stored
    leaves, given = jax.tree.flatten(arguments)
    results = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, result = jax.tree.flatten(function(*given.unflatten(leaves)))
        results.append(result)
        return outputs

    if path and jax.config.values["jax_compilation_cache_dir"]:
        # What JAX loads from its own cache cannot be stored again, so it must not find this.
        flat.__name__ += f"_{uuid.uuid4().hex}"
    with activity.compiling(function.__name__), tracing_for(target):
        program = jax.jit(flat, keep_unused=True).lower(*leaves).compile(known_options(options))
    traces[function.__name__] += 1
    if path and path == cache.entry(description, code, device):  # tracing may have imported more
        cache.save(path, program, results[0])
    return program, results[0]


def stack(trees: Sequence[T], width: int) -> T:
    """A batch of exactly `width`, in which the last member fills the spare lanes."""
    filled = [*trees, *[trees[-1]] * (width - len(trees))]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *filled)


def take(batch: T, lane: Any) -> T:
    return jax.tree.map(lambda leaf: leaf[lane].copy(), batch)


def put(batch: Any, lane: int, member: Any) -> None:
    """The two have the same leaves."""
    for into, leaf in zip(jax.tree.leaves(batch), jax.tree.leaves(member), strict=True):
        into[lane] = leaf
