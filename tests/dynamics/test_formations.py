import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from gracejax import InputError
from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.dynamics import Pair, repeat_altitude, repeat_orbits
from gracejax.dynamics.hill import along_track_rate_psd, forced_motion, formation_state, hill_motion
from gracejax.dynamics.repeat_orbits import J2, secular_rates
from gracejax.frames import EarthRotationAngle, environment_at
from gracejax.gravity import GravityField

N = np.sqrt(GM_EARTH / (EARTH_RADIUS + 400e3) ** 3)
motion = jax.jit(hill_motion)


@pytest.mark.parametrize("cycles", [0.3, 0.9, 7.0])
def test_forced_motion_is_the_resolvent_of_the_equations(cycles):
    system = np.eye(6, k=3)
    system[3, 5], system[4, 1], system[5, 3], system[5, 2] = -2 * N, -(N**2), 2 * N, 3 * N**2
    s = 1j * cycles * N
    resolvent = np.linalg.inv(s * np.eye(6) - system)[:, 3:]
    tiny = 1e-12 * np.abs(resolvent).max()
    np.testing.assert_allclose(forced_motion(list(np.eye(3)), s, N), resolvent[:3], rtol=1e-9, atol=tiny)
    np.testing.assert_allclose(forced_motion(list(np.eye(3)), s, -N), resolvent[:3].T, rtol=1e-9, atol=tiny)
    power = np.array([2.0, 3.0, 5.0])
    assert along_track_rate_psd(power, cycles * N, N) == pytest.approx(np.abs(resolvent[3]) ** 2 @ power)


def test_hill_motion_is_the_matrix_exponential():
    assert secular_rates(400e3, 1.0).mean_motion == pytest.approx(1.1313668284e-3, rel=1e-10)
    system = np.eye(6, k=3)
    system[3, 5], system[4, 1], system[5, 3], system[5, 2] = -2 * N, -(N**2), 2 * N, 3 * N**2
    state = np.array([1000, 200, -300, 0.1, -0.2, 0.3])
    found = motion(state, N, 1000.0)
    np.testing.assert_allclose(found[:3], [1122.7187515, -74.8978616, -475.5731844], atol=1e-6)
    np.testing.assert_allclose(found, expm(1000 * system) @ state, atol=1e-9)
    np.testing.assert_allclose(jax.jacfwd(motion)(np.zeros(6), N, 1000.0), expm(1000 * system), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "separation", "least", "greatest", "peak_rate"),
    [
        ("inline", 100e3, 100, 100, 0),
        ("pendulum", 96e3, 96, 105.190, 10.40),
        ("cartwheel", 100e3, 50, 100, 56.57),
        ("lisa", 100e3, 100, 100, 0),
        ("trailing-cartwheel", 100e3, 60, 140, 44.55),
        ("helix", 100e3, 60, 140, 45.25),
    ],
)
def test_published_formations(name, separation, least, greatest, peak_rate):
    states = np.asarray(motion(formation_state(name, separation, N), N, np.linspace(0, 2 * np.pi / N, 3601)))
    distance = np.linalg.norm(states[:, :3], axis=1)
    rate = np.sum(states[:, :3] * states[:, 3:], axis=1) / distance
    assert (distance.min() / 1e3, distance.max() / 1e3) == pytest.approx((least, greatest), abs=1e-3)
    assert rate.max() == pytest.approx(peak_rate, abs=0.006)
    np.testing.assert_allclose(states[-1], states[0], atol=1e-6)


@pytest.mark.parametrize(
    ("revolutions", "days", "inclination", "j2", "altitude"),
    [
        (46, 3, 89, J2, 445.227),
        (46, 3, 89, 0.0, 453.413),
        (61, 4, 89, J2, 470.131),
        (77, 5, 70, J2, 395.713),
        (503, 32, 89.5, J2, 333.810),
        (233, 16, 98.2, J2, 699.609),
    ],
)
def test_repeat_altitudes(revolutions, days, inclination, j2, altitude):
    assert repeat_altitude(revolutions, days, np.radians(inclination), j2) / 1e3 == pytest.approx(
        altitude, abs=6e-4
    )


def test_repeat_altitude_has_its_implicit_derivative():
    difference = (repeat_altitude(77, 5, 1.2 + 1e-5) - repeat_altitude(77, 5, 1.2 - 1e-5)) / 2e-5
    assert jax.grad(lambda i: repeat_altitude(77, 5, i))(1.2) == pytest.approx(float(difference), rel=1e-7)


def test_search_for_repeat_orbits():
    assert [orbit[:2] for orbit in repeat_orbits(440e3, 475e3, np.radians(89), 7)] == [
        (46, 3),
        (107, 7),
        (61, 4),
    ]
    assert repeat_orbits(446e3, 447e3, np.radians(89), 3) == []


@pytest.mark.parametrize("cycle", [(92, 6), (18, 1), (5, 1), (0, 1)])
def test_no_repeat_orbit(cycle):
    with pytest.raises(InputError, match="no repeat orbit"):
        repeat_altitude(*cycle, 1.5)


def test_earth_angle_at_the_epoch():
    noon_utc = 13.0
    matrix = environment_at(0, noon_utc, EarthRotationAngle()).rotation[0]
    assert np.degrees(np.arctan2(matrix[0, 1], matrix[0, 0])) % 360 == pytest.approx(280.46061838, abs=1e-8)


def oblate_earth():
    c = np.zeros((3, 3))
    c[0, 0], c[2, 0] = 1, -J2 / np.sqrt(5)
    return GravityField(c, 0 * c)


def fly_by_scipy(states, time):
    def rate(_, y):
        position, velocity = y.reshape(2, 2, 3).swapaxes(0, 1)
        r = np.linalg.norm(position, axis=1, keepdims=True)
        oblate = 1.5 * J2 * (EARTH_RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (position[:, 2:] / r) ** 2)
        return np.c_[velocity, -GM_EARTH * position / r**3 * (1 + oblate)].ravel()

    flown = solve_ivp(rate, time[[0, -1]], states.ravel(), "DOP853", time, rtol=1e-11, atol=1e-6).y
    return flown.T.reshape(-1, 2, 6).swapaxes(0, 1)


@pytest.mark.parametrize(("name", "inclination"), [("inline", 70), ("pendulum", 70), ("helix", 89)])
def test_initial_states_keep_formation_and_mean_orbit(name, inclination):
    pair = Pair(
        np.array(400e3),
        np.array(np.radians(inclination)),
        np.array(100e3),
        name,
        node=np.array(0.3),
        phase=np.array(0.5),
    )
    period = 2 * np.pi / float(pair.rates.argument_of_latitude)
    time = period * np.arange(15 * 32) / 32
    flown = fly_by_scipy(pair.initial_states(oblate_earth(), "2020-01-01", EarthRotationAngle()), time)
    nominal = np.asarray(jax.jit(Pair.states)(pair, time))
    relative, wanted = ((states[0] - states[1])[:, :3] for states in (flown, nominal))
    assert np.linalg.norm(relative - wanted, axis=1)[:32].max() < 600
    distance = np.linalg.norm(relative, axis=1).reshape(15, 32).mean(axis=1)
    assert np.ptp(distance) < 100  # a Cartesian offset drifts by 28 km in each revolution
    assert np.linalg.norm((flown - nominal)[..., :3].mean(axis=0), axis=1).max() < 10e3


def test_colliding_satellites_get_no_states():
    with pytest.raises(InputError, match="collide"):
        Pair(400e3, 1.5, 100e3, "trailing-cartwheel", 0.5).initial_states(oblate_earth(), "2020-01-01")
