"""Joins a Ray cluster, or starts a private one that stays on this machine."""

import contextlib
import importlib
import os
import site
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...scenarios.errors import InputError
from ..hardware.devices import core_count

Environment = Mapping[str, str | None]
"""Variables by name. None is one that is not set."""


class Session(NamedTuple):
    """`environment` is what each worker must set to be as the user's own processes are."""

    ray: Any
    environment: Environment


def set_environment(values: Environment) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def _changed(values: Environment) -> Iterator[Environment]:
    """Yields the earlier values, which are put back at the end."""
    earlier = {name: os.environ.get(name) for name in values}
    set_environment(values)
    try:
        yield earlier
    finally:
        set_environment(earlier)


@contextlib.contextmanager
def private_home(folder: Path) -> Iterator[Environment]:
    """Processes started within have `folder` as their home. Yields the user's own variables.

    Even with usage statistics off, Ray's head asks the cloud providers' metadata addresses where it
    is running, unless its home holds this file.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    home = {"HOME": str(folder), "USERPROFILE": str(folder)}
    with _changed(home | {"PYTHONUSERBASE": site.getuserbase()}) as own:  # for `pip --user`
        yield own


@contextlib.contextmanager
def connect(address: str) -> Iterator[Session]:
    """Ray, joined to the cluster at `address`; `local` starts a private one on the loopback."""
    local = address == "local"
    with contextlib.ExitStack() as stack:
        stack.enter_context(_changed({"RAY_USAGE_STATS_ENABLED": "0"}))
        if local:  # as on a laptop: one node, known by its loopback address
            stack.enter_context(_changed({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}))
        try:
            ray: Any = importlib.import_module("ray")
        except ImportError:
            raise InputError("`--ray` needs Ray. Install Shoal with the extra `ray`.") from None
        own: Environment = {}
        if not ray.is_initialized():
            if local:
                folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
                with private_home(Path(stack.enter_context(folder))) as own:
                    options = {"include_dashboard": False, "_node_ip_address": "127.0.0.1"}
                    _join(ray, address, num_cpus=core_count(), **options)
            else:
                _join(ray, address)
            stack.callback(ray.shutdown)
        yield Session(ray, own)


def _join(ray: Any, address: str, **options: Any) -> None:
    try:
        ray.init(address, log_to_driver=False, logging_level="error", **options)
    except (ConnectionError, ValueError, RuntimeError, OSError) as error:
        message = f"No Ray cluster answers at {address} ({error})."
        raise InputError(f"{message} Check the address, or use `--ray local`.") from None
