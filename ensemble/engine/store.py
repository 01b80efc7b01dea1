"""Finished fits on disk, so that a run that was stopped goes on where it was.

A chunk is a NumPy archive of JSON text and one array of numbers. It holds no pickles, and the
archive's checksums show any damage.
"""

import contextlib
import json
import os
import threading
import time
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...scenarios.errors import InputError
from ...scenarios.output_folder import patiently
from .records import Record

# A chunk is written when either has passed.
_SECONDS = 2.0
_FITS = 256


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notices: list[str] = []
        self._stored: dict[str, tuple[Any, np.ndarray]] = {}
        self._new: dict[str, Record] = {}
        self._lock = threading.Lock()
        self._written = time.monotonic()
        self._writing = threading.Lock()
        self._closed = False
        for path in folder.glob("*.partial"):
            _discard(path)
        for path in sorted(folder.glob("*.npz")):
            self._read(path)

    def find(self, key: str) -> Record | None:
        return _unpacked(*self._stored[key]) if key in self._stored else None

    def add(self, key: str, record: Record) -> None:
        with self._lock:
            self._new[key] = record
            due = len(self._new) >= _FITS or time.monotonic() > self._written + _SECONDS
        if due:
            self.flush()

    def flush(self) -> None:
        """A fit stays in memory until it is on disk, so a write that is interrupted loses none."""
        with self._writing:
            with self._lock:
                records = dict(self._new)
                self._written = time.monotonic()
            if records and not self._closed:
                self._write(records)
            with self._lock:
                self._new = {key: record for key, record in self._new.items() if key not in records}

    def close(self) -> None:
        """Threads may outlive an interrupted run, and must not write once the folder is free."""
        try:
            self.flush()
        finally:
            with self._writing:
                self._closed = True

    def _write(self, records: dict[str, Record]) -> None:
        arrays = [np.zeros(0)]
        offset = 0

        def packed(value: np.ndarray) -> list[object]:
            nonlocal offset
            arrays.append(np.ravel(value).astype(float))
            offset += value.size
            return [offset - value.size, value.shape]

        text = np.frombuffer(json.dumps(records, default=packed).encode(), np.uint8)
        path = self.folder / f"{uuid.uuid4().hex}.partial"
        try:
            with path.open("wb") as file:
                np.savez(file, text=text, numbers=np.concatenate(arrays))
                file.flush()
                os.fsync(file.fileno())
            patiently(path.replace, path.with_suffix(".npz"))
        except OSError as error:
            _discard(path)
            raise InputError(
                f"{self.folder}: finished fits could not be written ({error.strerror}). Free some "
                "space and run the same command again: those written so far are kept."
            ) from None

    def _read(self, path: Path) -> None:
        try:
            with (
                patiently(lambda: path.open("rb")) as file,
                np.load(file, allow_pickle=False) as archive,
            ):
                records = json.loads(archive["text"].tobytes())
                numbers = archive["numbers"]
            self._stored |= {key: (record, numbers) for key, record in records.items()}
        except PermissionError:
            self.notices.append(f"{path} could not be opened, so its fits are made again.")
        except (
            OSError,
            ValueError,
            KeyError,
            EOFError,
            TypeError,
            RuntimeError,
            zipfile.BadZipFile,
        ):
            notice = f"{path} is damaged. Its fits are made again"
            with contextlib.suppress(OSError):
                notice += f"; it is now {path.replace(path.with_suffix('.damaged')).name}"
            self.notices.append(f"{notice}.")


def _discard(path: Path) -> None:
    """One that another program holds is left for the next run."""
    with contextlib.suppress(OSError):
        path.unlink()


def _unpacked(value: Any, numbers: np.ndarray) -> Any:
    if isinstance(value, dict):
        return {key: _unpacked(inner, numbers) for key, inner in value.items()}
    if isinstance(value, list):
        offset, shape = value
        return numbers[offset : offset + int(np.prod(shape))].reshape(shape)
    return value
