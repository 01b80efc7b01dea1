"""Joins a Ray cluster, or starts a private one that stays on this machine."""

import contextlib
import faulthandler
import importlib
import signal
import site
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...scenarios.errors import InputError
from ..hardware.devices import core_count
from ..hardware.environment import Environment, changed, restored, set_environment


class Session(NamedTuple):
    """`environment` is what each worker must set to be as the user's own processes are."""

    ray: Any
    environment: Environment


@contextlib.contextmanager
def private_home(folder: Path) -> Iterator[Environment]:
    """Processes started within have `folder` as their home. Yields the user's own variables.

    Even with usage statistics off, Ray's head asks the cloud providers' metadata addresses where it
    is running, unless its home holds this file.
    """
    (folder / "ray_bootstrap_config.yaml").write_bytes(b"provider: {type: local}\n")
    home = {"HOME": str(folder), "USERPROFILE": str(folder)}
    with changed(
        home | {"PYTHONUSERBASE": site.getuserbase()}
    ) as users_variables:  # for `pip --user`
        yield users_variables


@contextlib.contextmanager
def connect(address: str) -> Iterator[Session]:
    """Ray, joined to the cluster at `address`; `local` starts a private one on the loopback."""
    local = address == "local"
    with contextlib.ExitStack() as stack:
        stack.enter_context(restored())
        set_environment({"RAY_USAGE_STATS_ENABLED": "0"})
        try:
            with _handlers_kept():
                ray = importlib.import_module("ray")
        except ImportError:
            raise InputError("`--ray` needs Ray. Install Shoal with the extra `ray`.") from None
        users_variables: Environment = {}
        if ray.is_initialized():
            if local and sum(node["Alive"] for node in ray.nodes()) > 1:
                raise InputError(
                    "`local` stays on this machine, but this program has joined a cluster of "
                    "several. Call `ray.shutdown()` first, or give `auto` to use that cluster."
                )
        elif local:
            folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            stack.enter_context(_one_node())
            stack.callback(_leave, ray)
            with private_home(Path(folder)) as users_variables:
                options = {"include_dashboard": False, "_node_ip_address": "127.0.0.1"}
                _join(ray, address, num_cpus=core_count(), **options)
        else:
            stack.callback(_leave, ray)
            _join(ray, address)
        yield Session(ray, users_variables)


@contextlib.contextmanager
def _one_node() -> Iterator[None]:
    """As on a laptop, where Ray knows its node by the loopback address.

    Ray reads the variable as it is imported, which the caller may have done long ago.
    """
    constants = importlib.import_module("ray._private.ray_constants")
    earlier = constants.ENABLE_RAY_CLUSTER
    vars(constants)["ENABLE_RAY_CLUSTER"] = False
    try:
        with changed({"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}):
            yield
    finally:
        vars(constants)["ENABLE_RAY_CLUSTER"] = earlier


@contextlib.contextmanager
def _handlers_kept() -> Iterator[None]:
    """Ray puts in handlers of its own when it is imported, when it starts and when it ends."""
    main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGTERM)
    hook = sys.excepthook
    traced = faulthandler.is_enabled()
    try:
        yield
    finally:
        sys.excepthook = hook
        if not traced:
            faulthandler.disable()
        if main and handler is not None:
            signal.signal(signal.SIGTERM, handler)


def _join(ray: Any, address: str, **options: Any) -> None:
    try:
        with _handlers_kept():
            ray.init(address, log_to_driver=False, logging_level="error", **options)
    except SystemExit:  # Ray's handler took a SIGTERM that was meant for the caller's
        signal.raise_signal(signal.SIGTERM)
        raise
    except (ConnectionError, ValueError, RuntimeError, OSError) as error:
        message = f"No Ray cluster answers at {address} ({error})."
        raise InputError(f"{message} Check the address, or use `--ray local`.") from None


def _leave(ray: Any) -> None:
    with _handlers_kept():
        ray.shutdown()
