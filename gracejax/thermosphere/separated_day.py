"""The force separation of one satellite's day, a few revolutions at a time."""

import warnings
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from gracejax.calibration.flight import Flight
from gracejax.dynamics.transition import state_of
from gracejax.errors import DataWarning, InputError
from gracejax.forces import Plates, SolarPressure, Spacecraft
from gracejax.frames import iso_time
from gracejax.settings.thermosphere import SeparationOptions
from gracejax.signal.grid import DAILY
from gracejax.thermosphere.density import PENUMBRA_MARGIN
from gracejax.thermosphere.events import Events, predict_events
from gracejax.thermosphere.geometry import place_of, sun_angles
from gracejax.thermosphere.readings import Readings
from gracejax.thermosphere.separation import LEAST_SHARE, separate_forces, shape_priors, warmth

_LEAST_STEP = 1e-8  # m/s^2
_sunlit = eqx.filter_jit(SolarPressure.sunlit)


class Lighting(NamedTuple):
    """How the Sun shines on a satellite on the grid of a day, with angles in radians."""

    sunlit: Float[np.ndarray, " epoch"]
    angle: Float[np.ndarray, " epoch"]
    beta_prime: Float[np.ndarray, " epoch"]
    events: Events

    def has_shadow(self, where: Bool[np.ndarray, " epoch"]) -> bool:
        return bool(self.events.in_penumbra.any() and np.mean(self.sunlit[where] < 0.5) >= LEAST_SHARE)


def lighting_of(flight: Flight) -> Lighting:
    environment = flight.environment[DAILY.inside]
    sun, pressure = np.asarray(environment.bodies["sun"]), SolarPressure(Spacecraft(Plates.grace(), 1.0))
    return Lighting(
        np.asarray(_sunlit(pressure, state_of(flight.orbit, environment))),
        *sun_angles(flight.orbit, sun),
        predict_events(DAILY.time, flight.orbit[:, :3], sun),
    )


class SeparatedDay(NamedTuple):
    """The separate forces of one day, at the quiet epochs of the stretches that could be split."""

    gps_time: Float[np.ndarray, " sample"]
    conditions: dict[str, Float[np.ndarray, " sample"]]
    """Latitude and beta prime (degrees), local solar time (h), and time from the nearest transition (s)."""
    measured: Float[np.ndarray, "sample 3"]
    noise: Float[np.ndarray, "sample 3"]
    forces: Float[np.ndarray, "sample 3 force"]
    sigma: Float[np.ndarray, "sample 3 force"]
    residual: Float[np.ndarray, "sample 3"]


def separate_day(
    flight: Flight, lighting: Lighting, readings: Readings, options: SeparationOptions
) -> SeparatedDay | None:
    """Split a day's readings. A stretch that cannot be split is left out with a warning; None if all are."""
    valid, since = readings.quiet & flight.observed, lighting.events.since_transition(DAILY.time)
    valid[-1] = False  # it is the next day's
    if not valid.any():
        return None
    first, last = np.flatnonzero(valid)[[0, -1]]
    revolutions = np.ptp(np.unwrap(lighting.angle[first : last + 1])) / (2 * np.pi)
    thermal = _thermal(lighting, options.thermal_lag)
    step = _step_size(readings, lighting)
    forces, sigma = np.zeros((2, len(valid), 3, 3))
    for span in np.array_split(np.arange(first, last + 1), max(round(revolutions / options.revolutions), 1)):
        try:
            for axis in range(3):
                forces[span, axis], sigma[span, axis], *_ = separate_forces(
                    readings.values[span, axis],
                    readings.noise[span, axis],
                    lighting.angle[span],
                    lighting.sunlit[span],
                    options,
                    used=(valid & (np.abs(since) > PENUMBRA_MARGIN))[span],
                    noon_constraint=axis == 0,
                    thermal=thermal[span] if axis and thermal is not None else None,
                    priors=shape_priors(
                        axis, step, max(readings.values[span, axis].std(), 1e-3 * step), options
                    ),
                )
        except InputError as error:
            valid[span] = False
            begin = iso_time(flight.start + DAILY.time[span[0]])
            warnings.warn(f"{flight.name} is not split from {begin} on. {error}", DataWarning, stacklevel=2)
    if not valid.any():
        return None
    if readings.error_root is not None and readings.calibration is not None:
        # The bias goes into the force that the shadow does not switch; the scale's error goes into all.
        relative = (readings.calibration.scale_sigma / readings.calibration.scale)[:, None]
        sigma[..., 0] = np.hypot(sigma[..., 0], np.linalg.norm(readings.error_root, axis=2))
        sigma[..., 1:] = np.hypot(sigma[..., 1:], relative * forces[..., 1:])
    place = place_of(flight.orbit, flight.environment[DAILY.inside])
    conditions = {
        "latitude": place.latitude,
        "local_solar_time": place.local_solar_time,
        "beta_prime": np.degrees(lighting.beta_prime),
        "time_from_transition": since,
    }
    series = readings.values, readings.noise, forces, sigma, readings.values - forces.sum(axis=2)
    return SeparatedDay(
        flight.start + DAILY.time[valid],
        {name: values[valid] for name, values in conditions.items()},
        *(part[valid] for part in series),
    )


def _step_size(readings: Readings, lighting: Lighting) -> float:
    times = lighting.events.time[lighting.events.in_penumbra]
    before, after = (np.searchsorted(DAILY.time[:-1], times + sense * PENUMBRA_MARGIN) for sense in (-1, 1))
    jumps = (readings.values[after] - readings.values[before])[readings.calm[before] & readings.calm[after]]
    return max(float(np.median(np.linalg.norm(jumps, axis=1))) if len(jumps) else 0.0, _LEAST_STEP)


def _thermal(lighting: Lighting, lag: float) -> Float[np.ndarray, " epoch"] | None:
    """The lagged sunlight. It warms up on copies of the first revolution, as the day does not begin in equilibrium."""
    if not lag:
        return None
    turned = np.unwrap(lighting.angle)
    before = np.tile(lighting.sunlit[turned < turned[0] + 2 * np.pi], 8)
    return warmth(np.r_[before, lighting.sunlit], DAILY.step, lag)[len(before) :]
