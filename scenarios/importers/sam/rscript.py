"""Reads a file that R saved, with the user's own Rscript and `read_fit.R`."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...tables.text import infer_code_page

_SECONDS = 600
# gzip, bzip2, xz and zstd, and then R's own formats without compression.
_SIGNATURE = re.compile(rb"\x1f\x8b|BZh|\xfd7zXZ|\x28\xb5\x2f\xfd|RD[ABX][23]\r?\n|[ABX]\r?\n")


@dataclass(frozen=True)
class RValue:
    """An R vector or list. What is absent, or is not data, is empty."""

    numbers: np.ndarray = field(default_factory=lambda: np.zeros(0))  # flat, in R's order
    text: tuple[str, ...] = ()
    items: tuple["RValue", ...] = ()
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.numbers) + len(self.text) + len(self.items)

    def __getitem__(self, name: str) -> "RValue":
        return self.members.get(name, RValue())

    def attribute(self, name: str) -> "RValue":
        return self.attributes.get(name, RValue())

    @property
    def names(self) -> tuple[str, ...]:
        return self.attribute("names").text

    @property
    def members(self) -> dict[str, "RValue"]:
        """Of two with one name, R finds the first."""
        members: dict[str, RValue] = {}
        for name, item in zip(self.names, self.items, strict=False):
            members.setdefault(name, item)
        return members

    @property
    def array(self) -> np.ndarray:
        """The numbers in their dimensions. A data frame is a matrix."""
        if self.items:
            return np.column_stack([item.numbers for item in self.items])
        shape = self.attribute("dim").numbers.astype(int)
        return self.numbers.reshape(shape, order="F") if len(shape) else self.numbers

    def labels(self, axis: int) -> tuple[str, ...]:
        dimensions = self.attribute("dimnames").items
        return dimensions[axis].text if axis < len(dimensions) else ()


def read_saved(path: Path, name: str | None, notes: list[str], encoding: str | None) -> RValue:
    """What `read_fit.R` finds in the file. `name` chooses among several fits."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
        if not _SIGNATURE.match(start):
            raise InputError(
                f"{path}: this is not a file saved by R. Give a fit written by save() or "
                "saveRDS(), or the folder that holds cn.dat."
            )
        rscript = find_rscript(path)
        # R gets short names in a folder of its own, as older versions fail on many paths.
        with tempfile.TemporaryDirectory() as place:
            shutil.copyfile(path, Path(place, "saved"))
            shutil.copyfile(Path(__file__).with_name("read_fit.R"), Path(place, "read_fit.R"))
            chosen = [name.encode(errors="replace").hex()] if name else []
            done = subprocess.run(
                [rscript, "--vanilla", "--default-packages=NULL", "read_fit.R", *chosen],
                cwd=place,
                env=os.environ | {"R_ENABLE_JIT": "0"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_SECONDS,
            )
            answer = Path(place, "fit.json")
            if done.returncode == 0 and answer.exists():
                return _decoded(path, answer.read_bytes(), notes, encoding)
    except OSError as error:
        message = f"{error.filename or path}: cannot be used ({error.strerror}). Check the path."
        raise InputError(message) from None
    except subprocess.TimeoutExpired:
        message = f"{path}: R did not read it in {_SECONDS} s. Save the fit alone, with saveRDS()."
        raise InputError(message) from None
    said = " ".join(done.stderr.decode(errors="replace").split()).partition(" Calls:")[0]
    said = "".join(filter(str.isprintable, said))[:300] or f"exit status {done.returncode}"
    raise InputError(
        f"{path}: {rscript} could not read it ({said}). The file may be damaged, or from a later "
        "version of R. Save the fit again, with saveRDS()."
    )


def find_rscript(path: Path) -> str:
    chosen = os.environ.get("SHOAL_RSCRIPT")
    if chosen:
        program = shutil.which(chosen)
        if program:
            return os.path.abspath(program)
        raise InputError(f"SHOAL_RSCRIPT: there is no program {chosen}. Give the path of Rscript.")
    for candidate in ("Rscript", *_installed()):
        program = shutil.which(candidate)
        if program:
            return os.path.abspath(program)
    raise InputError(
        f"{path}: a saved fit is read with R, and Rscript was not found. Install R from "
        "https://cran.r-project.org (no package is needed), or set SHOAL_RSCRIPT to the path of "
        "Rscript. A folder with cn.dat and model.cfg can be imported without R."
    )


def _installed() -> Iterator[str]:
    """Where R's installers put Rscript, since on Windows they leave it off the PATH."""
    r_home = os.environ.get("R_HOME")
    homes = [Path(r_home)] if r_home else []
    if sys.platform == "darwin":
        homes += map(Path, ("/Library/Frameworks/R.framework/Resources", "/opt/homebrew"))
    roots = (("ProgramFiles", "R"), ("ProgramW6432", "R"), ("LOCALAPPDATA", "Programs/R"))
    versions = [
        home
        for variable, folder in roots
        if variable in os.environ
        for home in Path(os.environ[variable], folder).glob("R-*")
    ]
    versions.sort(key=lambda home: [int(n) for n in re.findall(r"\d+", home.name)], reverse=True)
    for home in (*homes, *_registered(), *versions):
        yield from (str(home / "bin" / name) for name in ("Rscript.exe", "Rscript"))


def _registered() -> Iterator[Path]:
    if sys.platform == "win32":
        import winreg

        for root in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            try:
                with winreg.OpenKey(root, r"Software\R-core\R") as key:
                    yield Path(winreg.QueryValueEx(key, "InstallPath")[0])
            except OSError:
                continue


def _decoded(path: Path, answer: bytes, notes: list[str], encoding: str | None) -> RValue:
    """R before 4.2 on Windows saved text in the computer's code page, and did not name it."""
    written = json.loads(answer)
    native = [text for text in dict.fromkeys(_texts(written)) if not _is_utf8(text)]
    if native and not encoding:
        encoding = infer_code_page(b"\n".join(native)) or "cp1252"
        notes.append(
            f"{path}: its names are not Unicode, so read as {encoding}. If they look wrong, "
            "import again with --encoding."
        )
    return _value(written, encoding or "utf-8")


def _texts(written: dict[str, Any] | None) -> Iterator[bytes]:
    parts = dict(written or {})
    parts.pop("numbers", None)
    yield from map(bytes.fromhex, parts.pop("text", []))
    for inner in (*parts.pop("items", []), *parts.values()):
        yield from _texts(inner)


def _value(written: dict[str, Any] | None, code_page: str) -> RValue:
    written = dict(written or {})
    texts = map(bytes.fromhex, written.pop("text", []))
    return RValue(
        np.array(written.pop("numbers", []), float),
        tuple(text.decode("utf-8" if _is_utf8(text) else code_page, "replace") for text in texts),
        tuple(_value(item, code_page) for item in written.pop("items", [])),
        {name: _value(attribute, code_page) for name, attribute in written.items()},
    )


def _is_utf8(text: bytes) -> bool:
    return text.decode("utf-8", "ignore").encode() == text
