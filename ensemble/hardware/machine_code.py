"""Whether this process uses Shoal's machine code, or leaves all to JAX, which is slower.

The code must first give JAX's numbers in a child process, whose crash does no harm. The cache keeps
that verdict. A later error of LLVM or of XLA's interface ends its use in this process.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ...kernels.native import library
from . import activity, cache

T = TypeVar("T")

_PROOF = ("-m", "shoal.kernels.laplace.native_proof")
_TIME_LIMIT = 120.0  # seconds, for a proof that takes about three
_LONGEST_REASON = 200  # letters

# Exit statuses. On Windows: an access violation, an illegal instruction, and a fatal error.
_CRASH_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGILL", "SIGTRAP", "SIGABRT", "SIGFPE")
_CRASHES = {-getattr(signal, name) for name in _CRASH_SIGNALS if hasattr(signal, name)}
_CRASHES |= {0xC0000005, 0xC000001D, 0xC0000409}


class _Verdict(NamedTuple):
    fault: str  # empty if the code can be used
    lasting: bool = False  # it says something of the machine, and not only of this moment


_verdict: _Verdict | None = None
_lock = threading.Lock()


def is_turned_off() -> bool:
    return os.environ.get("SHOAL_NATIVE") == "off"


def is_used() -> bool:
    if is_turned_off():
        return False
    verdict = _verdict or activity.interruptibly(_settle)
    return not verdict.fault


def notices() -> list[str]:
    """Why JAX has had to do the machine code's work, if it has."""
    if is_turned_off() or _verdict is None or not _verdict.fault:
        return []
    return [
        f"Shoal's machine code is not used: {_verdict.fault}. JAX does its work, with the same "
        "results but slower fits. `shoal doctor` tries it again, and SHOAL_NATIVE=off skips it."
    ]


def falling_back(attempt: Callable[[], T]) -> T:
    """If machine code makes the attempt fail, gives that code up and makes the attempt again."""
    global _verdict
    try:
        return attempt()
    except Exception as error:
        if not library.is_to_blame(error):
            raise
        _verdict = _Verdict(f"it could not be compiled or loaded ({_shortened(str(error))})")
    return attempt()


def prove_again() -> None:
    """Replaces the verdict that the cache holds."""
    global _verdict
    _verdict = activity.interruptibly(_prove_and_remember)


def _settle() -> _Verdict:
    """Runs that start together each make the proof, so that none can hold up another."""
    global _verdict
    with _lock:
        if _verdict is None:
            _verdict = _remembered() or _prove_and_remember()
        return _verdict


def _remembered() -> _Verdict | None:
    path = cache.proof_entry()
    if path is None:
        return None
    try:
        return _verdict_in(path.read_bytes())
    except OSError:
        return None


def _prove_and_remember() -> _Verdict:
    with activity.compiling("a test of the machine code"):
        verdict = _prove()
    path = cache.proof_entry()
    if path and verdict.lasting:
        with contextlib.suppress(OSError):
            cache.write_whole(path, json.dumps({"fault": verdict.fault}).encode())
    return verdict


def _prove() -> _Verdict:
    # The child imports what this process does, and leaves any GPU alone.
    variables = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "JAX_PLATFORMS": "cpu"}
    try:
        child = subprocess.run(
            [sys.executable or "", "-P", *_PROOF],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | variables,
            timeout=_TIME_LIMIT,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except subprocess.TimeoutExpired:
        return _Verdict(f"its test did not end in {_TIME_LIMIT:g} s")
    except OSError as error:
        return _Verdict(f"its test could not be started ({error.strerror})")
    if child.returncode in _CRASHES:
        return _Verdict(f"its test crashed, with status {child.returncode}", lasting=True)
    verdict = _verdict_in(_last_line(child.stdout))
    if verdict:
        return verdict
    last_words = _shortened(_last_line(child.stderr).decode(errors="replace"))
    return _Verdict(f"its test failed ({last_words or f'status {child.returncode}'})")


def _verdict_in(text: bytes) -> _Verdict | None:
    """Reads the proof's answer, as it prints it and as the cache keeps it."""
    try:
        return _Verdict(str(json.loads(text)["fault"]), lasting=True)
    except (ValueError, KeyError, TypeError):
        return None


def _last_line(output: bytes) -> bytes:
    return output.strip().rpartition(b"\n")[2]


def _shortened(message: str) -> str:
    return " ".join(message.split())[:_LONGEST_REASON].rstrip(".")
