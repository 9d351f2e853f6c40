"""What can be learnt of the GPU path without a GPU, from the stand-in driver.

    python -m benchmarks.cuda_report [METHOD ...] [--whole] [--archive FILE] [--kernels]

The host's times are measured. The device's is an estimate: the counted instructions at an A100's peak.
"""

import argparse
import math
import re
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tests import standin

# The stand-in must be in place before zarr loads CuPy. The tests, which import this, install it themselves.
if __name__ == "__main__":
    if reason := standin.why_unavailable():
        raise SystemExit(f"The stand-in driver cannot run: {reason}.")
    standin.install()

import numpy as np
import xarray as xr

import gpuret
from gpuret.archive.source import Source
from gpuret.compute.backends import get_backend
from gpuret.compute.parity import difference
from gpuret.engine.product import column_count
from gpuret.engine.run import rows_per_chunk
from gpuret.kernels.arrays import Array
from gpuret.kernels.runtime.cuda.driver import THREADS_PER_BLOCK
from gpuret.kernels.runtime.cuda.launch import CudaBackend
from gpuret.methods import METHOD_MODULES, get_method
from gpuret.methods.base import Inputs, Retrieval
from gpuret.selfcheck.calls import record_kernel_calls

# An A100 has 108 multiprocessors. Each has 4 schedulers, which issue an instruction in every cycle.
WARP_INSTRUCTIONS_PER_SECOND = 108 * 4 * 1.41e9
_REGISTERS_PER_MULTIPROCESSOR = 65536
_WARPS_PER_MULTIPROCESSOR = 64
_THREADS_PER_WARP = 32
_REGISTER_GRANULE = 8  # A thread's registers are allotted in multiples of this.

# The stand-in executes so many rows in a few seconds.
_USUAL_ROWS = 1024
_ROWS_OF_SLOW_METHODS = {"multiangle": 128, "spectral": 32, "cirrus": 32, "profile": 32}
_SMALLEST_LISTED_SHARE = 0.05  # of a method's instructions, for a kernel to get a row

# A line of PTX that computes in float64. Loads, stores, moves, narrowing and declarations do not count.
_FLOAT64_ARITHMETIC = re.compile(
    r"^\s*(?:@\S+\s+)?(?!ld|st|mov|cvt\.rn\.f32|\.)\w+(?:\.\w+)*\.f64\b", re.MULTILINE
)


class Assembly(NamedTuple):
    """What one thread of a kernel needs, according to NVIDIA's assembler."""

    registers: int
    spill_bytes: int  # of registers that it has to store in memory
    local_bytes: int  # of its stack frame
    float64_instructions: int  # in its PTX, however often each is executed

    @property
    def occupancy(self) -> float:
        """The share of a multiprocessor's warps that its registers can hold, in whole blocks."""
        registers_per_thread = _REGISTER_GRANULE * math.ceil(self.registers / _REGISTER_GRANULE)
        blocks = _REGISTERS_PER_MULTIPROCESSOR // (registers_per_thread * THREADS_PER_BLOCK)
        warps = blocks * THREADS_PER_BLOCK / _THREADS_PER_WARP
        return min(1, warps / _WARPS_PER_MULTIPROCESSOR)


@cache
def assemble(kernel: str) -> Assembly:
    """Return what `ptxas` makes of a kernel that this process has launched, for compute capability 8.0."""
    import nvidia

    ptxas = next(path for folder in nvidia.__path__ for path in Path(folder).glob("*/bin/ptxas"))
    ptx = standin.ptx_of(kernel)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [str(ptxas), "-v", "-arch=sm_80", "kernel.ptx"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr

    def largest(figure: str) -> int:
        """Return the largest number that the log gives for this figure, among the kernel's functions."""
        return max(int(number) for number in re.findall(rf"(\d+) {figure}", log))

    return Assembly(
        registers=largest("registers"),
        spill_bytes=largest("bytes spill stores"),
        local_bytes=largest("bytes stack frame"),
        float64_instructions=len(_FLOAT64_ARITHMETIC.findall(ptx)),
    )


def prepare(name: str, archive: xr.Dataset, **settings: object) -> tuple[Retrieval, Source]:
    """Return the named method's retrieval for an archive, and the source that reads what it needs."""
    method = get_method(name)
    source = method.open(archive)
    return method.prepare_for(method.settings.parse(settings), source), source


def host_seconds(function: Callable[[], object]) -> float:
    """Return this thread's processor time for a call, less what the stand-in spent in the device's place."""
    counts_before = standin.counts()
    start = time.thread_time()
    function()
    thread_seconds = time.thread_time() - start
    return thread_seconds - 1e-9 * standin.counts().since(counts_before).executing_ns


def _read_all(source: Source) -> Mapping[str, Array]:
    return source.read(slice(0, source.shape[0]))


def _inputs_on_device(backend: CudaBackend, retrieval: Retrieval, arrays: Mapping[str, Array]) -> Inputs:
    """Condense the archive's arrays to the inputs of `solve`, and upload those."""
    sample_count = len(next(iter(arrays.values())))
    inputs = retrieval.condense(backend, arrays, sample_count)
    return {name: backend.upload(values) for name, values in inputs.items()}


class Batch(NamedTuple):
    """What one batch of samples asks of the device and of the host."""

    launches: list[standin.LaunchProfile]
    syncs: int  # how often the host waits for the device
    python_seconds: float  # in `solve`, which holds the interpreter's lock


def measure(backend: CudaBackend, retrieval: Retrieval, source: Source, rounds: int = 3) -> Batch:
    """Run all of `source` as one batch. A first pass loads the kernels, and gives the launches' profile."""
    arrays = _read_all(source)
    with standin.profiled() as launches:
        retrieval.run_batch(backend, arrays, samples=np.arange(math.prod(source.shape)))
    inputs = _inputs_on_device(backend, retrieval, arrays)

    def solve() -> None:
        retrieval.in_order(backend, retrieval.solve(backend, inputs))
        backend.memory.synchronize()

    counts_before = standin.counts()
    seconds = [host_seconds(solve) for _ in range(rounds)]
    return Batch(
        launches=launches,
        syncs=standin.counts().since(counts_before).syncs // rounds,
        python_seconds=float(np.median(seconds)),
    )


def _staging_seconds(backend: CudaBackend, retrieval: Retrieval, source: Source) -> float:
    """Return the time to bring a decoded chunk to the device, and its results back.

    NumPy does this outside the interpreter's lock.
    """
    results_shape = (math.prod(source.shape), column_count(retrieval))

    def stage() -> None:
        _inputs_on_device(backend, retrieval, _read_all(source))
        backend.fetch(backend.full(results_shape, 0))

    return min(host_seconds(stage) for _ in range(2))


class _MethodReport(NamedTuple):
    """One method's rows of the two tables."""

    summary_row: str
    kernel_rows: list[str]


def _busiest_kernel_rows(method_name: str, launches: list[standin.LaunchProfile]) -> list[str]:
    """Return a row for each kernel that issues a notable share of the instructions, the busiest first."""
    instructions = defaultdict[str, float](float)
    # A kernel's sectors per request are the mean over its launches, weighted by their instructions.
    weighted_sectors = defaultdict[str, float](float)
    for launch in launches:
        instructions[launch.kernel] += launch.warp_instructions
        weighted_sectors[launch.kernel] += launch.warp_instructions * launch.sectors / max(launch.requests, 1)
    all_instructions = sum(instructions.values())
    rows = []
    for kernel in sorted(instructions, key=lambda name: -instructions[name]):
        share = instructions[kernel] / all_instructions
        if share > _SMALLEST_LISTED_SHARE:
            sectors_per_request = weighted_sectors[kernel] / instructions[kernel]
            rows.append(
                f"| `{method_name}` | `{kernel}` | {100 * share:.0f} | {sectors_per_request:.1f} "
                f"| {100 * assemble(kernel).occupancy:.0f} |"
            )
    return rows


def _report_method(backend: CudaBackend, name: str, archive: xr.Dataset, whole_chunk: bool) -> _MethodReport:
    """Estimate what one default chunk costs, which is made by repeating the archive's rows.

    Unless `whole_chunk` is set, only the archive is executed, and its instructions are scaled to the chunk.
    """
    retrieval, source = prepare(name, archive)
    archive_rows = source.shape[0]
    chunk_rows = rows_per_chunk(source, retrieval, chunk_size=None, on_gpu=True)
    repeated = archive.isel({source.sample_dims[0]: np.arange(chunk_rows) % archive_rows})
    _, chunk = prepare(name, repeated)
    if whole_chunk:
        batch = measure(backend, retrieval, chunk, rounds=1)
        scale_to_chunk = 1.0
    else:
        batch = measure(backend, retrieval, source)
        scale_to_chunk = chunk_rows / archive_rows

    sample_count = math.prod(chunk.shape)
    batch_count = math.ceil(sample_count / retrieval.batch_size(backend))
    instructions = scale_to_chunk * sum(launch.warp_instructions for launch in batch.launches)
    device_seconds = instructions / WARP_INSTRUCTIONS_PER_SECOND
    python_seconds = batch_count * batch.python_seconds
    staging_seconds = _staging_seconds(backend, retrieval, chunk)
    summary_row = (
        f"| `{name}` | {sample_count} | {batch_count * len(batch.launches)} / {batch_count * batch.syncs} "
        f"| {1e3 * python_seconds:.1f} | {1e3 * staging_seconds:.0f} | {1e3 * device_seconds:.1f} |"
    )
    return _MethodReport(summary_row=summary_row, kernel_rows=_busiest_kernel_rows(name, batch.launches))


def _assembly_rows(backend: CudaBackend) -> Iterator[str]:
    """Yield a row for each of gpuret's kernels."""
    for kernel, calls in record_kernel_calls().items():
        difference(backend, kernel, calls[0])  # This launches it, so that the stand-in has its PTX.
        assembly = assemble(kernel.name)
        yield (
            f"| `{kernel.name}` | {100 * assembly.occupancy:.0f} | {assembly.registers} "
            f"| {assembly.spill_bytes} | {assembly.local_bytes} | {assembly.float64_instructions} |"
        )


def _print_table(header: str, rows: Iterable[str]) -> None:
    columns = header.count("|") + 1
    print(f"\n| {header} |")
    print("|---" * columns + "|")
    for row in rows:
        print(row, flush=True)


def main() -> None:
    """Print the tables that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", nargs="*", default=list(METHOD_MODULES), metavar="METHOD")
    parser.add_argument("--whole", action="store_true", help="execute a whole chunk: many minutes a method")
    parser.add_argument("--archive", metavar="FILE", help="netCDF input, in place of simulated samples")
    parser.add_argument("--kernels", action="store_true", help="list every kernel's registers instead")
    arguments = parser.parse_args()
    backend = get_backend("cuda")
    assert isinstance(backend, CudaBackend)
    if arguments.kernels:
        _print_table(
            "kernel | occupancy, % | registers | spilled bytes | local bytes | float64 instructions",
            _assembly_rows(backend),
        )
        return
    reports = []
    for name in arguments.methods:
        if arguments.archive:
            archive = xr.load_dataset(arguments.archive)
        else:
            archive = gpuret.simulate(
                name, samples=_ROWS_OF_SLOW_METHODS.get(name, _USUAL_ROWS), backend="cpu"
            )
        reports.append(_report_method(backend, name, archive, whole_chunk=arguments.whole))
    _print_table(
        "method | samples a chunk | launches / syncs | Python, ms | staging, ms | device, ms (estimate)",
        [report.summary_row for report in reports],
    )
    _print_table(
        "method | kernel | instructions, % | sectors a request | occupancy, %",
        [row for report in reports for row in report.kernel_rows],
    )


if __name__ == "__main__":
    main()
