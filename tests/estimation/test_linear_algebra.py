"""The factorizations that take the place of LAPACK's, against those."""

import jax
import numpy as np
import pytest

from gracejax.estimation import diagnosis, linear_algebra

cholesky_qr = jax.jit(linear_algebra.cholesky_qr)


def columns(condition):
    """With that condition number, and then in units that are far apart."""
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(rows, 40)))[0] for rows in (500, 40))
    return left * np.geomspace(1, 1 / condition, 40) @ right * 10.0 ** random.integers(-9, 9, 40)


@pytest.mark.parametrize("condition", [1, 1e3, 1e7, 1e12])
def test_cholesky_qr_gives_the_factors_of_householder(condition):
    matrix = columns(condition)
    basis, root = map(np.asarray, cholesky_qr(matrix))
    wanted, length = np.linalg.qr(matrix, mode="r"), np.linalg.norm(matrix, axis=0)
    np.testing.assert_allclose(basis.T @ basis, np.eye(40), atol=1e-12)
    np.testing.assert_allclose((basis @ root - matrix) / length, 0, atol=1e-13)
    np.testing.assert_allclose(np.diag(root), np.abs(np.diag(wanted)), rtol=1e-12 + 1e-14 * condition)


def test_cholesky_qr_names_the_columns_that_add_nothing():
    matrix = columns(1e3)
    matrix[:, 7], matrix[:, 20], matrix[:, 30] = 0, matrix[:, 3], matrix[:, 1] / 3
    basis, root = cholesky_qr(matrix)
    assert np.isfinite(basis).all()
    assert np.flatnonzero(diagnosis.own_weakness(root) >= 1).tolist() == [7, 20, 30]


def test_cholesky_qr_has_the_derivative_of_finite_differences():
    matrix, change = np.random.default_rng(0).normal(size=(2, 500, 40))
    found = jax.jvp(cholesky_qr, (matrix,), (change,))[1]
    after, before = (cholesky_qr(matrix + step * change) for step in (1e-5, -1e-5))
    for derivative, ahead, behind in zip(found, after, before, strict=True):
        np.testing.assert_allclose(derivative, np.subtract(ahead, behind) / 2e-5, atol=1e-7)


def test_a_large_triangle_is_inverted_in_halves():
    lower = np.tril(np.random.default_rng(0).normal(size=(801, 801))) + 50 * np.eye(801)
    np.testing.assert_allclose(jax.jit(linear_algebra.lower_inverse)(lower), np.linalg.inv(lower), atol=1e-15)
