"""Whether the CPU's fast compiler works here.

It reaches into private parts of numba and into the interpreter's objects. With a numba, an interpreter or a
system that it has not been tested with, it may fail, crash, or give wrong numbers. So there a child process
first runs two small kernels and compares them with their NumPy twins.
"""

import logging
import platform
import subprocess
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from importlib import metadata

from ..kernels.runtime.cpu.code import toolchain
from ..storage.cache import cache_folder, digest

log = logging.getLogger(__name__)
# The releases that the tests have passed with, to two figures.
TESTED_RELEASES = {"numba": "0.68", "llvmlite": "0.50"}
_LONGEST_TRIAL = 600  # seconds


def _untested_parts() -> list[str]:
    """Name whatever differs here from what the fast compiler was tested with."""
    untested = []
    for package, tested in TESTED_RELEASES.items():
        version = metadata.version(package)
        if not version.startswith(f"{tested}."):
            untested.append(f"{package} {version}")
    if sys.platform != "linux":
        untested.append(platform.system())
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        untested.append("free-threaded Python")
    return untested


def _passes_trial() -> bool:
    """Run the trial in a child process, where a crash does no harm. A success is remembered on disk."""
    passed = cache_folder() / f"compiler-{digest(toolchain())}.passed"
    if passed.exists():
        return True
    program = f"import sys; sys.path[:] = {sys.path!r}; import {__package__}.trial as trial; trial.main()"
    try:
        child = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=_LONGEST_TRIAL)
    except (OSError, subprocess.TimeoutExpired):
        return False
    if child.returncode:
        log.debug("The trial of the fast compiler failed:\n%s", child.stderr.decode(errors="replace"))
        return False
    with suppress(OSError):
        passed.parent.mkdir(parents=True, exist_ok=True)
        passed.touch()
    return True


@cache
def fast_compiler_works() -> bool:
    """Return whether the back end `cpu` can be used. If it cannot, say so once."""
    untested = _untested_parts()
    if not untested or _passes_trial():
        return True
    log.warning(
        "The back end cpu does not work with %s, so the much slower 'checked' stands in. "
        "It works with numba %s on Linux.",
        " and ".join(untested),
        TESTED_RELEASES["numba"],
    )
    return False
