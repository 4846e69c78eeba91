import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gracejax import InputError
from gracejax.data.constants import GM_EARTH
from gracejax.dynamics import attitude
from gracejax.dynamics.attitude.magnetorquers import waveform
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.forces import Plates
from gracejax.sensors.magnetometer import Magnetometer


def test_igrf_agrees_with_ppigrf():
    """Radius (km), colatitude and longitude, and the field up, south and east (nT) by ppigrf 2.1."""
    cases = [
        ("2005-01-01", 6878, 90, 0, [10158.67, -21614.17, -2690.24]),
        ("2005-01-01", 6878, 2, 250, [-45697.22, 767.66, -564.61]),
        ("2023-06-01", 6700, 120, 310, [13407.43, -14198.16, -4160.68]),
    ]
    for date, radius, colatitude, longitude, expected in cases:
        south, east, up = Rotation.from_euler("yz", [colatitude, longitude], degrees=True).as_matrix().T
        field = np.asarray(attitude.igrf(date, 1e3 * radius * up))
        np.testing.assert_allclose(1e9 * np.array([up, south, east]) @ field, expected, atol=0.5)
    with pytest.raises(InputError, match="1900 to 2030"):
        attitude.igrf("2031-01-01", 7e6 * up)


def test_a_free_body_keeps_its_angular_momentum_to_fourth_order():
    @jax.jit
    def tumble(step):
        def free(*_):
            return jnp.zeros(3)

        start, rate = np.array([1.0, 0, 0, 0]), np.array([0.02, 0.05, -0.03])
        return attitude.propagate_attitude(GRACE_INERTIA, start, rate, free, np.zeros(201), step)

    def drift(step):
        q, rate = (np.array(values)[: round(100 / step) + 1] for values in tumble(step))
        momentum = Rotation.from_quat(q, scalar_first=True).apply(rate @ GRACE_INERTIA)
        return np.linalg.norm(momentum[-1] - momentum[0]) / np.linalg.norm(momentum[0])

    assert drift(0.5) < 1e-7
    assert drift(1.0) / drift(0.5) == pytest.approx(16, rel=0.15)


def test_torques_have_their_closed_forms():
    plate = Plates.from_rows(np.array([[2.0, 1, 0, 0, 1, 0, 0, 0]]))  # a mirror that faces x
    arm, x = np.array([[0, 0, 0.5]]), np.array([1.0, 0, 0])
    gradient, air, light, thrust = jax.jit(
        lambda: (
            attitude.gravity_gradient_torque(GRACE_INERTIA, 7e6 * np.array([1, 2, 3]) / np.sqrt(14)),
            attitude.aerodynamic_load(plate, arm, 7600 * x, 1e-12),
            attitude.solar_load(plate, arm, x, 4.5e-6),
            attitude.thruster_torque(np.array([1, -1, 0])),
        )
    )()
    np.testing.assert_allclose(
        np.array(gradient) / (3 * GM_EARTH / 7e6**3), [21.750, -86.529, 50.436], atol=1e-3
    )
    for load, force in ((air, 1e-12 * 7600**2 / 2 * 2.2 * 2), (light, 2 * 4.5e-6 * 2)):
        np.testing.assert_allclose(load, [[-force, 0, 0], [0, -0.5 * force, 0]], atol=1e-18)
    np.testing.assert_allclose(thrust, [0.003, -0.015, 0])


def test_the_three_laws_and_the_waveform():
    field = 1e-6 * np.array([10.0, -40, 20])
    strongest, balanced, roll, along, square = jax.jit(
        lambda: (
            attitude.strongest_dipole(field),
            attitude.balanced_dipole(field),
            attitude.commanded_dipole(field, np.array([1.0, 0, 0])),
            attitude.commanded_dipole(np.array([3e-5, 0, 0]), np.array([1.0, 0, 0])),
            waveform(np.array([0, 3, 3.25, 3.5, 9, 9.5]), 12.0),
        )
    )()
    np.testing.assert_array_equal(strongest, [1, 0, -1])
    np.testing.assert_array_equal(balanced, [0, 1, 1])
    np.testing.assert_allclose(roll, [0, 0.5, 1])
    assert np.cross(roll, field)[0] > 0
    np.testing.assert_array_equal(along, 0)
    np.testing.assert_allclose(square, [1, 1, 0, -1, -1, 1], atol=1e-12)


def test_the_magnetometer_turns_rounds_and_saturates():
    sensor = Magnetometer(np.array([1e-7, 0, 0]), np.array([0, 0, 0.01]), sigma=0.0)
    reading = jax.jit(lambda: sensor.measure(np.array([[2e-5, 0, 6e-5]]), jax.random.key(0)))()
    np.testing.assert_allclose(reading, [[20100e-9, -200e-9, 50e-6]], rtol=1e-12)
