"""Installs into a new environment without the network, by lending it this one's dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from helpers import ROOT

_OFFLINE = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]


class Environment:
    def __init__(self, folder):
        venv.create(folder)
        paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
        self.folder, self._scripts = folder, Path(paths["scripts"])
        # A folder named here is searched last, and its own editable installs are not followed.
        Path(paths["purelib"], "lent.pth").write_text(sysconfig.get_path("purelib"), "utf-8")
        others = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        self._variables = os.environ | {
            "PYTHONPATH": os.pathsep.join(p for p in others if not Path(p, "shoal").exists()),
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }

    def run(self, program, *arguments, cwd=None):
        name = self._scripts / (program + ".exe" * (sys.platform == "win32"))
        options = {"cwd": cwd or self.folder, "env": self._variables, "capture_output": True}
        done = subprocess.run([name, *map(str, arguments)], text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def install(self, what):
        self.run("python", "-m", "pip", "install", "--ignore-installed", *_OFFLINE, what)

    def wheel(self):
        """Of a copy of the checkout, which is removed again."""
        source = self.folder / "source"
        for name in ("ensemble", "kernels", "scenarios"):
            shutil.copytree(ROOT / name, source / name)
        for name in ("pyproject.toml", "README.md"):
            shutil.copy(ROOT / name, source)
        self.run("python", "-m", "pip", "wheel", *_OFFLINE, source)
        shutil.rmtree(source)
        return next(self.folder.glob("shoal-*.whl"))
