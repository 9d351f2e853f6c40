"""A stand-in CUDA driver: the real CuPy and numba-cuda run on it with no GPU.

It executes the PTX that NVIDIA's compiler emits after link-time optimisation, so it sees that compiler's
faults. It does not execute SASS, run threads together or measure a device's time.

| variable | |
|---|---|
| STANDIN_CC, STANDIN_MB, STANDIN_DEVICES | compute capability (80), memory (40000), devices on the node (1) |
| STANDIN_PROFILE | a file that gets a line for each launch |
| STANDIN_FAULT | a kernel whose results are to be 2 % off |
"""

from tests.standin.counts import Counts, LaunchProfile, counts, profiled
from tests.standin.hooks import install, ptx_of, why_unavailable

__all__ = ["Counts", "LaunchProfile", "counts", "install", "profiled", "ptx_of", "why_unavailable"]
