"""Compiled programs on disk, so that a later run neither traces nor compiles them."""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import uuid
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental import serialize_executable

from ...kernels import sources
from ...kernels.native import library
from . import windows_access

_MOST_BYTES = 2 * 2**30
_PACKAGES = ("jax", "jaxlib", "llvmlite", "equinox", "optax", "numpyro", "numpy")
_WINDOWS = os.name == "nt"
_UNREADABLE = (
    OSError,
    ImportError,
    AttributeError,
    jax.errors.JaxRuntimeError,
    library.MachineCodeError,
)


def chosen_folder() -> Path | None:
    """`SHOAL_CACHE` (`off` for nowhere), or the user's cache folder."""
    chosen = os.environ.get("SHOAL_CACHE")
    if chosen == "off":
        return None
    return Path(chosen) if chosen else platformdirs.user_cache_path("shoal")


@cache
def private(folder: Path) -> bool:
    """Whoever can write to the cache can run code, so it must be the user's alone."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _WINDOWS:
            alone = windows_access.is_private(folder)
        else:
            status = folder.stat()
            alone = status.st_uid == os.getuid() and not status.st_mode & 0o022
    except OSError as error:
        warnings.warn(f"{folder}: {error.strerror}. Programs are not cached.", stacklevel=2)
        return False
    if not alone:
        remedy = (
            "Set SHOAL_CACHE to a folder in your own profile."
            if _WINDOWS
            else "Run `chmod 700` on it."
        )
        warnings.warn(
            f"{folder} is not private, so programs are not cached. {remedy}", stacklevel=2
        )
    return alone


def entry(description: str, users_code: str | None, device: Any) -> Path | None:
    """The file for a program, named by all that it depends on.

    None if there is no cache, or if the code in memory is not known: Shoal's source has changed
    under this process, or the user's has no fingerprint.
    """
    folder = chosen_folder()
    if folder is None or not private(folder):
        return None
    code = (sources.digest(without=sources.UNTRACED), users_code)
    if None in code:
        return None
    hardware = (device.platform, device.device_kind, device.id, device.client.platform_version)
    key = repr((description, code, hardware, _environment(), os.environ.get("XLA_FLAGS")))
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()}.program"


def proof_entry() -> Path | None:
    """The file for the verdict on the machine code: one for each machine and version."""
    folder = chosen_folder()
    if folder is None or not private(folder):
        return None
    kernels = sources.digest(without=("ensemble", "scenarios"))
    if kernels is None:
        return None
    key = repr((kernels, platform.system(), platform.release(), _environment()))
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()}.proof"


def write_whole(path: Path, content: bytes) -> None:
    """Another run never sees half of it. It has the permissions that its folder passes on."""
    aside = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        aside.write_bytes(content)
        os.replace(aside, path)
    finally:
        aside.unlink(missing_ok=True)


def load(path: Path, device: Any) -> Any:
    """None if the entry is missing or damaged, which costs only a compilation."""
    try:
        data = path.read_bytes()
        checksum = data[:32]
        content = data[32:]
        if hashlib.sha256(content).digest() != checksum:
            return None
        parts, outline, calls_library, machine_code = pickle.loads(content)
        library.load(machine_code)
        if calls_library:
            _link_linear_algebra(device)
        program = serialize_executable.deserialize_and_load(
            *parts, backend=device.client, execution_devices=[device]
        )
    except _UNREADABLE:
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return program, jax.tree.structure(outline)


def save(path: Path, program: Any, result: Any) -> None:
    """Keeps the folder under its size by removing what was used least recently."""
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError, pickle.PicklingError):
        outline = result.unflatten(range(result.num_leaves))  # Equinox's structures do not pickle
        text = program.as_text()
        if not text:
            return
        machine_code = library.called_by(text)
        calls_library = bool({*re.findall('custom_call_target="(.*?)"', text)} - {*machine_code})
        parts = serialize_executable.serialize(program)
        content = pickle.dumps((parts, outline, calls_library, machine_code))
        write_whole(path, hashlib.sha256(content).digest() + content)
        entries = [(file.stat(), file) for file in path.parent.glob("*.program")]
        total = 0
        for status, file in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > _MOST_BYTES:
                file.unlink()


@cache
def _link_linear_algebra(device: Any) -> None:
    """JAX finds LAPACK when it first lowers a call to it for a CPU, and not for a GPU.

    Until then a stored call would crash.
    """
    with jax.default_device(device):
        jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


@cache
def _environment() -> tuple[str, ...]:
    """A program uses the instructions of the processor that compiled it."""
    processor = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return (platform.machine(), processor, platform.python_version(), *map(version, _PACKAGES))
