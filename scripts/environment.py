"""Makes the virtual environment if it is missing or out of date, on any platform.

As a program, it installs the tools for development too and prints the folder of their commands.
SHOAL_VENV chooses the environment (default .venv), and PYTHON the interpreter (default: this one).
"""

import hashlib
import os
import platform
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def unsupported() -> str:
    """Why JAX cannot be installed for this Python, or nothing."""
    if sys.platform == "darwin" and platform.machine() == "x86_64":
        return (
            "JAX has no wheels for Intel Macs. Use the container (docs/scale.md), or on Apple "
            "silicon a Python for arm64."
        )
    if sysconfig.get_platform() in ("win-arm64", "win32"):
        return "On Windows, JAX has wheels only for x86-64 Python. On ARM, use WSL2."
    return ""


def python_of(venv: Path) -> Path:
    return venv / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def interpreter(development: bool) -> Path:
    """The environment's Python. A run needs none of the tools for `development`."""
    venv = ROOT / os.environ.get("SHOAL_VENV", ".venv")
    python = python_of(venv)
    sources = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")]
    digest = hashlib.sha256(b"".join([os.fsencode(ROOT), *sources])).hexdigest()
    wanted, stamp = ".[dev]" if development else ".", venv / "installed"
    found = stamp.read_text(encoding="utf-8") if stamp.exists() and python.exists() else ""
    if found in (f"{digest} {wanted}", f"{digest} .[dev]"):
        return python
    if not python.exists():
        if not (base := os.environ.get("PYTHON")) and (reason := unsupported()):
            sys.exit(reason)
        too_old = "sys.version_info < (3, 11) and sys.exit('Shoal needs Python 3.11 or later.')"
        must([base or sys.executable, "-c", f"import sys; {too_old}"])
        must([base or sys.executable, "-m", "venv", venv])
    print(f"Installing Shoal into {venv}", file=sys.stderr)
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    pip += ["--only-binary", "h5py"]  # to build it takes a compiler and the HDF5 library
    must([*pip, "--constraint", "constraints.txt", "--editable", wanted], _too_new(venv))
    stamp.write_text(f"{digest} {wanted}", encoding="utf-8")
    return python


def become(python: Path, *arguments: str) -> None:
    """Runs Python in place of this process, with its signals and its exit status."""
    if sys.platform != "win32":
        os.execv(python, [python, *arguments])
    else:  # `execv` would return to the prompt at once
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the child too
        sys.exit(subprocess.call([python, *arguments]))


def must(command: list, advice: str = "") -> None:
    """Ends this program if the command fails."""
    if status := subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit(advice or status)


def _too_new(venv: Path) -> str:
    """The likely reason for a failed install on a new Python, or nothing."""
    if sys.version_info < (3, 15) or os.environ.get("PYTHON"):
        return ""
    return (
        "The install failed. On Python 3.15 and later, h5py or another library may have no wheel "
        f"for this system yet. Delete {venv}, and run this again with Python 3.14 "
        "(on Windows, `py -3.14`)."
    )


if __name__ == "__main__":
    print(interpreter(development=True).parent)
