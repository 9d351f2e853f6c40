"""Dual numbers against complex-step derivatives, in plain Python and through every compiler."""

import numpy as np
import pytest

from gpuret.compute.backends import get_backend
from gpuret.kernels.arrays import OutArray
from gpuret.kernels.maths.arithmetic import ONE, TWO, ZERO
from gpuret.kernels.maths.dual import DUAL_WIDTH, Dual, chain_rule, dual_exp, dual_exprel, dual_sqrt
from gpuret.kernels.runtime.core import Output, Plan, kernel
from gpuret.kernels.runtime.lanes import spanned

VARIABLES = np.random.default_rng(0).uniform(0.2, 1.5, size=(4, 21)).astype(np.float32)


def plan(variables):
    points = variables.shape[1]
    return Plan(items=1, outputs={"result": Output((DUAL_WIDTH, points))}, across=points, packed=True)


@kernel(plan)
def every_operator(item, scratch, variables, result: OutArray):
    _, point = spanned(item, variables.shape[1])
    a = Dual(variables[0, point], ONE, ZERO, ZERO, ZERO)
    b = Dual(variables[1, point], ZERO, ONE, ZERO, ZERO)
    c = Dual(variables[2, point], ZERO, ZERO, ONE, ZERO)
    d = Dual(d_fourth=ONE, value=variables[3, point], d_first=ZERO, d_second=ZERO, d_third=ZERO)
    total = (TWO * a + b * TWO - ONE) * dual_exp(-c) / (ONE + d) + (TWO - a) * dual_exprel(b - c)
    total = total + TWO / dual_sqrt(d + ONE) - a * b / TWO
    total = chain_rule(x=total, value=total.value, slope=ONE)  # keywords, in another order
    result[0, point] = total.value
    result[1, point] = total.d_first
    result[2, point] = total.d_second
    result[3, point] = total.d_third
    result[4, point] = total.d_fourth


def expected():
    def function(a, b, c, d):
        total = (2 * a + 2 * b - 1) * np.exp(-c) / (1 + d) + (2 - a) * np.expm1(b - c) / (b - c)
        return total + 2 / np.sqrt(d + 1) - a * b / 2

    step = 1e-20
    derivatives = [function(*(VARIABLES + 1j * step * unit[:, None])).imag / step for unit in np.eye(4)]
    return np.array([function(*VARIABLES.astype(float)), *derivatives])


def test_in_plain_python():
    result = np.empty((DUAL_WIDTH, VARIABLES.shape[1]))
    for item in range(VARIABLES.shape[1]):
        every_operator.body(item, None, VARIABLES, result)
    np.testing.assert_allclose(result, expected(), atol=3e-6)


@pytest.mark.parametrize("name", ["cpu", "checked", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_compiled(name, request):
    backend = request.getfixturevalue("gpu") if name == "cuda" else get_backend(name)
    result = backend.fetch(backend.run(every_operator, variables=VARIABLES))
    np.testing.assert_allclose(result, expected(), atol=3e-6)
