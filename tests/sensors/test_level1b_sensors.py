import jax
import numpy as np
import pytest

from gracejax.sensors import Accelerometer, KBand, Laser, Positions, StarCamera, range_rate
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.sensors.ranging import antenna_offset

KEY, FREQUENCY = jax.random.key(0), np.array([1e-3, 1e-2])


def test_spectra_match_darbeheshti():
    np.testing.assert_allclose(KBand().range_asd(FREQUENCY), [3.3908e-6, 1.0005e-6], rtol=1e-4)
    np.testing.assert_allclose(Laser().range_asd(FREQUENCY), [2.7011e-8, 8.6534e-9], rtol=1e-4)
    np.testing.assert_allclose(
        Accelerometer().asd(FREQUENCY)[:2], [[2.4495e-10, 1.2247e-10], [1.005e-8, 3.3166e-9]], 1e-4
    )


def test_noise_has_its_level():
    @jax.jit
    def draws(key):
        attitude = StarCamera(knee=0.0).measure(np.tile([1.0, 0, 0, 0], (20000, 1)), key, 5)
        return (
            KBand().noise(key, 20000, 5)[:, 1],
            2 * attitude[:, 1:],
            Positions().measure(np.zeros((20000, 3)), key, 5),
        )

    wanted = 2 * np.pi * 1e-6 * np.sqrt(0.1**3 / 3), 1e-4, 0.02
    np.testing.assert_allclose([np.std(part) for part in draws(KEY)], wanted, rtol=0.05)


def test_calibration_undoes_the_measurement():
    scale = jax.jit(scale_matrix)(np.array([0.96, 0.98, 1.01, 1e-3, 2e-3, 3e-3, 4e-3, 5e-3, 6e-3]))
    np.testing.assert_allclose(scale, [[0.96, 5e-3, -3e-3], [-3e-3, 0.98, 9e-3], [7e-3, -3e-3, 1.01]])
    instrument = Accelerometer(scale, np.array([1e-6, -3e-5, 5e-7]), np.zeros(3))
    true = np.random.default_rng(0).normal(size=(10, 3)) * 1e-7
    np.testing.assert_allclose(
        jax.jit(lambda a: instrument.calibrate(instrument.measure(a, KEY, 5)))(true), true, atol=1e-19
    )


def test_range_rate_partials_and_antenna_offset_match_klinger():
    radius, half = 6878136.3, np.arcsin(110e3 / 6878136.3)
    speed = np.sqrt(3.986004415e14 / radius)
    states = np.array(
        [
            [radius * np.cos(u), radius * np.sin(u), 0, -speed * np.sin(u), speed * np.cos(u), 0]
            for u in (-half, half)
        ]
    )
    assert np.linalg.norm(jax.jit(jax.grad(range_rate))(states)[1, :3]) == pytest.approx(1.10678e-3, rel=1e-5)
    facing = np.array([[[1, 0, 0, 1]], [[1, 0, 0, -1]]]) / np.sqrt(2)
    assert jax.jit(antenna_offset)(states[:, None, :3], facing, np.array([[1.47, 0, 0]] * 2))[
        0
    ] == pytest.approx(2.94)
