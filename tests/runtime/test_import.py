"""Importing the package leaves the process as it was, but for JAX's 64 bits."""

import os
import subprocess
import sys


def test_it_sets_one_variable():
    code = "import os; old = dict(os.environ); import gracejax; print(*(os.environ.items() - old.items()))"
    bare = {key: value for key, value in os.environ.items() if key not in ("XLA_FLAGS", "JAX_ENABLE_X64")}
    done = subprocess.run([sys.executable, "-c", code], env=bare, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "('JAX_ENABLE_X64', '1')"
