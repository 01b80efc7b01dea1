"""Python runs this as it starts, since the tests put this folder on `PYTHONPATH`."""

import loopback_only

loopback_only.install()
