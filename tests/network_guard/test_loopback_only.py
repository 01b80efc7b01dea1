"""The guard refuses and records. No case could send anything even if the guard failed.

Python's events are raised by hand, with no socket. The native calls get a closed descriptor, or a
flag that forbids a look-up.
"""

import os
import socket
import subprocess
import sys

import pytest
from helpers import ROOT

EVENTS = [
    ("socket.connect", None, ("192.0.2.1", 80)),
    ("socket.sendto", None, ("2001:db8::1", 53, 0, 0)),
    ("socket.bind", None, ("", 0)),
    ("socket.bind", None, ("::", 0, 0, 0)),
    ("socket.getaddrinfo", "shoal.invalid", 80, 0, 0, 0),
    ("socket.gethostbyaddr", "192.0.2.1"),
]
NATIVE = """
import ctypes, socket, struct
c = ctypes.CDLL(None)
to = struct.pack("=HH4s8x", socket.AF_INET, 0, socket.inet_aton("192.0.2.1"))
c.connect(-1, to, len(to))
c.bind(-1, to, len(to))
everywhere = struct.pack("=H14x", socket.AF_INET)
c.bind(-1, everywhere, len(everywhere))
everywhere = struct.pack("=H26x", socket.AF_INET6)
c.bind(-1, everywhere, len(everywhere))
hints = struct.pack("=i44x", socket.AI_NUMERICHOST)
c.getaddrinfo(b"shoal.invalid", None, hints, ctypes.byref(ctypes.c_void_p()))
"""


def taken(record):
    lines = record.read_text().splitlines()
    record.write_text("")
    return [line.partition(": ")[2] for line in lines]


@pytest.mark.parametrize("event", EVENTS, ids=lambda event: event[0])
def test_python_is_refused_here_and_in_a_child(network_record, event):
    with pytest.raises(PermissionError, match="beyond the loopback"):
        sys.audit(*event)
    code = f"import sys; sys.audit(*{event!r})"
    child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "beyond the loopback" in child.stderr
    assert [line.split()[0] for line in taken(network_record)] == [event[0]] * 2


def test_native_code_is_refused_in_a_child(network_record):
    if "loopback_only" not in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("the native guard needs Linux and a C compiler")
    subprocess.run([sys.executable, "-c", NATIVE], check=True)
    bindings = ["bind 192.0.2.1", "bind 0.0.0.0", "bind ::"]
    assert taken(network_record) == ["connect 192.0.2.1", *bindings, "getaddrinfo shoal.invalid"]


def test_the_loopback_is_open(network_record):
    with socket.create_server(("127.0.0.1", 0)) as server:
        socket.create_connection(("localhost", server.getsockname()[1])).close()
    assert taken(network_record) == []


def test_a_test_that_swallows_the_refusal_still_fails(tmp_path):
    (test := tmp_path / "test_swallows.py").write_text(
        "import contextlib, sys\n"
        "def test():\n"
        "    with contextlib.suppress(OSError):\n"
        f"        sys.audit(*{EVENTS[0]!r})\n"
    )
    command = [sys.executable, "-m", "pytest", "-p", "network_plugin", "--rootdir", tmp_path, test]
    assert str(ROOT / "tests/network_guard") in os.environ["PYTHONPATH"]
    inner = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert inner.returncode == 1 and "socket.connect 192.0.2.1" in inner.stdout
