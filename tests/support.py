import os
import subprocess
import sys

import pytest


def require(found, reason):
    """Skip where an outside program is missing, unless the run was told to have them all."""
    if found:
        return
    if os.environ.get("EMS_REQUIRE_TOOLS") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


def ems(*arguments, **options):
    """Run the real command in a process of its own."""
    command = [sys.executable, "-m", "app.cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **{"timeout": 600, **options})
