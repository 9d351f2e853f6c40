"""What can be learnt of the GPU kernels without a GPU: registers, spills, local memory and float64."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from gpuret.kernels.core import Kernel, map_leaves
from gpuret.kernels.launch_cuda import launcher

CAPABILITIES, REPORTED = (75, 80, 90), (80, 90)
_FLOAT64_ARITHMETIC = re.compile(r"^\s*(?:@\S+\s+)?(?!ld|st|mov|\.)\w+(?:\.\w+)*\.f64\b", re.MULTILINE)


class Report(NamedTuple):
    registers: int
    spill_bytes: int
    local_bytes: int
    float64_instructions: int


def _ptxas() -> Path:
    import nvidia

    return next(path for folder in nvidia.__path__ for path in Path(folder).glob("*/bin/ptxas"))


def compile_to_ptx(kernel: Kernel, inputs: tuple[Any, ...]) -> str:
    """For the oldest capability; `ptxas` takes that to each newer one, as a driver would."""
    from numba import cuda, typeof

    inputs = map_leaves(lambda leaf: leaf.copy(), inputs)  # device arrays are never read-only
    plan = kernel.plan(*inputs).tiled(1)
    outputs = tuple(np.empty((2,) * len(shape), dtype or kernel.precision) for shape, dtype in plan.outputs)
    scratch = np.empty(
        (2,) * (1 + len(plan.scratch.shape)), plan.scratch.dtype or kernel.precision, order="F"
    )
    signature = tuple(typeof(argument) for argument in (plan.items, scratch, inputs + outputs))
    capability = divmod(CAPABILITIES[0], 10)
    with mock.patch(
        "numba.cuda.dispatcher.get_current_device", lambda: SimpleNamespace(compute_capability=capability)
    ):
        return cuda.compile_ptx(launcher(kernel).py_func, signature, cc=capability)[0]


def inspect_kernel(kernel: Kernel, inputs: tuple[Any, ...]) -> dict[int, Report]:
    ptx, reports = compile_to_ptx(kernel, inputs), {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        for capability in CAPABILITIES:
            command = [str(_ptxas()), "-v", f"-arch=sm_{capability}", "kernel.ptx", "-o", "kernel.cubin"]
            command += ["-O0"] * (capability not in REPORTED)  # much quicker
            log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
            counts = (
                max(map(int, re.findall(rf"(\d+) {what}", log)))
                for what in ("registers", "bytes spill stores", "bytes stack frame")
            )
            reports[capability] = Report._make([*counts, len(_FLOAT64_ARITHMETIC.findall(ptx))])
    return reports


def main() -> None:
    from gpuret.selfcheck import record_kernel_calls

    print("| kernel | precision | registers 8.0 / 9.0 | spills | local bytes | float64 instructions |")
    print("|---|---|---|---|---|---|")
    for kernel, calls in record_kernel_calls().items():
        if sys.argv[1:] and kernel.name not in sys.argv[1:]:
            continue
        reports = inspect_kernel(kernel, calls[0])
        first, second = reports[80], reports[90]
        worst = " | ".join(str(max(pair)) for pair in zip(first[1:], second[1:], strict=True))
        print(
            f"| `{kernel.name}` | {kernel.precision.__name__} | {first.registers} / {second.registers} | "
            f"{worst} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
