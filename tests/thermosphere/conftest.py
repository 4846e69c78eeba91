"""Days that owe nothing to the product's integrator: a linear one by Hill's equations, and ones in other air."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import expm
from scipy.signal import lfilter

from gracejax import forces, thermosphere
from gracejax.data.constants import EARTH_RADIUS, EARTH_ROTATION_RATE, GM_EARTH
from gracejax.frames import EarthRotationAngle, gps_seconds
from gracejax.gravity import bundled_field
from gracejax.sensors import SatelliteData
from gracejax.signal import TimeSeries
from gracejax.thermosphere.modeled import modeled_along

TIME = np.arange(17281) * 5.0


@pytest.fixture(scope="session")
def noise():
    """Functions of a generator: the accelerometer's specified noise, and Gauss-Markov errors of 1.5 cm."""

    def accelerometer(random, count, step, draws=1):
        frequency = np.fft.rfftfreq(2 * count, step)[1:]
        asd = np.array([1e-10, 1e-9, 1e-10]) * np.sqrt(1 + np.array([0.005, 0.1, 0.005]) / frequency[:, None])
        white = np.fft.rfft(random.normal(size=(2 * count, 3, draws)), axis=0)
        return np.fft.irfft(white * np.r_[np.zeros((1, 3)), asd / np.sqrt(2 * step)][..., None], axis=0)[
            :count
        ]

    def positions(random, count, memory, draws=1):
        white = 0.015 * random.normal(size=(count, 3, draws))
        white[1:] *= np.sqrt(1 - memory**2)
        return lfilter([1], [1, -memory], white, axis=0)

    return SimpleNamespace(accelerometer=accelerometer, positions=positions)


@pytest.fixture(scope="session")
def hill():
    """A circle at 490 km with beta prime at 30 degrees; x along track, y normal, z up. Steps are 10 s."""
    radius = EARTH_RADIUS + 490e3
    n, time, beta = np.sqrt(GM_EARTH / radius**3), 10 * np.arange(8640) + 5.0, np.radians(30)
    u = n * time
    sun = np.c_[-np.cos(beta) * np.sin(u), np.full(len(u), np.sin(beta)), np.cos(beta) * np.cos(u)]
    sunlit = 1.0 * (sun[:, 2] > -np.sqrt(1 - (EARTH_RADIUS / radius) ** 2))
    acceleration = -4e-8 * sunlit[:, None] * sun - np.outer(5e-8 * (1 + 0.5 * np.cos(u - beta)), [1, 0, 0])
    system = np.eye(9, k=3)
    system[3, 5], system[4, 1], system[5, 2], system[5, 3] = -2 * n, -(n**2), 3 * n**2, 2 * n
    step = expm(10 * system)[:6]

    def respond(pushes):
        """Positions (step, 3, 6 + column) after each step, for unit states and accelerations (step, 3, column)."""
        state, positions = np.eye(6, 6 + pushes.shape[2]), []
        for push in pushes:
            state = step[:, :6] @ state
            state[:, 6:] += step[:, 6:] @ push
            positions.append(state[:3])
        return np.array(positions)

    return SimpleNamespace(
        n=n, sun=sun, radius=radius, time=time, u=u, sunlit=sunlit, acceleration=acceleration, respond=respond
    )


def _circle(node):
    radius = 6.82e6
    rate, plane = np.sqrt(GM_EARTH / radius**3), np.array([[np.cos(node), np.sin(node), 0], [0, 0, 1]])
    cos, sin = np.cos(rate * TIME), np.sin(rate * TIME)
    return radius * np.c_[np.c_[cos, sin] @ plane, rate * np.c_[-sin, cos] @ plane]


def _flown(circle, acceleration):
    """Runge-Kutta on the exact departure from the circle, about a point mass."""
    fine = np.arange(2 * len(TIME) - 1) * 2.5
    center, push = CubicSpline(TIME, circle[:, :3])(fine), CubicSpline(TIME, acceleration)(fine)
    push += GM_EARTH * center / np.linalg.norm(center, axis=1, keepdims=True) ** 3

    def rate(k, y):
        r = center[k] + y[:3]
        return np.concatenate([y[3:], push[k] - GM_EARTH / (r @ r) ** 1.5 * r])

    states = [np.zeros(6)]
    for k in range(0, len(fine) - 1, 2):
        y = states[-1]
        a = rate(k, y)
        b = rate(k + 1, y + 2.5 * a)
        c = rate(k + 1, y + 2.5 * b)
        states.append(y + 5 / 6 * (a + 2 * b + 2 * c + rate(k + 2, y + 5 * c)))
    return circle + states


@pytest.fixture(scope="session")
def storm(noise):
    """A day whose air triples in a storm and carries waves."""
    heating = np.exp(-(((TIME - 5e4) / 1.2e4) ** 2))
    return _day(noise, 0.8 * (1 + 2 * heating) * (1 + 0.1 * heating * np.sin(2 * np.pi * TIME / 1300)))


@pytest.fixture(scope="session")
def dense(noise):
    """A day whose air is 1.4 times as dense as the model's."""
    return _day(noise, 1.4)


def _day(noise, ratio):
    """Satellite C at 440 km, in air of `ratio` times the model's density. `measure` gives a day's data."""
    start, circle = gps_seconds("2020-02-10"), _circle(0.0)
    model = forces.SurfaceModel(gas_surface=forces.FixedCoefficient(2.2))

    def flight_of(data):
        gravity = [forces.StaticGravity(bundled_field(0))]
        return thermosphere.flight_of(data, gravity, rotation=EarthRotationAngle())

    nominal = flight_of(SatelliteData("C", TimeSeries(start, TIME, circle), "inertial"))
    modeled, axes = modeled_along(nominal, model), nominal.axes
    density = ratio * modeled.density
    air = circle[:, 3:] - np.cross([0, 0, EARTH_ROTATION_RATE], circle[:, :3])
    swept = np.maximum(np.einsum("eai,ei->ea", axes, air) @ model.plates.normal.T, 0) @ model.plates.area
    drag = -0.5 * 2.2 / 601.2 * (density * swept)[:, None] * air
    total = drag + modeled.solar_pressure + modeled.earth_radiation
    orbit, truth = _flown(circle, total), np.einsum("eai,ei->ea", axes, total)
    scale, bias = np.array([0.96, 0.98, 0.95]), np.array([-1e-6, 3e-5, -5e-7])

    def measure(seed):
        """Kinematic positions with outliers and a gap, and readings with spikes and gaps."""
        random = np.random.default_rng(seed)
        positions = orbit[::6, :3] + noise.positions(random, 2881, np.exp(-30 / 120))[..., 0]
        positions[random.integers(2881, size=8)] += 0.3
        readings = (truth + noise.accelerometer(random, len(TIME), 5)[..., 0] - bias) / scale
        readings[random.integers(len(TIME), size=60)] += 5e-7 * random.normal(size=(60, 3))
        read = (np.abs(TIME - 20000) > 300) & (np.abs(TIME - 70000) > 60)
        return SatelliteData(
            "C",
            TimeSeries(start, TIME[::6], positions)[np.abs(TIME[::6] - 33000) > 400],
            "inertial",
            TimeSeries(start, TIME, readings)[read],
            TimeSeries(start, TIME, nominal.attitude),
        )

    exact = SatelliteData("C", TimeSeries(start, TIME, orbit), "inertial", None, measure(0).attitude)
    return SimpleNamespace(
        start=start,
        model=model,
        density=density,
        truth=truth,
        solar=np.einsum("eai,ei->ea", axes, modeled.solar_pressure),
        scale=scale,
        bias=bias,
        exact=exact,
        unpushed=dataclasses.replace(exact, orbit=TimeSeries(start, TIME, circle)),
        full_sun=dataclasses.replace(measure(0), orbit=TimeSeries(start, TIME, _circle(np.radians(53)))),
        measure=measure,
        flight_of=flight_of,
    )
