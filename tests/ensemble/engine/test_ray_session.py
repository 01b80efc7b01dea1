"""A private Ray asks nothing of the network, and offers it nothing."""

import ipaddress
import json
import os
import subprocess
import sys

import pytest

PROBE = """
import os, sys
from pathlib import Path
from unittest import mock

from ray._common.usage import usage_lib
from shoal.ensemble.engine.ray_session import private_home

def requests_of_a_head():
    with mock.patch.object(usage_lib, "requests") as requests:
        usage_lib.get_cluster_config_to_report(os.path.expanduser("~/ray_bootstrap_config.yaml"))
    return requests.get.call_count

before = dict(os.environ)
with private_home(Path(sys.argv[1])) as own:
    private = requests_of_a_head()
print(requests_of_a_head(), private, own["HOME"] == before["HOME"], os.environ == before)
"""


def test_a_head_with_the_private_home_asks_no_metadata_address(tmp_path):
    (tmp_path / "private").mkdir()
    home = dict.fromkeys(("HOME", "USERPROFILE"), str(tmp_path))
    command = [sys.executable, "-c", PROBE, tmp_path / "private"]
    said = subprocess.check_output(command, env=os.environ | home, text=True)
    assert said.split() == ["3", "0", "True", "True"]


LISTENERS = """
import json, psutil
from shoal.ensemble.engine.ray_session import connect

with connect("local") as session:
    worker = session.ray.remote(type("Idle", (), {"ask": lambda self: None})).remote()
    session.ray.get(worker.ask.remote(), timeout=120)
    this = psutil.Process()
    print(json.dumps([
        (process.name(), connection.laddr.ip)
        for process in (this, *this.children(recursive=True))
        for connection in process.net_connections("inet")
        if connection.status in (psutil.CONN_LISTEN, psutil.CONN_NONE)
    ]))
"""


@pytest.mark.slow
def test_a_private_ray_listens_on_the_loopback_alone():
    """The guard also fails this test if any of Ray's processes tries to bind elsewhere."""
    if "loopback_only" not in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("Ray is started only under the native guard: Linux, with a C compiler")
    said = subprocess.check_output([sys.executable, "-c", LISTENERS], text=True, timeout=180)
    listeners = json.loads(said.splitlines()[-1])
    assert {"gcs_server", "raylet"} <= {name for name, _ in listeners}
    for name, host in listeners:
        assert ipaddress.ip_address(host.removeprefix("::ffff:")).is_loopback, name
