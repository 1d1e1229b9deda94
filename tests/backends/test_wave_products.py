"""The host's operations on tensors of waves, against plain sums."""

import numpy as np
import pytest

from sgwave.backends import HOST
from sgwave.backends.tables import WaveStep
from sgwave.spaces.waves import WaveAxis


@pytest.mark.parametrize("sizes", [(7,), (5, 3, 9), (400, 301), (41, 45, 43), (11, 9, 13, 11, 9, 7)])
def test_a_blocked_product_is_the_plain_one(sizes):
    rng = np.random.default_rng(len(sizes))
    expected = x = rng.normal(size=(2, *sizes))
    matrices = [rng.normal(size=(size, size + 2 * (axis % 2) - 1)) for axis, size in enumerate(sizes)]
    for matrix in matrices:
        expected = np.tensordot(expected, matrix, (1, 0))
    product = HOST.along_axes(x.reshape(2, -1), matrices)
    assert np.allclose(product, expected.reshape(2, -1))
    assert np.allclose(HOST.along_axes(x.reshape(2, -1), matrices, product), 2 * expected.reshape(2, -1))


@pytest.mark.parametrize("sizes", [(7,), (3, 5), (5, 1, 3, 7)])
def test_a_step_damps_each_plane_wave_as_a_fourier_transform_does(sizes):
    rng = np.random.default_rng(len(sizes))
    root = rng.normal(size=(len(sizes), len(sizes))) / 3
    axes = [WaveAxis(0.0, 2 * np.pi, size // 2) for size in sizes]
    to_nodes = [axis.values(axis.nodes) for axis in axes]
    x = rng.normal(size=(1, np.prod(sizes)))
    numbers = np.stack(np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in sizes), indexing="ij"), axis=-1)
    factors = np.exp(-0.1 - ((numbers @ root) ** 2).sum(axis=-1) / 2)
    expected = np.fft.ifftn(factors * np.fft.fftn(HOST.along_axes(x, to_nodes).reshape(sizes))).real
    HOST.diffuse_waves(x, WaveStep(np.array(sizes), -0.1, root @ root.T))
    assert np.allclose(HOST.along_axes(x, to_nodes).reshape(sizes), expected)
