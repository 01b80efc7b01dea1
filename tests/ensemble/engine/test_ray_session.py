"""A private Ray asks nothing of the network. These tests use a mock and do not start Ray."""

import os
import subprocess
import sys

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
