"""Running a script in a new process."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import skfairnn

PACKAGE = Path(skfairnn.__file__).parent
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def run(script, *arguments, **environment):
    environment = {**os.environ, "PYTHONPATH": str(PACKAGE.parent), **environment}
    command = [sys.executable, "-P", "-c", textwrap.dedent(script), *map(str, arguments)]
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
