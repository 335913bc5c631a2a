"""Where the project is, and a fresh process to run a program in."""

import os
import subprocess
import sys
from pathlib import Path

import vmem_bayes as vb

PACKAGE = Path(vb.__file__).parent
ROOT = Path(__file__).parents[2]


def python(program, **environment):
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, env=os.environ | environment
    )
    assert run.returncode == 0, run.stderr
    return run
