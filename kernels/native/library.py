"""Compiles written functions with LLVM, and lets XLA call them by its foreign function interface.

A function is named by a hash of its text, so a stored program finds the code that it was made with.
"""

import contextlib
import hashlib
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .code import ATTRIBUTES, Code

NAME = re.compile(r"shoal_[0-9a-f]{32}")

_objects: dict[str, bytes] = {}
_lock = threading.RLock()

# The structures of xla/ffi/api/c_api.h, as far as they are read. XLA first calls a function with
# an extension of type 1, to ask for the version of that header, and later with arrays.
_FUNCTION = """
%List = type {{i64, ptr, i64, ptr, ptr}}
%Frame = type {{i64, ptr, ptr, ptr, i32, %List, %List}}
%Buffer = type {{i64, ptr, i32, ptr}}
%Extension = type {{i64, i32, ptr, ptr}}
%Version = type {{i64, ptr, i32, i32}}
%Metadata = type {{i64, %Version, i32}}
{outside}
define ptr @NAME(ptr %frame) {attributes} {{
  %extension.at = getelementptr %Frame, ptr %frame, i32 0, i32 1
  %extension = load ptr, ptr %extension.at
  %extended = icmp ne ptr %extension, null
  br i1 %extended, label %extra, label %start
extra:
  %type.at = getelementptr %Extension, ptr %extension, i32 0, i32 1
  %type = load i32, ptr %type.at
  %asked = icmp eq i32 %type, 1
  br i1 %asked, label %answer, label %start
answer:
  %metadata.at = getelementptr %Extension, ptr %extension, i32 0, i32 3
  %metadata = load ptr, ptr %metadata.at
  %version = getelementptr %Metadata, ptr %metadata, i32 0, i32 1
  store %Version {{i64 24, ptr null, i32 0, i32 3}}, ptr %version
  %traits = getelementptr %Metadata, ptr %metadata, i32 0, i32 2
  store i32 0, ptr %traits
  ret ptr null
start:
{arrays}
{body}
  br label %end
end:
  ret ptr null
}}
"""
_ARRAY = """
  %list{i}.at = getelementptr %Frame, ptr %frame, i32 0, i32 {field}, i32 4
  %list{i} = load ptr, ptr %list{i}.at
  %buffer{i}.at = getelementptr ptr, ptr %list{i}, i32 {place}
  %buffer{i} = load ptr, ptr %buffer{i}.at
  %array{i}.at = getelementptr %Buffer, ptr %buffer{i}, i32 0, i32 3
  %array{i} = load ptr, ptr %array{i}.at
"""


class MachineCodeError(Exception):
    """LLVM, or XLA's foreign function interface, has failed. JAX alone can still do the work."""


def call(
    code: Code, inputs: Sequence[Float[Array, "... lane"]], shapes: Sequence[tuple[int, ...]]
) -> list[Float[Array, "... lane"]]:
    """Runs the function as a step of the program being traced. `shapes` lack the lanes."""
    assert all(array.dtype == jnp.float64 for array in inputs)
    text = text_of(code, len(inputs))
    name = f"shoal_{hashlib.sha256(text.encode()).hexdigest()[:32]}"
    with _lock, _failures_named():
        if name not in _objects:
            load({name: _machine().emit_object(_parsed(text.replace("@NAME", f"@{name}")))})
    results = [
        jax.ShapeDtypeStruct((*shape, code.lanes), jnp.float64)
        for shape in (*shapes, (code.n_notes,))
    ]
    return list(jax.ffi.ffi_call(name, results)(*inputs))[:-1]


def text_of(code: Code, n_inputs: int) -> str:
    arrays = (
        _ARRAY.format(i=i, field=5 + (i >= n_inputs), place=i - n_inputs * (i >= n_inputs))
        for i in range(len(code.arrays) + 1)
    )
    parts = {"outside": code.outside, "arrays": arrays, "body": code.lines}
    return _FUNCTION.format(attributes=ATTRIBUTES, **{k: "\n".join(v) for k, v in parts.items()})


def called_by(program: str) -> dict[str, bytes]:
    """The machine code of the functions that a program's text names."""
    return {name: _objects[name] for name in NAME.findall(program) if name in _objects}


def load(objects: Mapping[str, bytes]) -> None:
    with _lock, _failures_named():
        for name, content in objects.items():
            if name not in _objects:
                engine = _engine()
                engine.add_object_file(_llvm().ObjectFileRef.from_data(content))
                engine.finalize_object()
                address = engine.get_function_address(name)
                if not address:
                    raise MachineCodeError("LLVM did not load a function")
                jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(address), "cpu")
                _objects[name] = content


def is_to_blame(error: Exception) -> bool:
    """Whether the error comes from here, or is XLA's refusal of one of these functions."""
    if isinstance(error, jax.errors.JaxRuntimeError):
        return bool(NAME.search(str(error)))
    return isinstance(error, MachineCodeError)


@contextlib.contextmanager
def _failures_named() -> Iterator[None]:
    """A damaged llvmlite, or one of another version, may raise any kind of error."""
    try:
        yield
    except (MachineCodeError, MemoryError):
        raise
    except Exception as error:
        raise MachineCodeError(f"{type(error).__name__}: {error}") from error


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.check_jit_execution()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _new_machine() -> Any:
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system lists them
        features = ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), features, opt=2, jit=True)


_machine = cache(_new_machine)


@cache
def _engine() -> Any:
    """It holds all loaded code until the process ends. It takes a machine for its own."""
    return _llvm().create_mcjit_compiler(_parsed(""), _new_machine())


def _parsed(text: str) -> Any:
    module = _llvm().parse_assembly(text)
    module.triple = _machine().triple
    module.data_layout = str(_machine().target_data)
    module.verify()
    return module
