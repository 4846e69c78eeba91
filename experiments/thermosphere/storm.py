"""Density, its stated errors and the force separation, against the truth of a simulated storm.

GRACE-FO flies its plate model at 460 km in a field of degree 12. Each draw has new noise, spikes and outliers.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np

import gracejax as gj
from gracejax import forces, thermosphere
from gracejax.commands.runtime import enable_compilation_cache
from gracejax.frames import EarthRotationAngle, gps_seconds
from gracejax.gravity import bundled_field
from gracejax.report.page import STYLE, new_figure
from gracejax.sensors import Accelerometer, Positions, SatelliteData, StarCamera
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.simulation.instruments import pointing
from gracejax.thermosphere.modeled import modeled_along
from gracejax.thermosphere.separated_day import lighting_of, separate_day

DRAWS, ORBIT_DRAWS, WINDY_DRAWS = 40, 4, 3
TIME = DAILY.time
START, ROTATION = gps_seconds("2020-02-10"), EarthRotationAngle()
GRAVITY = [forces.StaticGravity(bundled_field(12))]
STATE = np.array([6.84e6, 0, 0, 0, 133.3, 7635.0])
ACCELEROMETER = Accelerometer(np.diag([0.96, 0.98, 0.95]), np.array([-1e-6, 3e-5, -5e-7]))
QUIET = forces.SurfaceModel(atmosphere=forces.AnalyticAtmosphere(100.0))


class Storm(forces.Atmosphere):
    """For six hours the density triples and carries waves. A north-south wind has the RMS `wind`."""

    wind: jax.Array

    def __call__(self, state: forces.State) -> forces.Air:
        air, time = QUIET.atmosphere(state), state.environment.gps_time - START
        heating = jnp.exp(-(((time - 5e4) / 1.2e4) ** 2))
        factor = (1 + 2 * heating) * (1 + 0.1 * heating * jnp.sin(2 * np.pi * time / 1300))
        wind = jnp.outer(np.sqrt(2) * self.wind * jnp.sin(time / 700), np.array([0, 1]))
        return forces.Air(air.density * factor[:, None], air.temperature, wind)


def series(values: np.ndarray) -> TimeSeries:
    return TimeSeries(START, TIME, np.asarray(values))


class Truth:
    def __init__(self, wind: float) -> None:
        model = forces.SurfaceModel(atmosphere=Storm(jnp.array(wind)))
        ballistic = gj.propagate(GRAVITY, STATE, START, 86400, rotation=ROTATION).state
        self.attitude = pointing(ballistic, ballistic + jnp.roll(ballistic, 3, axis=1), jax.random.key(0))
        craft = forces.Spacecraft(model.plates, 601.2, forces.SampledAttitude(START + TIME, self.attitude))
        surface = [
            forces.Drag(craft, model.atmosphere),
            forces.SolarPressure(craft),
            forces.EarthRadiation(craft),
        ]
        self.orbit = gj.propagate(GRAVITY + surface, STATE, START, 86400, rotation=ROTATION).state
        data = SatelliteData("C", series(self.orbit), "inertial", None, series(self.attitude))
        flight = thermosphere.flight_of(data, GRAVITY, rotation=ROTATION)
        *parts, self.density = modeled_along(flight, model)
        self.forces = np.einsum("eai,fei->fea", flight.axes, parts)

    def measured(self, seed: int) -> tuple[thermosphere.Flight, TimeSeries]:
        keys, random = jax.random.split(jax.random.key(seed), 3), np.random.default_rng(seed)
        positions = np.array(Positions(0.015, 120.0).measure(self.orbit[:, :3], keys[0], 5))
        positions[random.integers(len(TIME), size=20)] += 0.3
        readings = np.array(ACCELEROMETER.measure(self.forces.sum(axis=0), keys[1], 5))
        readings[random.integers(len(TIME), size=60)] += 5e-7 * random.normal(size=(60, 3))
        attitude = series(StarCamera(np.full(3, 3e-5)).measure(self.attitude, keys[2], 5))
        orbit = series(positions)[(TIME % 10 == 0) & (np.abs(TIME - 33000) > 400)]
        flight = thermosphere.flight_of(
            SatelliteData("C", orbit, "inertial", None, attitude), GRAVITY, rotation=ROTATION
        )
        return flight, series(readings)[(np.abs(TIME - 20000) > 300) & (np.abs(TIME - 70000) > 60)]

    def compare(self, label: str, found: list[thermosphere.Density], stated: str = "sigma") -> None:
        true = np.concatenate([self.density[epochs(day.gps_time)] for day in found])
        density, sigma = (np.concatenate([getattr(day, key) for day in found]) for key in ("density", stated))
        error, expected = rms(density / true - 1), rms(sigma / true)
        print(f"{label}: error {error:.2%}, stated {expected:.2%}, ratio {error / expected:.2f}", flush=True)


def epochs(gps_time: np.ndarray) -> np.ndarray:
    return ((gps_time - START) / 5).astype(int)


def rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=0))


def main() -> None:
    enable_compilation_cache()
    truth, measured, alone, hotter, scales = Truth(0.0), [], [], [], []
    for seed in range(DRAWS):
        flight, raw = truth.measured(seed)
        readings = thermosphere.calibrated(thermosphere.screened(raw), flight)
        measured.append(thermosphere.density_from_accelerometer(flight, readings, QUIET))
        scales.append(
            (readings.calibration.scale - np.diag(ACCELEROMETER.scale)) / readings.calibration.scale_sigma
        )
        if seed < ORBIT_DRAWS:
            alone.append(thermosphere.density_from_orbit(flight))
            hotter.append(thermosphere.density_from_accelerometer(flight, readings))
    truth.compare(f"accelerometer, {DRAWS} draws", measured)
    print(
        "scales: sigma", readings.calibration.scale_sigma.round(4), "error over sigma", rms(scales).round(2)
    )
    truth.compare("accelerometer, with the drag coefficient of a hotter atmosphere", hotter)
    truth.compare(f"orbit alone, {ORBIT_DRAWS} draws", alone)
    means = [
        day.orbit_means.density / np.interp(day.orbit_means.gps_time, *measured[0].orbit_means[:2])
        for day in alone
    ]
    print(f"  its orbit means against the accelerometer's: {rms(np.concatenate(means) - 1):.2%}")

    split = separate_day(flight, lighting_of(flight), readings, thermosphere.SeparationOptions())
    solar = truth.forces[1, epochs(split.gps_time)]
    for label, values in (
        ("RMS", solar),
        ("error", split.forces[..., 1] - solar),
        ("sigma", split.sigma[..., 1]),
    ):
        print(f"separated solar pressure, {label} (nm/s^2):", (1e9 * rms(values)).round(1))

    windy, options = Truth(100.0), thermosphere.DensityOptions(drag_area_error=0, radiation_error=0)
    blown = [
        thermosphere.density_from_accelerometer(
            flight, thermosphere.calibrated(thermosphere.screened(raw), flight), QUIET, options
        )
        for flight, raw in map(windy.measured, range(WINDY_DRAWS))
    ]
    windy.compare("accelerometer, with an unmodeled wind of 100 m/s", blown, "total_sigma")

    matplotlib.rcParams.update(STYLE)
    figure = new_figure(5)
    above, below = figure.subplots(2, sharex=True)
    above.plot(TIME / 3600, 1e12 * truth.density, "k", label="true")
    for label, day in (("accelerometer", measured[0]), ("orbit alone", alone[0])):
        hours = (day.gps_time - START) / 3600
        above.plot(hours, 1e12 * day.density, linewidth=0.8, label=label)
        below.plot(hours, 100 * (day.density / truth.density[epochs(day.gps_time)] - 1), linewidth=0.8)
    above.legend()
    above.set_title("Density (10⁻¹² kg/m³)")
    below.set(title="Error (%)", xlabel="Hours")
    Path("results/thermosphere").mkdir(parents=True, exist_ok=True)
    figure.savefig("results/thermosphere/storm.png", dpi=90)


if __name__ == "__main__":
    main()
