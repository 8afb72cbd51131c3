"""Scripts run in a process of their own."""

import os
import subprocess
import sys
from pathlib import Path


def python(script, *arguments, cwd=Path(__file__).parents[1], **variables):
    """Return what a script prints. A variable given as None is unset."""
    given = {**os.environ, **variables}
    done = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env={name: str(value) for name, value in given.items() if value is not None},
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
