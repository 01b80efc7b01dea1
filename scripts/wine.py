"""Makes a Python for Windows, with Shoal's requirements, that runs on Linux under Wine.

`tests/test_wine.py` uses it. It needs Debian's `wine`, `wine64` and `binutils`, micromamba, and the
package indexes. Run it with the Python of `.venv`, and again after a change of the requirements.
SHOAL_WINE chooses its folder (default .venv-wine).
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / os.environ.get("SHOAL_WINE", ".venv-wine")
PYTHON = FOLDER / "python" / "python.exe"
READY = FOLDER / "installed"  # written last

_VERSION = "3.13"
# pip reads the conditions of indirect requirements for Linux, so it would leave these out.
_ONLY_ON_WINDOWS = ("colorama", "tzdata")
_TURNED_OFF = "mscoree,mshtml,winemenubuilder.exe,wbemprox,winedbg.exe"
_MICROSOFTS_OWN = "ucrtbase,msvcp140,vcruntime140,vcruntime140_1"


def windows_path(path: Path | str) -> str:
    return "Z:" + str(path).replace("/", "\\")


def variables() -> dict[str, str]:
    """What `wine` needs in its environment."""
    return {
        "WINEPREFIX": str(FOLDER / "prefix"),
        "WINEPATH": windows_path(PYTHON.parent / "Library" / "bin"),
        "WINEDLLOVERRIDES": f"{_TURNED_OFF}=d;{_MICROSOFTS_OWN}=n,b",
        "WINEDEBUG": "-all",
        "LC_ALL": "C.UTF-8",  # the encoding in which Wine reads Linux's file names
    }


def requirements() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    windows = {"python_version": _VERSION, "sys_platform": "win32"}
    needed = list(_ONLY_ON_WINDOWS)
    for line in project["dependencies"]:
        requirement = Requirement(line)
        if requirement.marker is None or requirement.marker.evaluate(windows):
            needed.append(f"{requirement.name}{requirement.specifier}")
    return needed


def _run(*command: str | Path) -> None:
    subprocess.run(command, env=os.environ | variables(), check=True)


def _install_python() -> None:
    channel = ("--override-channels", "--channel", "conda-forge", "--platform", "win-64")
    _run("micromamba", "create", "-qy", "--prefix", PYTHON.parent, *channel, f"python={_VERSION}")


def _install_requirements() -> None:
    """In two steps, since older pips would install only releases that suit their own Python."""
    pip = (sys.executable, "-m", "pip", "--quiet")
    windows = ("--platform", "win_amd64", "--python-version", _VERSION, "--only-binary", ":all:")
    packages = PYTHON.parent / "Lib" / "site-packages"
    with tempfile.TemporaryDirectory() as folder:
        _run(*pip, "download", *windows, "--dest", folder, *requirements())
        shutil.rmtree(packages, ignore_errors=True)
        as_they_are = ("--no-deps", "--ignore-requires-python", "--no-compile")
        _run(*pip, "install", *windows, *as_they_are, "--target", packages, *Path(folder).iterdir())


def _add_random_numbers() -> None:
    """pydantic needs a library that Wine 8 lacks. This one forwards its only function."""
    exports = FOLDER / "bcryptprimitives.def"
    exports.write_text("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n", encoding="ascii")
    library = PYTHON.with_name("bcryptprimitives.dll")
    _run("ld", "-m", "i386pep", "--shared", "-e", "0", "-o", library, exports)


def main() -> None:
    missing = [name for name in ("wine", "micromamba", "ld") if not shutil.which(name)]
    if missing:
        sys.exit(f"Install {' and '.join(missing)} first.")
    FOLDER.mkdir(parents=True, exist_ok=True)
    READY.unlink(missing_ok=True)
    if not PYTHON.exists():
        _install_python()
    _install_requirements()
    _add_random_numbers()
    _run("wineboot", "--init")
    _run("wine", "winecfg", "-v", "win10")
    _run("wine", PYTHON, "--version")
    READY.touch()


if __name__ == "__main__":
    main()
