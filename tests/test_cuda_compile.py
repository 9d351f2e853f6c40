"""Every kernel compiles for real GPUs. No device is needed."""

import pytest

from benchmarks.cuda_report import CAPABILITIES, REPORTED, inspect_kernel
from gpuret.kernels.core import all_kernels
from gpuret.selfcheck import record_kernel_calls


@pytest.fixture(scope="module")
def calls():
    return record_kernel_calls()


@pytest.mark.parametrize("kernel", all_kernels(), ids=lambda kernel: kernel.name)
def test_compiles_without_spills_or_stray_float64(kernel, calls):
    reports = inspect_kernel(kernel, calls[kernel][0])
    assert set(reports) == set(CAPABILITIES) == {75, 80, 90}
    for capability, report in reports.items():
        assert report.registers > 0 and (report.spill_bytes == 0 or capability not in REPORTED)
        assert (report.float64_instructions > 0) == (kernel.precision.__name__ == "float64")
