"""Changes to this process's environment variables that are undone afterwards."""

import contextlib
import os
from collections.abc import Iterator, Mapping

Environment = Mapping[str, str | None]
"""Variables by name. None is one that is not set."""


def set_environment(values: Environment) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def changed(values: Environment) -> Iterator[Environment]:
    """Yields the earlier values, which are put back at the end."""
    earlier = {name: os.environ.get(name) for name in values}
    set_environment(values)
    try:
        yield earlier
    finally:
        set_environment(earlier)


@contextlib.contextmanager
def restored() -> Iterator[None]:
    """Undoes whatever a library sets meanwhile."""
    earlier = dict(os.environ)
    try:
        yield
    finally:
        set_environment(
            {name: earlier.get(name) for name, _ in earlier.items() ^ os.environ.items()}
        )
