"""Our float32 elementary functions against NumPy's in float64, through every compiler."""

import numpy as np
import pytest

from gpuret.compute.backends import get_backend
from gpuret.kernels.arrays import OutArray
from gpuret.kernels.maths.arithmetic import exp, exp_parts, exp_slopes, expm1
from gpuret.kernels.runtime.core import Output, Plan, kernel
from gpuret.kernels.runtime.lanes import spanned


def plan(x):
    return Plan(items=1, outputs={"result": Output((4, len(x)))}, across=len(x), packed=True)


@kernel(plan)
def exponentials(item, scratch, x, result: OutArray):
    _, point = spanned(item, len(x))
    result[0, point] = exp(x[point])
    result[1, point] = expm1(x[point])
    result[2, point] = exp_parts(x[point])[1]
    result[3, point] = exp_slopes(x[point])[2]


@pytest.fixture(params=["cpu", "checked", pytest.param("cuda", marks=pytest.mark.gpu)])
def compute(request):
    backend = request.getfixturevalue("gpu") if request.param == "cuda" else get_backend(request.param)
    return lambda x: backend.fetch(backend.run(exponentials, x=x))


def test_they_are_right_to_float32_rounding(compute):
    magnitudes = np.geomspace(1e-4, 27, 200)
    x = np.concatenate([-magnitudes, magnitudes]).astype(np.float32).astype(float)
    ratio = np.expm1(x) / x
    expected = [np.exp(x), np.expm1(x), ratio, (np.exp(x) - ratio) / x]
    np.testing.assert_allclose(compute(x), expected, rtol=3e-6)


def test_nan_gives_nan_and_spoils_no_neighbour(compute):
    result = compute(np.array([0, np.nan, -np.inf, np.inf]))
    assert np.isnan(result[:, 1]).all()
    np.testing.assert_allclose(result[0, [0, 2, 3]], np.exp([0, -28, 80]), rtol=1e-6)
