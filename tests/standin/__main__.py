"""`python -m tests.standin ARGUMENTS` is `gpuret ARGUMENTS` on the stand-in driver, workers included."""

import os
import sys

from gpuret.cli.main import main
from tests.standin import counts, install, why_unavailable

if reason := why_unavailable():
    sys.exit(f"The stand-in driver cannot run: {reason}.")
install()
os.environ["DASK_DISTRIBUTED__WORKER__PRELOAD"] = f"['{__package__}.worker']"
code = main()
print(f"stand-in: {counts()}", file=sys.stderr)
sys.exit(code)
