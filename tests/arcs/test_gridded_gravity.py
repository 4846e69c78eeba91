"""A field from a grid agrees with the sum of its harmonics."""

import equinox as eqx
import jax
import numpy as np
import pytest

import gracejax as gj
from gracejax.arcs.variational.linearization import _coarse_acceleration, linearization_of
from gracejax.dynamics.transition import state_of
from gracejax.forces.force import total_acceleration
from gracejax.forces.gridded_gravity import with_gridded_gravity
from gracejax.gravity.shell import HALF_THICKNESS, Shell, shell_of
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.calls import made
from gracejax.simulation import mission


def test_a_gridded_field_is_the_field_at_every_epoch(small):
    arc, field = small.arc(), gj.gravity.bundled_field(180)
    forces, orbit, cache = [gj.forces.StaticGravity(field)], arc.satellites[0].orbit, SharedResults()
    state = state_of(orbit, arc.environment[arc.grid.inside])
    gridded, again = (list(with_gridded_gravity(forces, orbit, cache)) for _ in range(2))
    assert gridded[-1].shell is again[-1].shell
    wanted, found = (
        np.asarray(eqx.filter_jit(total_acceleration)(each, state)) for each in (forces, gridded)
    )
    assert np.std(found - wanted) < 5e-14


@pytest.mark.parametrize(("degree", "stride"), [(60, 6), (96, 4)])
def test_the_step_of_a_field_is_resolved_by_the_coarse_grid(small, degree, stride):
    """The step is a thousandth of the field, without the flattening."""
    arc, field = small.arc(), gj.gravity.bundled_field(degree)
    c, s = 1e-3 * field.coefficients * (np.arange(degree + 1) > 2)[:, None]
    step = (gj.forces.StaticGravity(gj.GravityField(c, s)),)
    given = (), arc.satellites[0].orbit, arc.environment, arc.grid, arc.active
    linear = made(linearization_of([gj.forces.StaticGravity(field.with_max_degree(2))], *given))
    found, wanted = (
        np.asarray(eqx.filter_jit(_coarse_acceleration)(step, linear, arc.environment, each))
        for each in (stride, 1)
    )
    assert np.std(found - wanted) < 1e-14


@pytest.mark.slow
def test_the_simulator_flies_the_orbit_of_the_summed_field_even_from_a_wrong_guess(monkeypatch):
    options = gj.simulation.SimulationOptions(days=1, max_degree=4, reference_degree=50, background="static")
    monkeypatch.setattr(mission, "_GRIDDED_DEGREE", 50)
    simulation = gj.simulation.Simulation(options)
    forces, state = [gj.forces.StaticGravity(simulation.true_field)], simulation.states[0]
    wanted = gj.propagate(forces, state, simulation.start, 86400, rotation=simulation.rotation).position
    apsides = mission._apsides
    for factor in (1, 1.008):
        monkeypatch.setattr(mission, "_apsides", lambda *given, factor=factor: factor * apsides(*given))
        assert np.abs(simulation._orbit(forces, state, simulation.start)[:, :3] - wanted).max() < 1e-4


def test_a_low_shell_holds_at_its_faces_at_the_poles_and_on_the_date_line():
    field, middle, random = gj.gravity.bundled_field(180), 1 + 300 / 6378, np.random.default_rng(0)
    coefficients = np.asarray(field.coefficients) * (np.arange(181) > 10)[:, None]
    points = np.r_[np.eye(3), -np.eye(3), [[1, -1e-300, 0], [1, 0, 1]], random.normal(size=(120, 3))]
    radii = middle + HALF_THICKNESS * np.resize([-1, 0.3, 1], len(points))
    points *= (radii / np.linalg.norm(points, axis=1))[:, None]
    found = jax.jit(Shell.gradient)(shell_of(coefficients, middle), points) * field.gm / field.radius**2
    error = found - gj.GravityField(*coefficients).acceleration(field.radius * points)
    assert np.std(error) < 7e-13
    assert np.abs(error[:8]).max() < 2e-12


@pytest.mark.parametrize(("degree", "swing"), [(10, 0), (300, 0), (180, 0.01)])
def test_a_field_that_no_shell_suits_is_left_alone(degree, swing):
    force = gj.forces.StaticGravity(gj.gravity.bundled_field(10).with_max_degree(degree))
    orbit = np.outer([1 - swing, 1 + swing], [7e6, 0, 0, 0, 7.5e3, 0])
    (found,) = with_gridded_gravity([force], orbit, SharedResults())
    assert found is force
