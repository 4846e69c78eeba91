"""The scale estimator on Hill's equations, against reference values."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import block_diag

from gracejax.arcs.gridded_force import ScaledAccelerations
from gracejax.calibration.kinematic_scale import calibration_terms, noise_terms
from gracejax.estimation import GaussMarkovNoise
from gracejax.estimation.noise import correlation_time_of
from gracejax.signal import Constant

SCALE, BIAS = np.array([0.96, 0.98, 0.95]), np.array([-1e-6, 3e-5, -5e-7])
AXES = np.broadcast_to(np.eye(3), (8640, 3, 3))
SCALES = slice(6, 9)


def pushes(hill, terms):
    columns = [np.einsum("eci,ef->eicf", term.accelerations, term.series.basis(hill.time)) for term in terms]
    return np.concatenate([part.reshape(8640, 3, -1) for part in columns], axis=2)


class Fit:
    """Least squares on positions of 1.5 cm every 10 s, with the product's whitening."""

    def __init__(self, design, prior_sigma, correlation_time=0.0):
        self.recursion = GaussMarkovNoise(0.015, correlation_time).recursion(np.ones(len(design)), 10)
        basis, factor = np.linalg.qr(np.r_[self.whitened(design), np.diag(1 / prior_sigma)])
        root = np.linalg.inv(factor)
        self.sigma, self.gain = np.linalg.norm(root, axis=1), root @ basis[: 3 * len(design)].T

    def whitened(self, rows):
        return np.asarray(self.recursion(jnp.asarray(rows))).reshape(-1, rows.shape[-1])

    def effect_of(self, shift):
        return self.gain @ self.whitened(shift)


def fitted(hill, measured, further=(), correlation_time=0.0):
    terms = [*calibration_terms(AXES, measured - measured.mean(axis=0), np.ones(3)), *further]
    sigmas = [np.full(6, np.inf), *(term.series.prior_sigma for term in terms)]
    return Fit(hill.respond(pushes(hill, terms)), np.concatenate(sigmas), correlation_time)


def test_the_case(hill):
    jumps = np.flatnonzero(np.diff(hill.sunlit))
    assert hill.n == pytest.approx(1.1092017e-3, rel=1e-7) and len(jumps) == 30
    assert 1 - hill.sunlit.mean() == pytest.approx(0.353, abs=5e-4)
    assert 4e-8 * hill.sun[jumps[0] + 1] == pytest.approx([-3.11e-8, 2e-8, -1.52e-8], abs=5e-11)


@pytest.mark.parametrize(
    ("colored", "correlation_time", "expected"),
    [
        (False, 0.0, [2.11e-4, 1.77e-3, 6.11e-4]),
        (True, 0.0, [2.4e-4, 7.6e-3, 6.8e-4]),
        (False, 600.0, [1.90e-3, 1.59e-2, 5.44e-3]),
    ],
)
def test_formal_errors_and_scatter_of_one_arc(hill, noise, colored, correlation_time, expected):
    fit = fitted(hill, hill.acceleration, noise_terms(AXES) * colored, correlation_time)
    assert fit.sigma[SCALES] == pytest.approx(expected, rel=0.05)
    random = np.random.default_rng(1)
    errors = noise.positions(random, 8640, np.exp(-10 / max(correlation_time, 1e-9)), 200)
    if colored:
        errors -= hill.respond(noise.accelerometer(random, 8640, 10, 200))[..., 6:]
    assert fit.effect_of(errors)[SCALES].std(axis=1) == pytest.approx(fit.sigma[SCALES], rel=0.2)


def test_free_terms_once_a_revolution(hill):
    waves = [
        ScaledAccelerations.of("", Constant(), np.inf, AXES[:, :2] * wave(hill.u)[:, None, None])
        for wave in (np.cos, np.sin)
    ]
    assert fitted(hill, hill.acceleration, waves).sigma[SCALES] == pytest.approx(
        [0.052, 0.17, 0.066], rel=0.05
    )


def sigma_of_arcs(hill, arcs, shared, own):
    """Of the scales, where each arc has its own state and `own` terms."""
    count = pushes(hill, shared).shape[2]
    responses = [hill.respond(pushes(hill, shared + own)[arc]).reshape(3 * len(arc), -1) for arc in arcs]
    local = block_diag(*(np.delete(each, np.s_[6 : 6 + count], axis=1) for each in responses))
    design = np.c_[np.concatenate(responses)[:, 6 : 6 + count], local].reshape(len(local) // 3, 3, -1)
    return Fit(design, np.full(design.shape[2], np.inf)).sigma[:3]


def test_short_arcs_and_windows(hill):
    terms = calibration_terms(AXES, hill.acceleration, np.ones(3))
    arcs = np.split(np.arange(8640), 16)
    assert sigma_of_arcs(hill, arcs, terms, []) == pytest.approx([0.015, 0.037, 0.038], rel=0.05)
    windows = [np.arange(k - 99, min(k + 101, 8640)) for k in np.flatnonzero(np.diff(hill.sunlit))]
    constants = [ScaledAccelerations.of("", Constant(), np.inf, AXES)]
    assert sigma_of_arcs(hill, windows, terms[:1], constants) == pytest.approx([0.20, 0.32, 1.13], rel=0.05)


@pytest.mark.parametrize("scale", [SCALE, SCALE * [0.5, 2, 1.1]])
def test_exact_data_return_any_scale(hill, scale):
    observed = hill.respond(hill.acceleration[..., None])[..., 6:]
    assert fitted(hill, (hill.acceleration - BIAS) / scale).effect_of(observed)[SCALES, 0] == pytest.approx(
        scale, abs=1e-6
    )


def test_an_unmodeled_force_shifts_the_scales(hill):
    shift = hill.respond(np.outer(1e-9 * np.cos(hill.u), [1, 0, 0])[..., None])[..., 6:]
    effect = fitted(hill, hill.acceleration).effect_of(shift)[SCALES, 0]
    assert effect == pytest.approx([-0.046, 0, 0.072], abs=1e-3)


@pytest.mark.parametrize("correlation_time", [20.0, 600.0])
def test_the_correlation_time_is_found(hill, noise, correlation_time):
    errors = noise.positions(np.random.default_rng(0), 8640, np.exp(-10 / correlation_time))[..., 0]
    used = np.arange(8640) % 500 > 20
    assert correlation_time_of(errors[used], hill.time[used]) == pytest.approx(correlation_time, rel=0.3)
