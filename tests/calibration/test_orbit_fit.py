"""The fit against the orbit as a pure function. The readings and their noise are made here."""

import jax
import numpy as np
import pytest

import gracejax as gj
from gracejax.calibration import CalibrationOptions, fit_to_orbit

pytestmark = pytest.mark.slow
SCALE, BIAS = np.array([0.96, 1.02, 0.98]), np.array([1e-6, -2e-6, 4e-7])
OPTIONS, ROTATION = CalibrationOptions(scale="diagonal"), gj.frames.EarthRotationAngle()
GRAVITY, TIME = [gj.forces.StaticGravity(gj.gravity.bundled_field(2))], np.arange(17281) * 5.0


def flown(start, strength):
    """Readings, orbit and attitude of a satellite that keeps its axes, under pushes of several periods."""
    start, attitude = gj.frames.gps_seconds(start), np.tile([1.0, 0, 0, 0], (len(TIME), 1))
    true = strength * 1e-7 * np.sin(2 * np.pi * TIME[:, None] / [4100, 7300, 9000] + [0, 1, 2])
    force = gj.forces.MeasuredAcceleration(
        start + TIME, true, gj.forces.SampledAttitude(start + TIME, attitude)
    )
    orbit = gj.propagate([*GRAVITY, force], [6.85e6, 0, 0, 0, 2500, 7200], start, 86400, rotation=ROTATION)
    return (true - BIAS) / SCALE, orbit.state, attitude, gj.arcs.arc_environment(start, rotation=ROTATION)


def noisy(day, key):
    readings, orbit, *rest = day
    first, second = jax.random.split(key)
    noise = gj.signal.colored_noise(first, gj.sensors.Accelerometer().asd, len(TIME), 5)
    return readings + noise, orbit.at[:, :3].add(0.02 * jax.random.normal(second, (len(TIME), 3))), *rest


def calibrate(day):
    return fit_to_orbit(*day, GRAVITY, OPTIONS)


@pytest.mark.timeout(900)
def test_a_hundred_noise_draws_in_one_vmap_scatter_as_their_sigmas_say():
    def draw(key, day):
        fit = calibrate(noisy(day, key))
        return fit.components, fit.component_sigma, fit.determined

    scales, sigmas, determined = jax.jit(jax.vmap(draw, (0, None)))(
        jax.random.split(jax.random.key(0), 100), flown("2020-01-01", 1)
    )
    ratio = np.std(scales, axis=0, ddof=1) / np.sqrt(np.mean(sigmas**2, axis=0))
    assert determined.all() and (np.abs(scales.mean(axis=0) - SCALE) < 0.4 * sigmas.mean(axis=0)).all()
    np.testing.assert_allclose(ratio, 1, atol=0.2)


def test_it_maps_over_days_and_has_a_gradient():
    days = [
        noisy(flown(start, k), jax.random.key(k)) for k, start in enumerate(("2020-01-01", "2020-05-05"), 1)
    ]

    def scale(gain, day):
        fit = calibrate((gain * day[0], *day[1:]))
        return fit.scale[0, 0], fit

    mapped, both = jax.jit(jax.vmap(jax.grad(scale, has_aux=True), (None, 0))), gj.arcs.stack(days)
    slope, fits = mapped(1.0, both)
    above, below = (mapped(gain, both)[1].scale[:, 0, 0] for gain in (1.01, 0.99))
    np.testing.assert_allclose(slope, (above - below) / 0.02, rtol=1e-3)
    plain = calibrate(days[1])
    assert (
        plain.undetermined == () and (np.abs(fits.scale[1] - plain.scale) <= 0.02 * plain.scale_sigma).all()
    )
    assert (np.abs(fits.bias[1] - plain.bias) <= 0.02 * plain.bias_sigma).all()
    assert (np.abs(plain.bias - BIAS) < 4 * plain.bias_sigma).all()


def test_gaps_and_a_thermal_term():
    readings, *rest = noisy(flown("2020-01-01", 1), jax.random.key(0))
    temperature, thermal = np.sin(2 * np.pi * TIME / 3100), np.array([2e-8, -4e-8, 3e-8])
    used = np.abs(TIME - 40000) > 600
    spoiled = np.where(
        used[:, None], readings - np.outer(temperature - temperature.mean(), thermal / SCALE), -BIAS / SCALE
    )
    options = CalibrationOptions(scale="diagonal", temperature=True, thermal_lag=0)
    fit = fit_to_orbit(spoiled, *rest, GRAVITY, options, used=used, temperature=temperature)
    assert (
        np.abs(fit.components - SCALE) < 3.5 * fit.component_sigma
    ).all() and fit.residual_rms.max() < 0.025
    assert (np.abs(fit.thermal - thermal) < 3.5 * fit.thermal_sigma).all() and fit.thermal_sigma.max() < 5e-9
    with pytest.raises(gj.InputError, match="thermal_lag"):
        fit_to_orbit(spoiled, *rest, GRAVITY, OPTIONS, temperature=temperature)
