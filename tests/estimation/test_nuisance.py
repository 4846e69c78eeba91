"""Nuisance parameters as noise, and the smoother, against dense adjustments that hold every parameter."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from gracejax.errors import UndeterminedError
from gracejax.estimation import Block, nuisance, streaming
from gracejax.estimation.block import DenseDesign
from gracejax.estimation.linear_algebra import lower_gram, lower_product
from gracejax.estimation.normal_equations import NormalEquations
from gracejax.estimation.smoother import smooth

ROWS, SHARED, OWN, NUISANCE = 120, 4, 3, 160
GROUP, VARIANCE = np.arange(ROWS) // 60, np.array([1.0, 9.0])
SHARES = np.repeat(np.eye(2), NUISANCE // 2, axis=1)


def drawn(seed, sigma):
    """Shared, own and nuisance columns, and observations. The two halves of the nuisance overlap in the rows."""
    random = np.random.default_rng(seed)
    shared, own, effect = (random.normal(size=(ROWS, count)) for count in (SHARED, OWN, NUISANCE))
    effect[40:, : NUISANCE // 2] = effect[80:, NUISANCE // 2 :] = 0
    effect = effect.astype(np.float32).astype(float)
    noise = np.sqrt(VARIANCE)[GROUP] * random.normal(size=ROWS)
    return shared, own, effect, shared.sum(axis=1) + effect @ (sigma * random.normal(size=NUISANCE)) + noise


def reduced(shared, own, effect, observed, sigma, applied):
    block = Block(shared, observed - effect @ applied, own, GROUP)
    return streaming.eliminate(
        nuisance.marginalize(block, VARIANCE, DenseDesign(effect), sigma, applied, 0), VARIANCE
    )


def test_eliminating_them_as_noise_equals_estimating_them():
    sigma = np.repeat([3.0, 0.2], NUISANCE // 2)
    shared, own, effect, observed = drawn(0, sigma)
    design = np.c_[shared, own, effect] / np.sqrt(VARIANCE)[GROUP, None]
    covariance = np.linalg.inv(design.T @ design + np.diag(np.r_[np.zeros(SHARED + OWN), sigma**-2]))
    expected = covariance @ design.T @ (observed / np.sqrt(VARIANCE)[GROUP])

    block = reduced(shared, own, effect, observed, sigma, applied=sigma / 2)
    rows, right, _ = streaming.normal_rows(block, np.float64)
    step = np.linalg.solve(rows.T @ rows, right)
    image = streaming.image(block, step[:, None])
    found = np.r_[step, streaming.own_parameters(block, image), nuisance.nuisance_estimate(block, image)]
    assert np.abs((found - expected) / np.sqrt(np.diag(covariance))).max() < 1e-3
    np.testing.assert_allclose(
        np.linalg.inv(rows.T @ rows), covariance[:SHARED, :SHARED], rtol=1e-3, atol=1e-6
    )


def test_the_whitened_block_shares_the_arrays_of_the_plain_one():
    sigma = np.ones(NUISANCE)
    shared, own, effect, observed = drawn(0, sigma)
    block = Block(shared, observed, own, GROUP)
    found = nuisance.marginalize(block, VARIANCE, DenseDesign(effect), sigma, sigma, 0)
    assert found.design.inner.values is shared


def test_triangles_in_strips_are_the_whole_products():
    lower, rows = np.random.default_rng(0).normal(size=(2, 800, 800))
    lower = np.tril(lower)
    np.testing.assert_allclose(lower_product(jnp.asarray(lower), jnp.asarray(rows)), lower @ rows, atol=1e-10)
    np.testing.assert_allclose(np.tril(lower_gram(jnp.asarray(rows))), np.tril(rows @ rows.T), atol=1e-10)


@pytest.mark.parametrize("start", [0.01, 100.0])
def test_their_levels_are_found_in_three_rounds_from_far_off(start):
    truth, zero = np.repeat([3.0, 0.5], NUISANCE // 2), np.zeros(NUISANCE)
    sigma, data = np.full(NUISANCE, start), [drawn(seed, truth) for seed in range(20)]
    for _ in range(3):
        parts = []
        for seed, (shared, own, effect, observed) in enumerate(data):
            block = reduced(shared, own, effect, observed, sigma, zero)
            images = streaming.image(block, np.c_[np.ones(SHARED), np.zeros(SHARED)])
            white = np.random.default_rng([seed, 1]).normal(size=(ROWS + NUISANCE, nuisance.DRAWS))
            parts.append(nuisance.prior_statistics(block, images, SHARES, white))
        factors, _ = nuisance.PriorStatistics(
            *(np.sum(part, axis=0) for part in zip(*parts, strict=True))
        ).factors()
        sigma = sigma * np.sqrt(factors @ SHARES)
    np.testing.assert_allclose(sigma, truth, rtol=0.12)


def normals(random, rows, size):
    design, observed = random.normal(size=(rows, size)), random.normal(size=rows)
    return NormalEquations(design.T @ design, design.T @ observed, observed @ observed, rows, 0)


def test_widened_normals_have_the_same_estimate_and_more_variance():
    equations, variance = normals(np.random.default_rng(0), 20, 5), np.array([0, 0.3, 2, 0, 0.01])
    wide, estimate = equations.widened(variance), np.linalg.solve(equations.matrix, equations.right)
    np.testing.assert_allclose(
        np.linalg.inv(wide.matrix), np.linalg.inv(equations.matrix) + np.diag(variance)
    )
    np.testing.assert_allclose(np.linalg.solve(wide.matrix, wide.right), estimate)
    assert wide.residual_sum(estimate) == pytest.approx(equations.residual_sum(estimate))
    np.testing.assert_allclose(wide.widened(-variance).matrix, equations.matrix)


def test_the_smoother_equals_one_dense_adjustment():
    random, index, sigma = np.random.default_rng(1), np.array([0, 2, 5]), np.array([0.5, 2.0, 0.1])
    time, memory = np.array([0, 1, 2, 5, 6]), np.array([0.8, 0.3, 0.0])
    steps = [normals(random, 4, 7) for _ in time]  # no step determines the seven parameters
    found = smooth(steps.__getitem__, index, sigma, memory ** np.diff(time)[:, None], list("abcdefg"), "")

    lags = np.abs(time[:, None] - time)
    prior = sum(
        np.kron(s**2 * m**lags, np.diag(unit)) for s, m, unit in zip(sigma, memory, np.eye(3), strict=True)
    )
    fields = [np.c_[np.eye(7), np.kron(unit, np.eye(7)[:, index])] for unit in np.eye(len(time))]
    matrix = sum(f.T @ step.matrix @ f for f, step in zip(fields, steps, strict=True))
    covariance = np.linalg.inv(matrix + scipy.linalg.block_diag(np.zeros((7, 7)), np.linalg.inv(prior)))
    estimate = covariance @ sum(f.T @ step.right for f, step in zip(fields, steps, strict=True))
    np.testing.assert_allclose(found.value, [(f @ estimate)[index] for f in fields], rtol=1e-9)
    np.testing.assert_allclose(
        found.sigma**2, [np.diag(f @ covariance @ f.T)[index] for f in fields], rtol=1e-9
    )
    with pytest.raises(UndeterminedError, match="Add steps"):
        smooth(steps.__getitem__, index, sigma, np.zeros((0, 3)), list("abcdefg"), "Add steps.")
