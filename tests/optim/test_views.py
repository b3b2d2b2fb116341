"""Views are indexed as NumPy's arrays are, and the tiled linear algebra equals NumPy's."""

import numba
import numpy as np
import pytest

from nafd_optim.kernels.jit import entry
from nafd_optim.kernels.linalg import add_products, factorise


def probe(cube, flags, out):
    rows, tail = cube[1, 1:3], cube[1, 2, 2:]
    out[0], out[1], out[2], out[3] = cube[1, 2, 3], cube[1][2][3], rows[1, 4], tail[1]
    out[4], out[5], out[6], out[7] = len(rows), len(tail), len(cube[0, :99]), cube.shape[2]
    out[8] = flags[1] + 2 * flags[2]
    flags[0], tail[0] = True, -1


compiled_probe = entry(probe)


@pytest.mark.parametrize("order", "CF")
def test_a_kernel_reads_and_writes_what_python_does(order):
    results = []
    for function in (probe, compiled_probe):
        cube = np.array(np.arange(40.0).reshape(2, 4, 5), order=order)
        arrays = cube, np.array([False, True, False]), np.zeros(9)
        function(*arrays)
        results.append([array.tolist() for array in arrays])
    assert results[0] == results[1]


def test_an_index_that_a_view_cannot_take_is_refused():
    @entry
    def column(matrix):
        return matrix[:, 0][0]

    with pytest.raises(numba.TypingError):
        column(np.ones((2, 2)))


@entry
def gram_and_factor(tall, gram, factor):
    for target in (gram, factor):
        add_products(target, 1.0, tall, tall, len(tall), len(tall), tall.shape[1], True)
    factorise(factor, len(factor))


@pytest.mark.parametrize(("rows", "terms"), [(3, 5), (9, 20), (52, 60), (135, 901)])
def test_products_and_choleskys_factor(rows, terms):
    tall, (gram, factor) = np.random.default_rng(0).normal(size=(rows, terms)), np.zeros((2, rows, rows))
    gram_and_factor(tall, gram, factor)
    np.testing.assert_allclose(np.tril(gram), np.tril(tall @ tall.T), atol=1e-10)
    np.fill_diagonal(factor, 1 / factor.diagonal())
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(tall @ tall.T), atol=1e-9)
