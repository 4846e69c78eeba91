import jax
import numpy as np
import pytest

from gracejax import InputError
from gracejax.arcs.short.integral_equation import ShortArcs, integrated_orbit
from gracejax.arcs.short.observables import differentiated, differentiated_covariance
from gracejax.signal.grid import DAILY

RADIUS, N = 6778136.3, 1.1313668284e-3


def test_circular_orbit_closes():
    angle = N * 5 * np.arange(421)
    position = RADIUS * np.c_[np.cos(angle), np.sin(angle), 0 * angle]
    orbit = np.asarray(jax.jit(integrated_orbit, static_argnums=2)(position[[0, -1]], -(N**2) * position, 5))
    assert np.abs(orbit[:, :3] - position).max() < 1e-8
    assert np.abs(orbit[:, 3:] - np.cross([0, 0, N], position)).max() < 1e-11


def test_feedback_gives_the_harmonic_oscillator():
    arcs = ShortArcs.plan(DAILY, 2100, 8, N)
    feedback = jax.jit(arcs.feedback)(-(N**2) * np.tile(np.eye(3), (arcs.nodes, 1, 1)))
    direct = arcs.boundary_response[..., 1]
    position, velocity = (direct + np.asarray(feedback)[:, :, 1, :, 1] @ direct[0]) @ arcs.to_epochs().T
    angle = N * 5 * np.arange(421)
    np.testing.assert_allclose(position, np.sin(angle) / np.sin(angle[-1]), atol=1e-12)
    np.testing.assert_allclose(velocity / N, np.cos(angle) / np.sin(angle[-1]), atol=1e-12)


@pytest.mark.parametrize("degree", [16, 60, 120])
def test_nodes_resolve_the_degree(degree):
    arcs, rate = ShortArcs.plan(DAILY, 2100, degree, N), (degree + 2) * N * 1.065
    found = arcs.to_epochs() @ np.sin(rate * 1050 * arcs.node_points + 1)
    np.testing.assert_allclose(found, np.sin(rate * np.linspace(-1050, 1050, 421) + 1), atol=1e-3)


def test_each_epoch_belongs_to_one_arc():
    for length in (600, 1800, 2100, 2503):
        arcs = ShortArcs.plan(DAILY, length, 20, N)
        np.testing.assert_array_equal(arcs.epochs[arcs.owned], np.arange(17280))


def test_half_a_revolution_is_refused():
    with pytest.raises(InputError, match="half a revolution"):
        ShortArcs.plan(DAILY, 46.3 * 60, 60, N)


def test_range_accelerations_and_their_covariance():
    time, weight = 5.0 * np.arange(100), np.r_[np.ones(50), 0, np.ones(49)]
    found, kept = differentiated(np.sin(0.03 * time) * weight, weight, 5)
    assert (kept > 0).sum() == 100 - 8 - 9
    np.testing.assert_allclose(found[kept > 0], 0.03 * np.cos(0.03 * time[kept > 0]), atol=1e-10)
    operator = np.array([differentiated(row, weight, 5)[0] for row in np.eye(100)])
    full = operator.T @ 0.8 ** np.abs(np.subtract.outer(time, time) / 5) @ operator
    np.testing.assert_allclose(
        differentiated_covariance(0.8 ** np.arange(100), 20, 5), full[30, 30:50], atol=1e-15
    )
