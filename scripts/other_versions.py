"""Runs tests on versions of the libraries that `pyproject.toml` allows and CI does not install.

    python3 scripts/other_versions.py oldest [PYTEST'S ARGUMENTS]
    python3.12 scripts/other_versions.py 'jax==0.11.*' [PYTEST'S ARGUMENTS]

`oldest` takes each requirement at its lower bound, and is meant for Python 3.11. Each choice gets
an environment of its own, `.venv-NAME`, for the Python that runs this script.
"""

import re
import subprocess
import sys
import tomllib

from environment import ROOT, must, python_of

_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
_EXTRAS = _PROJECT["optional-dependencies"]
_LINTERS = ("import-linter", "pyright", "ruff")  # they need newer libraries than Shoal does


def lower_bounds() -> list[str]:
    requirements = [*_PROJECT["dependencies"], *_EXTRAS["ray"]]
    bounds = (re.match(r"([\w-]+)>=([\d.]+)", requirement) for requirement in requirements)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    choice, *for_pytest = sys.argv[1:]
    pins = lower_bounds() if choice == "oldest" else [choice]
    venv = ROOT / "-".join([".venv", *re.findall(r"\w+", choice)])
    python = python_of(venv)
    if not python.exists():
        must([sys.executable, "-m", "venv", venv])
    pip = [python, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary", ":all:"]
    tools = [tool for tool in _EXTRAS["dev"] if not tool.startswith(_LINTERS)]
    must([*pip, *pins, *tools, "--editable", "."])
    pytest = [python, "-m", "pytest", "--ignore", "tests/test_imports.py"]  # it runs a linter
    sys.exit(subprocess.call([*pytest, *for_pytest], cwd=ROOT))


if __name__ == "__main__":
    main()
