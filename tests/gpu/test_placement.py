"""Where data are solved and where results go, on a machine whose default device is not the CPU."""

import subprocess
import sys

from tests.support import placement


def test_with_the_real_devices(root):
    command = sys.executable, "-c", f"import {placement.__name__} as cases; cases.check_all()"
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
