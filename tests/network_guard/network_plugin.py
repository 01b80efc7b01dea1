"""Puts every test under `loopback_only`, and fails one for which the guard records anything."""

import os
import tempfile
from pathlib import Path

import loopback_only
import pytest


def pytest_configure(config):
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    (record := Path(folder.name, "refused")).touch()
    if loopback_only.RECORD not in os.environ:  # else this is a child, and is guarded already
        os.environ.update(loopback_only.environment(record.parent))
        loopback_only.install()
    os.environ[loopback_only.RECORD] = str(record)


@pytest.fixture(autouse=True)
def network_record():
    """What was refused since the last test ended, so that shared fixtures count too."""
    yield (record := Path(os.environ[loopback_only.RECORD]))
    refused = record.read_text()
    record.write_text("")
    assert not refused, f"The test tried to reach beyond the loopback:\n{refused}"
