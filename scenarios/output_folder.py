"""The one way in which files reach a user's folder: all of them, or none."""

import contextlib
import os
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from .errors import InputError

T = TypeVar("T")

Content = bytes | Callable[[Path], object]
"""A file's bytes, or a function that writes them to the path that it is given."""

_LOCK = ".shoal-lock"
_ASIDE = ".writing"
_HARMLESS = {_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", ".gitkeep", ".gitignore"}
_PAUSES = (0.02, 0.1, 0.3, 0.6)  # seconds


@dataclass(frozen=True)
class OutputFolder:
    """A folder that a command writes to. Every failure is an `InputError`.

    Its message calls the output `contents`, as in "the comparison", and ends with `reassurance`.
    """

    path: Path
    contents: str
    reassurance: str = ""

    def entries(self) -> list[str]:
        """The names in the folder, but for those that a system or a stopped write leaves."""
        try:
            names = {entry.name for entry in self.path.iterdir()}
        except FileNotFoundError:
            return []
        except OSError as error:
            raise self.unwritable(error) from None
        return sorted(name for name in names - _HARMLESS if not name.startswith(_ASIDE))

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Makes the folder, and keeps out other processes that would lock it."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.path / _LOCK, timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{self.path}: another run is writing here. Wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise self.unwritable(error) from None
        try:
            for left_by_a_kill in self.path.glob(f"{_ASIDE}*"):
                shutil.rmtree(left_by_a_kill, ignore_errors=True)
            yield
        finally:
            lock.release()

    def add(self, files: Mapping[str, Content]) -> None:
        """Writes files that are all new."""
        for name in files:
            if os.path.lexists(self.path / name):
                message = "this already exists. Choose another place, or remove it first."
                raise InputError(f"{self.path / name}: {message}")
        self.replace(files)

    def replace(
        self, files: Mapping[str, Content], stale: Collection[str] = (), hide_last: bool = False
    ) -> None:
        """Writes `files` aside, removes those that are `stale`, and moves the new in, in order.

        The last should be the one that presents the rest, such as a manifest. With `hide_last` its
        earlier version goes first, so that a kill leaves nothing that is half new and still opens.
        """
        removed = sorted(name for name in stale if name not in files and self._holds(name))
        if hide_last:
            removed.insert(0, list(files)[-1])
        # A `TemporaryDirectory` is private, and on Windows files stay so when they leave it.
        aside = self.path / f"{_ASIDE}-{secrets.token_hex(4)}"
        try:
            aside.mkdir(parents=True)
            written = {}
            for number, (name, content) in enumerate(files.items()):
                written[name] = aside / f"new-{number}"
                if isinstance(content, bytes):
                    written[name].write_bytes(content)
                else:
                    content(written[name])
            self._exchange(written, removed, aside)
        except OSError as error:
            raise self.unwritable(error) from None
        finally:
            shutil.rmtree(aside, ignore_errors=True)

    def unwritable(self, error: OSError) -> InputError:
        message = (
            f"{self.path}: {self.contents} cannot be written here ({error.strerror or error}). "
            f"Mend that and run the same command again, or choose another place. {self.reassurance}"
        )
        return InputError(message.strip())

    def _holds(self, name: str) -> bool:
        """A list of stale files is read from the folder, and may have been edited."""
        return (self.path / name).resolve().is_relative_to(self.path.resolve())

    def _exchange(self, written: Mapping[str, Path], removed: list[str], aside: Path) -> None:
        """If one file cannot be changed, as while Excel has it open, the others are put back."""
        copies: dict[str, Path] = {}
        new_folders: list[Path] = []
        changed: list[str] = []
        name = ""
        try:
            for name in dict.fromkeys([*removed, *written]):
                if (self.path / name).is_file():
                    copies[name] = aside / f"earlier-{len(copies)}"
                    patiently(shutil.copyfile, self.path / name, copies[name])
            for name in removed:
                changed.append(name)
                if name in copies:
                    patiently((self.path / name).unlink)
            for name, source in written.items():
                target = self.path / name
                if not target.parent.exists():
                    target.parent.mkdir(parents=True)
                    new_folders.append(target.parent)
                changed.append(name)
                patiently(os.replace, source, target)
        except BaseException as error:
            if isinstance(error, OSError) and changed[-1:] == [name]:
                changed.pop()  # the system refused this change
            self._put_back(changed, copies, new_folders)
            if isinstance(error, PermissionError):
                raise InputError(f"{in_use(self.path / name)} {self.reassurance}".strip()) from None
            raise

    def _put_back(
        self, changed: list[str], copies: Mapping[str, Path], new_folders: list[Path]
    ) -> None:
        """It stops at a failure, so a file that was hidden then stays away."""
        with contextlib.suppress(OSError):
            for name in reversed(dict.fromkeys(changed)):
                if name in copies:
                    patiently(os.replace, copies[name], self.path / name)
                else:
                    (self.path / name).unlink(missing_ok=True)
            for folder in reversed(new_folders):
                folder.rmdir()


def patiently(operation: Callable[..., T], *arguments: object) -> T:
    """Windows neither replaces nor removes a file that another program has open.

    A virus scanner, an indexer or a folder's synchroniser holds a new file for a moment.
    """
    for pause in _PAUSES:
        try:
            return operation(*arguments)
        except PermissionError:
            time.sleep(pause)
    return operation(*arguments)


def in_use(path: Path | str) -> str:
    """The message for a `PermissionError`."""
    return (
        f"{path}: this file is open in another program, or you lack the permission to use it. "
        "Close it and run the same command again."
    )
