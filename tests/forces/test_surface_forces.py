"""Drag and radiation against the values of Frommknecht (2008) and Klinger (2018), and closed forms."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gracejax import InputError, forces
from gracejax.forces.solar_pressure import ASTRONOMICAL_UNIT
from gracejax.frames import EarthRotationAngle, environment_at
from gracejax.io.models.surface_files import read_space_weather

FLOW = forces.Flow(7300.0, 1100.0, 16.0)
GRACE = forces.Plates.grace()
ROUNDED = forces.Plates.from_rows(
    np.c_[GRACE.area.round(2), GRACE.normal.round(2), GRACE.visible, GRACE.infrared][:8]
)
acceleration = eqx.filter_jit(lambda force, state: force.acceleration(state))


def scene(sun=(0, 0, -1), radius=6841e3, speed=7600.0, spin=0.0):
    """Above the pole at -z and flying along x, so that the SRF is the inertial frame."""
    environment = environment_at("2016-02-14", [0.0], EarthRotationAngle())
    position = np.array([[0, 0, -radius]])
    bodies = environment.bodies | {"sun": position + ASTRONOMICAL_UNIT * np.array([sun], float)}
    environment = dataclasses.replace(
        environment, bodies=bodies, angular_velocity=np.array([[0, spin, 1e-30]])
    )
    return forces.State(position, np.array([[speed, 0, 0]]), environment)


def oxygen(density, wind=0.0):
    return forces.SampledAtmosphere.from_density(np.array([0, 1e9]), np.full(2, density), 1100.0, wind)


def plate(index):
    return jax.tree.map(lambda part: part[index : index + 1], ROUNDED)


@pytest.mark.parametrize(
    ("model", "degrees", "drag", "lift"),
    [
        (forces.SchaafChambre(1.0, 1.0, 450.0), 0, 2.18750, 0),
        (forces.SchaafChambre(1.0, 1.0, 450.0), 45, 1.51241, 0.09819),
        (forces.SchaafChambre(1.0, 1.0, 450.0), 90, 0.08264, 0.01759),
        (forces.SchaafChambre(0.8, 0.9, 450.0), 45, 1.56955, 0.29675),
        (forces.EnergyDependent(450.0), 0, 2.64504, 0),
        (forces.EnergyDependent(450.0), 45, 1.55795, 0.62746),
        (forces.QuasiSpecular(), 0, 2.16161, 0),
        (forces.QuasiSpecular(), 45, 2.11428 / 2**0.5, 0.11428 / 2**0.5),
        (forces.Hyperthermal(0.0, 0.0), 0, 4, 0),
        (forces.Hyperthermal(0.0, 0.0), 120, 0, 0),
        (forces.FixedCoefficient(), 60, 1.1, 0),
    ],
)
def test_coefficients(model, degrees, drag, lift):
    found = jax.jit(type(model).drag_and_lift)(model, np.radians(degrees), FLOW)
    assert np.array(found) == pytest.approx([drag, lift], abs=1e-5)


@pytest.mark.parametrize(
    ("model", "area"), [(forces.SchaafChambre(1.0, 1.0, 450.0), 3.341), (forces.FixedCoefficient(), 2.112)]
)
def test_drag_area(model, area):
    drag = forces.Drag(forces.Spacecraft(ROUNDED, 1.0), oxygen(1.0), model)
    assert -acceleration(drag, scene(speed=7300.0))[0, 0] / (7300**2 / 2) == pytest.approx(area, abs=5e-4)


def test_front_plate_drag_with_co_rotation_and_wind():
    craft, model = forces.Spacecraft(plate(0), 487.2), forces.FixedCoefficient(2.4)
    still = forces.Drag(craft, oxygen(1e-12), model)
    assert acceleration(still, scene())[0, 0] == pytest.approx(-1.36575e-7, abs=1e-12)
    # An axis along -y puts the satellite on the equator, flying east with the air at 500 m/s.
    turning = scene(spin=-500 / 6841e3, speed=8200.0)
    windy = forces.Drag(craft, oxygen(1e-12, np.array([100.0, 0.0])), model)
    assert acceleration(windy, turning)[0, 0] == pytest.approx(-1.36575e-7, abs=1e-12)


@pytest.mark.parametrize(
    ("plates", "mass", "irradiance", "sun", "expected", "tolerance"),
    [
        (plate(0), 487.2, 1367.0, (1, 0, 0), (-1.41362e-8, 0, 0), 1e-13),
        (plate(7), 487.2, 1367.0, (0, 0, -1), (0, 0, 2.53869e-8), 1e-13),
        (ROUNDED, 450.0, 1370.0, (0, 0, -1), (0, 0, 7.344e-8), 1e-11),
        (ROUNDED, 450.0, 1370.0, (1, 0, 0), (-1.534e-8, 0, 0), 1e-11),
        (ROUNDED, 450.0, 1370.0, (0, 1, 0), (0, -3.087e-8, 3.46e-9), 1e-11),
    ],
)
def test_solar_pressure(plates, mass, irradiance, sun, expected, tolerance):
    force = forces.SolarPressure(forces.Spacecraft(plates, mass), irradiance=irradiance)
    assert np.asarray(acceleration(force, scene(sun)))[0] == pytest.approx(expected, abs=tolerance)


def test_shadows_against_counted_rays():
    limb, disk = np.arcsin(6378136.3 / 6841e3), 6.957e8 / ASTRONOMICAL_UNIT
    x, y = np.meshgrid(*[np.linspace(-1, 1, 601)] * 2)
    craft, sunlit = forces.Spacecraft(GRACE, 500.0), eqx.filter_jit(forces.SolarPressure.sunlit)
    for shift in (-1.5, -0.6, 0.1, 0.7, 1.5):
        angle = limb + shift * disk
        state = scene((np.sin(angle), 0, np.cos(angle)))
        free = np.cos(angle + disk * x) * np.cos(disk * y) < np.cos(limb)
        assert sunlit(forces.SolarPressure(craft), state)[0] == pytest.approx(
            free[x**2 + y**2 < 1].mean(), abs=2e-3
        )
        assert sunlit(forces.SolarPressure(craft, "cylindrical"), state)[0] == (shift > 0)


@pytest.mark.parametrize(
    "optics",
    [
        forces.ZonalOptics(np.zeros(3), np.array([0.68, 0, 0])),
        forces.GriddedOptics(np.zeros((12, 6, 12)), np.full((12, 6, 12), 0.68)),
    ],
)
def test_infrared(optics):
    black = forces.Plates.from_rows(np.array([[1.0, 0, 0, 1, 0, 0, 0, 0]]))
    found = acceleration(
        forces.EarthRadiation(forces.Spacecraft(black, 1.0), optics), scene((1, 0, 0), 6871e3)
    )
    # The flux is 6.6646e-7 Pa, and each ray pushes along the normal by the cosine of its nadir angle.
    sine = 6371 / 6871
    assert -found[0, 2] == pytest.approx(6.6646e-7 * 2 / 3 * (1 - (1 - sine**2) ** 1.5) / sine**2, rel=1e-4)
    body = forces.EarthRadiation(forces.Spacecraft(ROUNDED, 450.0), optics, 1366.5)
    assert acceleration(body, scene((1, 0, 0)))[0, 2] == pytest.approx(-9.28e-9, rel=0.01)


def test_albedo_against_a_sum_over_surface_cells():
    sun = np.array([0.6, 0, -0.8])
    colatitude, longitude = np.meshgrid((np.arange(400) + 0.5) * 1e-3, np.arange(180) * np.pi / 90)
    up = np.stack(
        [np.sin(colatitude) * np.cos(longitude), np.sin(colatitude) * np.sin(longitude), -np.cos(colatitude)],
        -1,
    )
    ray = 6371e3 * up - [0, 0, -6841e3]
    distance = np.linalg.norm(ray, axis=-1)
    source = ray / distance[..., None]
    solid = (
        np.maximum(-(source * up).sum(-1), 0)
        * 6371e3**2
        * np.sin(colatitude)
        * 1e-3
        * np.pi
        / 90
        / distance**2
    )
    pressure = 0.3 * 4.55982e-6 * (up @ sun) * solid / np.pi
    expected = np.einsum(
        "ab,abk->k", pressure, jax.jit(forces.Plates.radiation_force)(GRACE, source, GRACE.visible)
    )
    force = forces.EarthRadiation(
        forces.Spacecraft(GRACE, 1.0), forces.ZonalOptics(np.array([0.3, 0, 0]), np.zeros(3))
    )
    assert np.asarray(acceleration(force, scene(sun)))[0] == pytest.approx(
        expected, abs=0.01 * abs(expected[2])
    )


@pytest.mark.parametrize(
    "gas", [forces.SchaafChambre(), forces.EnergyDependent(), forces.QuasiSpecular(16.0)]
)
def test_gradients_are_finite_head_on_and_match_differences(gas):
    state, craft = scene((0.6, 0, -0.8)), forces.Spacecraft(GRACE, 500.0)
    models = [forces.Drag(craft, gas_surface=gas)]
    if isinstance(gas, forces.SchaafChambre):
        models += [forces.SolarPressure(craft), forces.EarthRadiation(craft)]
    models = jax.tree.map(np.float64, models)
    size = jax.jit(jax.value_and_grad(lambda ms: sum(jnp.sum(m.acceleration(state)) for m in ms)))
    gradient = jax.device_get(size(models)[1])
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    if isinstance(gas, forces.SchaafChambre):
        more, less = (size(jax.tree.map(lambda x, s=s: x * s, models))[0] for s in (1 + 1e-6, 1 - 1e-6))
        slope = sum(
            np.sum(g * x) for g, x in zip(jax.tree.leaves(gradient), jax.tree.leaves(models), strict=True)
        )
        assert (more - less) / 2e-6 == pytest.approx(slope, rel=1e-6, abs=0)


def test_a_series_that_ends_early_is_refused():
    with pytest.raises(InputError, match="density series runs from"):
        forces.Drag(forces.Spacecraft(GRACE, 500.0), oxygen(1e-12)).check_span(0, 3e9)


def test_msis_against_pymsis_and_the_analytic_atmosphere(data):
    pymsis = pytest.importorskip("pymsis")
    weather = read_space_weather(data("tables/SW-All.csv.gz"))
    environment = environment_at("2016-02-13T22:00:17", [0.0, 1.0], EarthRotationAngle())
    track = forces.State(environment.rotation[:, 0] * 6778137.0, np.ones((2, 3)), environment)
    flux, mean, ap = weather.indices(environment.gps_time - 17)
    assert (flux[0], mean[0], *ap[0, 1:6]) == (
        112.2,
        100.6,
        3,
        3,
        4,
        4,
        (6 + 15 + 12 + 7 + 7 + 7 + 9 + 15) / 8,
    )
    direct = pymsis.calculate(
        np.datetime64("2016-02-13T22:00"), 0, 0, 400, 112.2, 100.6, ap[:1], geomagnetic_activity=-1
    )
    density = forces.Msis(weather).along(track).air.density[0].sum()
    assert density == pytest.approx(direct.ravel()[0], rel=2e-3, abs=0)
    assert (
        0.6
        < jax.jit(lambda s: forces.AnalyticAtmosphere(105.0, 7.0)(s).density[0].sum())(track) / density
        < 1.6
    )
    with pytest.raises(InputError, match="lacks 2049"):
        weather.indices(np.array([1.57e9]))
