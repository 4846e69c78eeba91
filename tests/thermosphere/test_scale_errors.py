"""The scale estimator on Hill's equations, against reference values."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from gracejax.calibration.flight_fit import Term, priors_of
from gracejax.calibration.kinematic_scale import SCALES, calibration_terms, noise_terms
from gracejax.calibration.position_fit import (
    NoiseModel,
    Positions,
    Priors,
    correlation_time_of,
    fit_positions,
)

SCALE, BIAS = np.array([0.96, 0.98, 0.95]), np.array([-1e-6, 3e-5, -5e-7])
AXES = np.broadcast_to(np.eye(3), (8640, 3, 3))
WHITE = NoiseModel(0.015, 0.0)


def pushes(terms):
    return np.concatenate([term.direction[..., None] * term.basis[:, None] for term in terms], axis=2)


def fitted(hill, measured, further=(), noise=WHITE):
    terms = [*calibration_terms(hill.time, AXES, measured - measured.mean(axis=0), np.ones(3)), *further]
    response = hill.respond(np.concatenate([pushes(terms), hill.acceleration[..., None]], axis=2))
    positions = Positions(hill.time, np.ones(8640, bool))
    return fit_positions(response[..., :-1], response[..., -1], positions, priors_of(terms), noise)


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
    further, factors = (noise_terms(hill.time, AXES), (1.0, 1.0)) if colored else ((), ())
    fit = fitted(hill, hill.acceleration, further, NoiseModel(0.015, correlation_time, factors))
    assert fit.sigma[SCALES] == pytest.approx(expected, rel=0.05)
    random = np.random.default_rng(1)
    errors = noise.positions(random, 8640, np.exp(-10 / max(correlation_time, 1e-9)), 200)
    if colored:
        errors -= hill.respond(noise.accelerometer(random, 8640, 10, 200))[..., 6:]
    assert fit.effect_of(errors)[SCALES].std(axis=1) == pytest.approx(fit.sigma[SCALES], rel=0.2)


def test_free_terms_once_a_revolution(hill):
    waves = [Term(AXES[:, i], np.c_[np.cos(hill.u), np.sin(hill.u)]) for i in range(2)]
    assert fitted(hill, hill.acceleration, waves).sigma[SCALES] == pytest.approx(
        [0.052, 0.17, 0.066], rel=0.05
    )


def sigma_of_arcs(hill, arcs, shared, own):
    """Of the scales, where each arc has its own state and `own` terms."""
    count = pushes(shared).shape[2]
    responses = [hill.respond(pushes(shared + own)[arc]).reshape(3 * len(arc), -1) for arc in arcs]
    local = block_diag(*(np.delete(each, np.s_[6 : 6 + count], axis=1) for each in responses))
    design = np.c_[np.concatenate(responses)[:, 6 : 6 + count], local].reshape(len(local) // 3, 3, -1)
    size = design.shape[2]
    free = Priors(np.zeros(size), np.full(size, np.inf), np.zeros(size, int))
    positions = Positions(10.0 * np.arange(len(design)), np.ones(len(design), bool))
    return fit_positions(design, design[..., 0], positions, free, WHITE).sigma[:3]


def test_short_arcs_and_windows(hill):
    terms = calibration_terms(hill.time, AXES, hill.acceleration, np.ones(3))
    arcs = np.split(np.arange(8640), 16)
    assert sigma_of_arcs(hill, arcs, terms, []) == pytest.approx([0.015, 0.037, 0.038], rel=0.05)
    windows = [np.arange(k - 99, min(k + 101, 8640)) for k in np.flatnonzero(np.diff(hill.sunlit))]
    constants = [Term(AXES[:, i], np.ones((8640, 1))) for i in range(3)]
    assert sigma_of_arcs(hill, windows, terms[:3], constants) == pytest.approx([0.20, 0.32, 1.13], rel=0.05)


@pytest.mark.parametrize("scale", [SCALE, SCALE * [0.5, 2, 1.1]])
def test_exact_data_return_any_scale(hill, scale):
    assert fitted(hill, (hill.acceleration - BIAS) / scale).values[SCALES] == pytest.approx(scale, abs=1e-6)


def test_an_unmodeled_force_shifts_the_scales(hill):
    shift = hill.respond(np.outer(1e-9 * np.cos(hill.u), [1, 0, 0])[..., None])[..., 6:]
    effect = fitted(hill, hill.acceleration).effect_of(shift)[SCALES, 0]
    assert effect == pytest.approx([-0.046, 0, 0.072], abs=1e-3)


@pytest.mark.parametrize("correlation_time", [20.0, 600.0])
def test_the_correlation_time_is_found(hill, noise, correlation_time):
    errors = noise.positions(np.random.default_rng(0), 8640, np.exp(-10 / correlation_time))[..., 0]
    positions = Positions(hill.time, np.arange(8640) % 500 > 20)
    assert correlation_time_of(errors, positions) == pytest.approx(correlation_time, rel=0.3)
