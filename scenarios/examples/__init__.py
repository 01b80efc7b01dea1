"""Bundled studies. Each is a folder with a `study.toml` and its tables."""

from pathlib import Path

from ..errors import InputError
from ..output_folder import OutputFolder
from ..schema.fields import suggestion

_FOLDER = Path(__file__).parent


def example_names() -> list[str]:
    return sorted(path.parent.name for path in _FOLDER.glob("*/study.toml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise InputError(f"There is no example `{name}`. {suggestion(name, example_names())}")
    return _FOLDER / name / "study.toml"


def copy_example(name: str, folder: Path) -> Path:
    """Copy an example's files, overwriting nothing. Returns the new study file."""
    files = [path for path in sorted(example_path(name).parent.iterdir()) if path.is_file()]
    OutputFolder(folder, "the example").add({file.name: file.read_bytes() for file in files})
    return folder / "study.toml"
