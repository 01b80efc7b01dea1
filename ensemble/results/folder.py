"""How a result folder is written and read."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ...scenarios.errors import InputError
from ...scenarios.output_folder import Content, in_use
from . import csv_files
from .catalogue import SPECS
from .claim import FORMAT_VERSION, MANIFEST, check_version, result_folder
from .columns import table
from .migrations import migrated_manifest, migrated_table, required_columns


def write(
    folder: Path,
    manifest: dict[str, Any],
    data: tuple[Mapping[str, pd.DataFrame], xr.Dataset] | None,
    report: Mapping[str, bytes],
) -> None:
    """Files of an earlier result that this one lacks are removed.

    Without `data`, only the report is replaced.
    """
    earlier = check_version(folder) or {}
    files = _data_files(*data) if data else {}
    if data:
        manifest["files"] = list(files)
        manifest["format_version"] = FORMAT_VERSION
    manifest["report_files"] = list(report)
    files |= report
    files[MANIFEST] = json.dumps(manifest, indent=2, ensure_ascii=False).encode()
    stale = {*earlier.get("files", ()), *earlier.get("report_files", ())} - set(manifest["files"])
    result_folder(folder).replace(files, stale, hide_last=bool(data and earlier))


def read(folder: Path) -> tuple[dict[str, Any], dict[str, pd.DataFrame], xr.Dataset]:
    manifest = check_version(folder)
    if manifest is None:
        raise InputError(
            f"{folder}: no manifest.json of Shoal's is here. Give a result folder, and if its run "
            "was stopped, run the same command again."
        )
    tables = {}
    path = folder / MANIFEST
    try:
        written = manifest["files"]
        for name, spec in SPECS.items():
            path = folder / f"{name}.csv"
            if path.name in written:
                frame = csv_files.read(path, required_columns(spec, manifest["format_version"]))
                tables[name] = migrated_table(spec, frame)
            else:
                tables[name] = table(name)
        path = folder / "draws.nc"
        draws = xr.load_dataset(path, group="posterior", engine="h5netcdf")
        path = folder / MANIFEST
        manifest = migrated_manifest(manifest, tables["series"], tables["observations"])
        return manifest, tables, draws
    except PermissionError:
        raise InputError(in_use(path)) from None
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: missing or damaged ({error}). Run the study again.") from None


def _data_files(tables: Mapping[str, pd.DataFrame], draws: xr.Dataset) -> dict[str, Content]:
    files: dict[str, Content] = {}
    for name, frame in tables.items():
        if len(frame) or SPECS[name].always_written:
            files[f"{name}.csv"] = partial(csv_files.write, frame=frame)
    files["draws.nc"] = partial(_write_draws, draws=draws)
    return files


def _write_draws(path: Path, draws: xr.Dataset) -> None:
    """ArviZ reads the group `posterior`. The root, which xarray opens, is the ensemble's series."""
    root = xr.Dataset()
    if "ensemble_source" in draws.coords:
        pooled = draws.sel(scenario="ensemble", drop=True)
        series = [name for name, array in pooled.items() if array.ndim == 3]
        root = pooled[[name for name in series if pooled[name].notnull().any()]]
    # HDF5 does not recover from a full disk, so it writes to memory.
    tree = xr.DataTree.from_dict({"/": root, "posterior": draws})
    path.write_bytes(tree.to_netcdf(engine="h5netcdf", write_inherited_coords=True))
