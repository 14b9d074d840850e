"""Lanes and the fast functions, against NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest

from noisewise.core.base.compiled.dense_kernels import project
from noisewise.core.base.compiled.fastmath import exp32, log32, log_add32
from noisewise.core.base.compiled.jit import kernel
from noisewise.core.base.compiled.lanes import LANES, OVERRUN, load_some, select, store_some, window_sums


@kernel
def both_ways(values, by_lanes, one_by_one):
    for x in range(0, len(values), LANES):
        own = load_some(values, x)
        store_some(by_lanes, x, select(own > 0, log32(own), exp32(own)))
    for x in range(len(values)):
        one_by_one[x] = log32(values[x]) if values[x] > 0 else exp32(values[x])


@pytest.mark.parametrize("count", [1, LANES - 1, LANES, 5 * LANES + 3])
def test_lanes_give_what_single_values_do_and_write_nothing_beyond(count):
    values = (np.random.default_rng(0).standard_normal(count) * 20).astype(np.float32)
    by_lanes, one_by_one = np.full((2, count + LANES), 7, np.float32)
    both_ways(values, by_lanes[:count], one_by_one)
    np.testing.assert_array_equal(by_lanes, one_by_one)
    np.testing.assert_allclose(by_lanes[:count], np.where(values > 0, np.log(abs(values)), np.exp(-abs(values))), 2e-5)


@kernel
def added(first, second, out):
    for x in range(0, len(out), LANES):
        store_some(out, x, log_add32(load_some(first, x), load_some(second, x)))


def test_the_logarithm_of_a_sum():
    first = np.array([*np.linspace(-30, 30, 2001), -1e30], np.float32)
    added(first, np.zeros_like(first), out := np.empty_like(first))
    np.testing.assert_allclose(out, np.logaddexp(first.astype(float), 0), rtol=0, atol=1e-5)


five, eleven = window_sums(5), window_sums(11)


@kernel
def sums_from_the_third(values, out):
    store_some(out, (0, 0), five(values, 2))
    store_some(out, (1, 0), eleven(values, 2))


def test_window_sums_are_a_convolution():
    values = np.random.default_rng(0).integers(0, 1000, 2 + LANES + OVERRUN).astype(np.float32)
    sums_from_the_third(values, out := np.empty((2, LANES), np.float32))
    np.testing.assert_array_equal(out, [np.convolve(values[2:], np.ones(side), "valid")[:LANES] for side in (5, 11)])


def test_a_projection_is_the_product_of_matrices():
    planes, weights = (np.random.default_rng(0).random(shape, np.float32) for shape in ((7, 150), (5, 7)))
    np.testing.assert_allclose(project(planes, weights), weights @ planes, rtol=1e-5)


def test_the_kernels_run_on_a_processor_with_no_wide_registers(tmp_path):
    plain = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = (
        "import numpy as np; from noisewise.core.base.compiled.dense_kernels import LANES, project; "
        "print(LANES, project(np.ones((3, 21), 'f4'), np.ones((2, 3), 'f4')).sum())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=plain, text=True).split() == ["16", "126.0"]
