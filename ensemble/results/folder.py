"""How a result folder is written and read."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ...scenarios.errors import InputError
from ..hardware.files import in_use
from . import csv_files
from .columns import ALWAYS_WRITTEN, COLUMNS, table
from .migrations import columns_in, migrated
from .replacing import replace_files
from .version import FORMAT_VERSION, check_version

_ASIDE = ".writing"


def write(
    folder: Path,
    manifest: dict[str, Any],
    data: tuple[Mapping[str, pd.DataFrame], xr.Dataset] | None,
    report: Mapping[str, bytes],
) -> None:
    """Writes every file aside and then moves them in, so that a failure spoils no earlier result.

    Files of an earlier result that this one lacks are removed. Without `data`, only the report is.
    """
    earlier, aside = check_version(folder) or {}, folder / _ASIDE
    try:
        shutil.rmtree(aside, ignore_errors=True)
        (aside / "figures").mkdir(parents=True, exist_ok=True)
        files = _write_data(aside, *data) if data else manifest["files"]
        for name, content in report.items():
            (aside / name).write_bytes(content)
        manifest |= {"files": files, "report_files": list(report)}
        manifest |= {"format_version": FORMAT_VERSION} if data else {}
        text = json.dumps(manifest, indent=2, ensure_ascii=False)
        (aside / "manifest.json").write_text(text, encoding="utf-8")

        stale = {*earlier.get("files", ()), *earlier.get("report_files", ())} - {*files, *report}
        new = [*(files if data else ()), *report]
        replace_files(folder, aside, new, stale, hide=bool(data and earlier))
    except OSError as error:
        raise InputError(
            f"{folder}: the results could not be written ({error.strerror or error}). Free some "
            "space or close the files that are open, and run the same command: no fit is lost."
        ) from None
    finally:
        shutil.rmtree(aside, ignore_errors=True)


def read(folder: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame], xr.Dataset]:
    manifest = check_version(folder)
    if manifest is None:
        raise InputError(
            f"{folder}: no manifest.json of Shoal's is here. Give a result folder, and if its run "
            "was stopped, run the same command again."
        )
    path, tables, version = folder / "manifest.json", {}, manifest["format_version"]
    try:
        for name, written in [(name, f"{name}.csv" in manifest["files"]) for name in COLUMNS]:
            path = folder / f"{name}.csv"
            frame = csv_files.read(path, columns_in(version, name)) if written else table(name)
            tables[name] = migrated(version, name, frame)
        path = folder / "draws.nc"
        return manifest, tables, xr.load_dataset(path, group="posterior", engine="h5netcdf")
    except PermissionError:
        raise InputError(in_use(path)) from None
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: missing or damaged ({error}). Run the study again.") from None


def _write_data(folder: Path, tables: Mapping[str, pd.DataFrame], draws: xr.Dataset) -> list[str]:
    """ArviZ reads the group `posterior`. The root, which xarray opens, is the ensemble's series."""
    names = [name for name, frame in tables.items() if len(frame) or name in ALWAYS_WRITTEN]
    for name in names:
        csv_files.write(folder / f"{name}.csv", tables[name])
    root = xr.Dataset()
    if "ensemble_source" in draws.coords:
        pooled = draws.sel(scenario="ensemble", drop=True)
        root = pooled[
            [name for name, one in pooled.items() if one.ndim == 3 and one.notnull().any()]
        ]
    # HDF5 does not recover from a full disk, so it writes to memory.
    tree = xr.DataTree.from_dict({"/": root, "posterior": draws})
    (folder / "draws.nc").write_bytes(
        tree.to_netcdf(engine="h5netcdf", write_inherited_coords=True)
    )
    return [*(f"{name}.csv" for name in names), "draws.nc"]
