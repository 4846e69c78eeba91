import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.signal
from scipy.spatial.transform import Rotation

from gracejax.data.constants import GM_EARTH
from gracejax.preprocessing import kinematic_positions
from gracejax.sensors import GpsReceiver, MicrowaveLink, RawAccelerometer, StarHeads
from gracejax.sensors.gps import Tracking, constellation
from gracejax.sensors.light_time import light_time_correction, signal_paths
from gracejax.sensors.microwave import BEATS, OSCILLATORS
from gracejax.sensors.servo import butterworth, offset_acceleration
from gracejax.sensors.star_heads import head_weights, merge_heads, solve_stars

RADIUS = 6378136.3 + 470e3
KEY = jax.random.key(0)


def circular(angle):
    cosine, sine, zero = np.cos(angle), np.sin(angle), 0 * angle
    speed = np.sqrt(GM_EARTH / RADIUS)
    return np.stack([RADIUS * cosine, zero, RADIUS * sine, -speed * sine, zero, speed * cosine], axis=-1)


def rotation(quaternion):
    return Rotation.from_quat(np.array(quaternion), scalar_first=True)


def test_k_band_budget():
    link, frequency = MicrowaveLink(), np.array([1e-4, 1e-3, 1e-2])
    np.testing.assert_array_equal(BEATS[1], [502524, 670032])
    assert 1e6 * link.system_range_asd() == pytest.approx(0.98, abs=0.005)
    asd = eqx.filter_jit(link.oscillator_range_asd)
    np.testing.assert_allclose(1e6 * asd(frequency, 220e3, 1.0), [2.69, 0.356, 0.0865], rtol=3e-3)
    ratio = OSCILLATORS[1] / OSCILLATORS[0]
    np.testing.assert_allclose(1e6 * asd(frequency, 220e3, ratio), [119, 1.62, 0.0946], rtol=5e-3)


def test_light_time():
    states = circular(np.array([2 * np.arcsin(110e3 / RADIUS), 0]))
    paths, correction = (
        np.array(jax.jit(signal_paths)(states)),
        jax.jit(light_time_correction)(states, OSCILLATORS),
    )
    assert paths[1] - 220e3 == pytest.approx(-5.598, abs=5e-4)
    assert correction == pytest.approx(-1.998e-4, abs=5e-8)
    assert correction == pytest.approx(220e3 - np.average(paths, weights=OSCILLATORS[::-1]), abs=2e-8)


def test_butterworth_and_the_delay_of_the_readings():
    frequency = np.geomspace(0.01, 5, 20)
    expected = scipy.signal.freqs(*scipy.signal.butter(4, 3, analog=True), frequency)[1]
    np.testing.assert_allclose(jax.jit(butterworth)(frequency), expected, atol=1e-12)
    time, instrument = np.arange(20_000) / 10, RawAccelerometer()

    def signal(time):
        return np.outer(1e-6 * np.sin(0.1 * time), np.ones(3))

    error = np.array(eqx.filter_jit(instrument.measure)(signal(time), KEY, 0.1) - signal(time - 0.1386))[
        50:-50
    ]
    frequency, power = scipy.signal.welch(error, 10, nperseg=1000, axis=0)
    ratio = power[1:-1].T / np.array(eqx.filter_jit(instrument.asd)(frequency[1:-1])) ** 2
    np.testing.assert_allclose(ratio.mean(axis=1), 1, rtol=0.1)


def test_center_of_mass_terms_are_those_of_hills_equations():
    motion, offset = np.sqrt(GM_EARTH / RADIUS**3), np.full(3, 1e-4)
    found = jax.jit(offset_acceleration)(
        offset, np.array([0, 0, -RADIUS]), np.array([0, motion, 0]), np.zeros(3)
    )
    np.testing.assert_allclose(found, motion**2 * offset * [0, 1, -3], atol=1e-24)


def test_star_vectors_give_the_attitude_with_more_noise_about_the_boresight():
    random, truth = np.random.default_rng(0), Rotation.from_rotvec([0.3, -2, 1])
    seen = np.c_[random.uniform(-0.15, 0.15, (40, 2)), np.ones(40)]
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    noisy = seen + np.cross(seen, 1e-4 * random.normal(size=(200, 40, 3)))
    solved = jax.jit(jax.vmap(solve_stars, (None, 0)))(truth.apply(seen), np.r_[seen[None], noisy])
    error = (truth.inv() * rotation(solved)).as_rotvec()
    assert np.abs(error[0]).max() < 1e-12
    assert 5 < error[:, 2].std() / error[:, :2].std() < 12
    optimal = Rotation.align_vectors(truth.apply(seen), noisy[0])[0]
    assert (optimal.inv() * rotation(solved[1])).magnitude() < 1e-8


def test_two_heads_merge_as_published():
    camera = StarHeads.nominal(2)
    first, second = np.array(jax.jit(head_weights)(camera.mountings))
    published = np.array([[1, 0, 0], [0, 1, -63 / 65], [0, -63 / 65, 1]]) / 2
    np.testing.assert_allclose(np.linalg.solve(first + second, second), published, atol=1e-14)
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(first))), [1, 5.70, 5.70], atol=5e-3)
    sigma = np.sqrt(np.diag(eqx.filter_jit(camera.covariance)())) / 30e-6
    np.testing.assert_allclose(sigma, [0.707, 0.992, 0.992], atol=5e-4)

    # The Sun stands at nadir, then in the first head.
    bodies = np.tile([0.0, 0, 1], (8000, 2, 1))
    bodies[4000:, 0] = [0, 1, -1]
    heads, seeing = eqx.filter_jit(camera.measure)(np.tile([1.0, 0, 0, 0], (8000, 1)), bodies, KEY)
    np.testing.assert_array_equal(np.sum(seeing, axis=0), [4000, 8000])
    error = rotation(jax.jit(merge_heads)(heads, seeing, camera.mountings)).as_rotvec() / 30e-6
    np.testing.assert_allclose(error.reshape(2, -1, 3).std(axis=1), [sigma, [1, 5.7, 5.7]], rtol=0.05)


def test_kinematic_positions_have_the_errors_that_their_covariances_state():
    time, receiver = np.arange(0.0, 20_000, 10), GpsReceiver()
    position, transmitters = circular(1.11e-3 * time)[:, :3], jax.jit(constellation)(time)
    clock = 1e3 * np.sin(time / 500)
    tracking = eqx.filter_jit(receiver.measure)(position, transmitters, clock[:, None], KEY)
    assert jax.jit(Tracking.code_noise)(tracking) == pytest.approx(1, rel=0.02)
    orbit = jax.device_get(kinematic_positions(tracking, transmitters, receiver))
    error = orbit.position - position
    assert orbit.valid.all() and error.std() < 0.04 and np.std(orbit.clock - clock) < 0.05
    squares = np.einsum("ei,eij,ej->e", error, np.linalg.inv(orbit.covariance), error)
    assert squares.mean() == pytest.approx(3, rel=0.2)
