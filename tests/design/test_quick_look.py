import dataclasses

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import factorial, lpmv

from gracejax import DataWarning, InputError
from gracejax.data.constants import EARTH_RADIUS, EARTH_ROTATION_RATE, GM_EARTH
from gracejax.design import Mission, Status, optimize, quick_look, semi_analytic, sweep
from gracejax.design.member import WhiteRangeRate
from gracejax.dynamics import Pair, repeat_altitude
from gracejax.sensors import Accelerometer, KBand

POLAR, DEGREE = np.radians(89), 8
KEPLER = Pair.on_repeat_orbit(46, 3, POLAR, 220e3, j2=0.0)
N = 46 * EARTH_ROTATION_RATE / 3
WHITE = Mission(KEPLER, 2 * np.pi * 46 / N, WhiteRangeRate(1e-6))
COLORED = Mission(Pair(462.4e3, POLAR, 220e3), 10 * 86400.0, KBand(), Accelerometer())
transfer = jax.jit(semi_analytic.range_transfer, static_argnums=(1, 2))


def lines(table, degree, order):
    """k and the complex values of one coefficient."""
    step, part = divmod(degree - order, 2)
    return semi_analytic.wave_numbers(len(table) - 1)[order, part], np.asarray(table)[
        order, part, step
    ] * 1j**part


def entry(table, degree, order, k):
    return dict(zip(*lines(table, degree, order), strict=True))[k]


def harmonic(degree, order, sine):
    norm = (2 - (order == 0)) * (2 * degree + 1) * factorial(degree - order) / factorial(degree + order)
    return (-1) ** order * np.sqrt(norm) * lpmv(order, degree, sine)


def test_reference_inclination_functions_and_transfer():
    functions = jax.jit(semi_analytic.inclination_functions, static_argnums=1)(POLAR, DEGREE)
    found = [entry(functions, *index) for index in ((2, 0, 0), (2, 2, 2), (4, 3, 4))]
    assert found == pytest.approx([0.5585061873, 0.5011685954, -0.4130156045j], abs=1e-10)
    assert KEPLER.radius == pytest.approx(6831549.211, abs=0.1)
    table = transfer(KEPLER, DEGREE, "in-plane")
    assert [entry(table, 4, 3, k) for k in (4, 0)] == pytest.approx([-59883.35j, -35673.09j], abs=0.01)
    assert entry(transfer(KEPLER, DEGREE, "earth-fixed"), 4, 3, 0) == pytest.approx(35666.98j, abs=0.01)


def test_reference_sigmas():
    sigma = np.asarray(quick_look(WHITE, DEGREE).sigma)
    found = sigma[0, [2, 3, 2, 4, 8], [0, 0, 2, 3, 8]]
    np.testing.assert_allclose(
        found, [4.155357e-12, 2.696162e-12, 9.444704e-12, 6.476182e-12, 1.776264e-12], rtol=1e-6
    )
    np.testing.assert_array_equal(sigma[1, :, 1:], sigma[0, :, 1:])
    assert not sigma[:, :2].any() and not sigma[1, :, 0].any()


@pytest.mark.parametrize(("degree", "order", "misfits"), [(4, 3, (0.77, 2.3)), (8, 5, (0.63, 1.1))])
def test_transfer_against_integrated_orbits(degree, order, misfits):
    radius, time = float(KEPLER.radius), np.arange(0, 43201.0, 60)
    half = np.arcsin(110e3 / radius) * np.array([1, -1])

    def circle(t):
        u = N * t + half
        return radius * np.c_[np.cos(u), np.cos(POLAR) * np.sin(u), np.sin(POLAR) * np.sin(u)]

    def rate(t, y):
        (shift, speed), center = y.reshape(2, 2, 3), circle(t)
        points = center[:, None, None] + 10 * np.array([1, -1])[:, None, None] * np.eye(3)
        r, longitude = np.linalg.norm(points, axis=-1), np.arctan2(points[..., 1], points[..., 0])
        potential = (
            1e-10 * GM_EARTH / r * (EARTH_RADIUS / r) ** degree * harmonic(degree, order, points[..., 2] / r)
        )
        potential *= np.cos(order * (longitude - EARTH_ROTATION_RATE * t))
        tidal = N**2 * (3 * center * np.sum(center * shift, axis=1, keepdims=True) / radius**2 - shift)
        return np.r_[speed, tidal + (potential[:, 0] - potential[:, 1]) / 20].ravel()

    shift = solve_ivp(rate, (0, 43200), np.zeros(12), "DOP853", time, rtol=1e-9, atol=1e-13).y.T
    flown = np.sum((shift[:, :3] - shift[:, 3:6]) * [np.subtract(*circle(t)) for t in time], axis=1) / 220e3
    free = np.linalg.qr(np.c_[time**0, time, np.cos(N * time), np.sin(N * time)])[0]
    flown -= free @ (free.T @ flown)

    def misfit(variant):
        k, values = lines(transfer(KEPLER, DEGREE, variant), degree, order)
        error = (
            1e-10 * (np.exp(1j * np.outer(time, k * N - order * EARTH_ROTATION_RATE)) @ values).real - flown
        )
        return np.linalg.norm(error - free @ (free.T @ error)) / np.linalg.norm(flown)

    assert degree != 4 or np.std(flown) == pytest.approx(6.52e-6, rel=2e-3)
    assert misfit("in-plane") < 1e-5
    assert (misfit("earth-fixed"), misfit("along-only")) == pytest.approx(misfits, rel=0.03)


def range_acceleration(mission):
    with pytest.warns(DataWarning, match="flatters a helix"):
        return quick_look(mission, DEGREE, "range-acceleration")


@pytest.fixture(scope="module")
def helix():
    """A mission, and its covariance from dense normals in time, with the noise weighted by a Fourier transform."""
    mission = Mission(
        dataclasses.replace(KEPLER, formation="helix"), WHITE.duration, KBand(), Accelerometer()
    )
    time = np.arange(4096) * mission.duration / 4096
    first, second = np.asarray(
        jax.jit(Pair.positions)(mission.pairs[0], N * time, -EARTH_ROTATION_RATE * time)
    )
    sight = (first - second) / np.linalg.norm(first - second, axis=1, keepdims=True)
    terms = [(k, n, m) for k in range(2) for n in range(2, DEGREE + 1) for m in range(k, n + 1)]

    def functions(position):
        r, longitude = np.linalg.norm(position, axis=1), np.arctan2(position[:, 1], position[:, 0])
        return np.array(
            [
                (EARTH_RADIUS / r) ** (n + 1)
                * harmonic(n, m, position[:, 2] / r)
                * np.cos(m * longitude - k * np.pi / 2)
                for k, n, m in terms
            ]
        )

    slopes = [(functions(p + 100 * sight) - functions(p - 100 * sight)) / 200 for p in (first, second)]
    frequency = np.fft.rfftfreq(4096, time[1])[1:]
    power = (2 * np.pi * frequency) ** 4 * 1e-12 * (1 + (0.0018 / frequency) ** 4) + 2e-20 * (
        1 + 0.005 / frequency
    )
    rows = np.fft.rfft(GM_EARTH / EARTH_RADIUS * np.subtract(*slopes))[:, 1:] / 4096 / np.sqrt(power)
    return mission, terms, functions, np.linalg.inv(4 * mission.duration * (rows @ rows.conj().T).real)


def test_range_acceleration_against_dense_normals(helix):
    mission, terms, _, covariance = helix
    sigma = np.asarray(range_acceleration(mission).sigma)[*np.transpose(terms)]
    np.testing.assert_allclose(sigma, np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_geoid_covariance_against_dense_normals(helix):
    mission, _, functions, covariance = helix
    latitude, longitude = np.array([0.7, -0.2, 0.9]), np.array([0.0, 0.5, -0.4])
    points = np.c_[
        np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    ]
    values = EARTH_RADIUS * functions(EARTH_RADIUS * points)
    wanted, errors = values.T @ covariance @ values, range_acceleration(mission)
    found = np.diag(errors.geoid_covariance(0.7, latitude, longitude))
    np.testing.assert_allclose(found, wanted[0], atol=1e-3 * wanted[0, 0])
    np.testing.assert_allclose(errors.geoid_error_by_latitude(latitude) ** 2, np.diag(wanted), rtol=1e-3)


def test_gradients_against_finite_differences():
    values = {"altitude": 462.4e3, "inclination": 1.4, "separation": 220e3, "ranging_noise": 1e-6}
    values["accelerometer_noise"] = 1e-10
    both = jax.jit(
        jax.value_and_grad(lambda v: quick_look(COLORED.with_values(v), DEGREE).water_height_error())
    )
    gradient = both(values)[1]
    for name, value in values.items():
        above, below = (both(values | {name: value * (1 + step)})[0] for step in (1e-5, -1e-5))
        np.testing.assert_allclose(gradient[name], (above - below) / (2e-5 * value), rtol=1e-5)


def test_optimizer_beats_a_sweep_with_a_tenth_of_its_evaluations():
    bounds = {"altitude": (400e3, 500e3), "inclination": (1.2, 1.9), "separation": (100e3, 2000e3)}
    grid = sweep(COLORED, {name: np.linspace(*span, 8) for name, span in bounds.items()}, DEGREE)
    best = optimize(COLORED, bounds, DEGREE, starts=1)
    assert best.evaluations <= grid.status.size / 10
    assert best.history.min() <= grid.water_height_error[grid.best()] * (1 + 1e-12)  # a tie, to round-off
    (orbit,) = best.repeat_orbits
    assert best.values["altitude"] == pytest.approx(repeat_altitude(*orbit[:2], best.values["inclination"]))
    assert orbit.days <= 10 and all(low <= best.values[name] <= high for name, (low, high) in bounds.items())
    assert best.cost == pytest.approx(best.history.min(), rel=0.1)
    with pytest.raises(InputError, match="no repeat orbit"):
        optimize(COLORED, bounds | {"altitude": (446e3, 446.01e3)}, DEGREE, steps=1)


IMPOSSIBLE = [
    ({"altitude": 100e3}, Status.OUT_OF_RANGE, "out of range"),
    ({"separation": 0.0}, Status.COLLISION, "collide"),
    ({"altitude": float(repeat_altitude(15, 1, POLAR))}, Status.UNRESOLVED, "resolves degree 7, not 8"),
    ({"inclination": 0.0}, Status.SINGULAR, "undetermined"),
]


@pytest.mark.parametrize(("values", "status", "message"), IMPOSSIBLE)
def test_impossible_design_is_an_error_and_a_marked_cell(values, status, message):
    with pytest.raises(InputError, match=message):
        quick_look(COLORED.with_values(values), DEGREE)
    good = {"altitude": 462.4e3, "inclination": POLAR, "separation": 220e3}
    grid = sweep(
        COLORED, {name: [value] * 7 + [values.get(name, value)] for name, value in good.items()}, DEGREE
    )
    assert grid.status[-1, -1, -1] == status and grid.status[0, 0, 0] == Status.FEASIBLE
    assert (np.isinf(grid.cumulative_geoid_error) == (grid.status != 0)).all()
    assert np.isinf(grid.geoid_error[-1, -1, -1]).all() and not np.isnan(grid.geoid_error).any()
    errors = jax.jit(lambda mission: quick_look(mission, DEGREE))(COLORED.with_values(values).as_arrays())
    figures = errors.sigma, errors.variance, errors.cumulative_geoid_error, errors.water_height_error(300e3)
    assert errors.status == status and all(np.isposinf(figure).all() for figure in figures)
    np.testing.assert_allclose(
        grid.geoid_error[grid.best()], quick_look(COLORED, DEGREE).geoid_error, rtol=1e-9
    )


def test_near_repeat_warns_and_wrong_names_raise():
    with pytest.warns(DataWarning, match="nearly repeats"):
        quick_look(COLORED.with_values({"altitude": repeat_altitude(15, 1, POLAR) + 9e3}), DEGREE)
    with pytest.raises(InputError, match="no parameter"):
        COLORED.with_values({"altitude_2": 4e5})
    with pytest.raises(InputError, match="inline pairs only"):
        quick_look(COLORED.with_values({"formation": "pendulum"}), DEGREE, "semi-analytic")
