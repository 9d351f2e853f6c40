"""The stand-in driver shows the faults that it is there to show."""

import numpy as np
import pytest

from gpuret.cpu_fallback.physics.gas.paths import sky_terms as twin
from gpuret.kernels.maths.records import SparseRows
from gpuret.kernels.physics.gas.paths import sky_terms
from gpuret.kernels.physics.optics.planck import blackbody
from gpuret.kernels.runtime.core import formula
from tests import standin

pytestmark = pytest.mark.gpu


@formula
def _sum_in_place(item, scratch, paths, bands, terms):
    """`sky_terms` as it was released."""
    sample, band = divmod(item, terms.shape[1])
    sums = terms[sample, band]
    for term in range(6):
        sums[term] = np.float32(0)
    for entry in range(bands.start[band], bands.start[band + 1]):
        node = bands.column[entry]
        weight = bands.weight[entry]
        seen = weight * paths[sample, 1, node]
        sums[0] += weight * paths[sample, 0, node]
        sums[1] += seen
        for term in range(2, 6):
            sums[term] += seen * paths[sample, term, node]


def test_it_catches_the_loop_that_libnvvm_miscompiles(stand_in):
    from numba import cuda

    from gpuret.kernels.runtime.cuda.compiler import teach_formulas

    teach_formulas()  # the back end does so only when it compiles, and all its kernels may be cached
    paths = np.random.default_rng(0).uniform(0.2, 1, (3, 7, 8)).astype(np.float32)
    bands = SparseRows(
        start=np.array([0, 5, 8], np.int32),
        column=np.arange(8, dtype=np.int32),
        weight=np.full(8, 0.2, np.float32),
    )

    def error(body):
        import cupy

        def launch(items, scratch, arguments):
            thread = cuda.grid(1)
            for item in range(thread, items, cuda.gridsize(1)):
                body(item, scratch[thread], *arguments)

        def on_device(array):
            return cuda.as_cuda_array(cupy.asarray(array), sync=False)

        scratch = cupy.empty((32, 2), np.float32, "F")
        terms = cupy.empty((3, 2, 6), np.float32)
        device_bands = SparseRows(
            start=on_device(bands.start), column=on_device(bands.column), weight=on_device(bands.weight)
        )
        arguments = (on_device(paths), device_bands, on_device(terms))
        with pytest.warns(match="Grid size"):
            cuda.jit(launch)[1, 32](6, on_device(scratch), arguments)
        return abs(terms.get() / twin(paths, bands) - 1).max()

    in_python = np.empty((3, 2, 6), np.float32)
    for item in range(6):
        _sum_in_place(item, None, paths, bands, in_python)
    np.testing.assert_allclose(in_python, twin(paths, bands), rtol=1e-6)
    assert error(sky_terms.body) < 1e-6
    in_place_error = error(_sum_in_place)
    if in_place_error < 1e-6:
        pytest.skip("this compiler is cured")
    assert in_place_error > 0.1


def test_nothing_runs_until_it_is_waited_for_and_fresh_memory_is_nan(stand_in):
    import cupy

    stream = cupy.cuda.Stream(non_blocking=True)
    fresh_memory = cupy.cuda.memory._malloc(99 * 4)  # not from the pool, whose blocks may have been used
    array = cupy.ndarray(99, "f4", fresh_memory)
    with stream:
        array.fill(2)
    assert np.isnan(array.get()).all()
    stream.synchronize()
    assert (array.get() == 2).all()


def test_the_profile_tells_neighbouring_reads_from_scattered_ones(stand_in):
    def sectors_per_request(channels, samples):
        with standin.profiled() as launches:
            stand_in.fetch(stand_in.run(blackbody, wavenumber=channels, temperature=samples))
        (launch,) = launches
        assert (launch.kernel, launch.threads) == ("blackbody", 128) and launch.warp_instructions > 4 * 30
        return launch.sectors / launch.requests

    wide, one = stand_in.upload((np.full(1024, 900.0), np.full(1, 250.0)))
    # A warp reads its wavenumbers and one temperature, and writes two rows of four sectors.
    assert sectors_per_request(wide[:128], one) == (4 + 1 + 4 + 4) / 4
    assert sectors_per_request(wide[::8], one) == (32 + 1 + 4 + 4) / 4
