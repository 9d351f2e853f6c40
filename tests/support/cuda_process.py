import os
import subprocess
import sys

from tests.support import ROOT


def on_stand_in(*arguments, code=0, **environment):
    """Run a gpuret command in a separate process, check its exit code, and return all that it printed."""
    command = [sys.executable, "-m", "tests.standin", *map(str, arguments)]
    result = subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True)
    printed = result.stdout + result.stderr
    assert result.returncode == code and "Traceback" not in printed, printed
    return printed
