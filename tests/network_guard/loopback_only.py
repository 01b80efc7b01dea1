"""Refuses any connection, binding or name look-up beyond the loopback, and records it.

An audit hook guards Python's sockets on every platform. On Linux, `loopback_only.c` is preloaded
into child processes and guards native code too, such as Ray's. Both append to the file that
`RECORD` names, and are off where it is not set.
"""

import ipaddress
import os
import shutil
import subprocess
import sys
from pathlib import Path

RECORD = "SHOAL_TEST_NETWORK_RECORD"
_HERE = Path(__file__).parent
_SENDING = ("socket.connect", "socket.sendto", "socket.sendmsg")
_FORWARD = ("socket.getaddrinfo", "socket.gethostbyname")
_REVERSE = ("socket.gethostbyaddr", "socket.getnameinfo")


def install():
    sys.addaudithook(_audit)


def environment(folder):
    """The variables that put child processes under the guard. `folder` gets its files."""
    added = {"PYTHONPATH": _HERE}
    if sys.platform == "linux" and shutil.which("cc"):
        added["LD_PRELOAD"] = library = folder / "loopback_only.so"
        source = _HERE / "loopback_only.c"
        subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return {
        name: os.pathsep.join(filter(None, [str(path), os.environ.get(name)]))
        for name, path in added.items()
    }


def _address(host):
    try:
        found = ipaddress.ip_address(host)
    except ValueError:
        return None
    return getattr(found, "ipv4_mapped", None) or found


def _audit(event, arguments):
    if event == "socket.bind":
        if not isinstance(arguments[1], tuple) or isinstance(arguments[1][0], int):
            return  # a Unix socket, or one to the kernel
        host = arguments[1][0] or "0.0.0.0"
    elif event in _SENDING:
        if not isinstance(arguments[1], tuple):  # a Unix socket, or one that is connected
            return
        host = arguments[1][0]
    elif event in _FORWARD or event in _REVERSE:
        host = arguments[0][0] if isinstance(arguments[0], tuple) else arguments[0]
    else:
        return
    host = host.decode() if isinstance(host, bytes) else str(host or "localhost")
    address = _address(host)
    if host == "localhost" or not os.environ.get(RECORD):
        return
    if address and (address.is_loopback or event in _FORWARD):
        return  # a number needs no look-up
    if address and address.is_unspecified and event != "socket.bind":
        return  # it means this machine, but to bind to it opens every interface
    with open(os.environ[RECORD], "a") as file:
        file.write(f"{Path(sys.argv[0] if sys.argv else '').name}: {event} {host}\n")
    raise PermissionError(f"The tests reach nothing beyond the loopback: {event} {host}")
