"""The corrections of the K-band range that need orbits: light time, carrier frequency and antenna offset."""

from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Float

from gracejax.preprocessing.clocks import Clock
from gracejax.preprocessing.resampling import TIME, Gridded
from gracejax.sensors.light_time import light_time_correction, shapiro_delay
from gracejax.sensors.microwave import OSCILLATORS
from gracejax.sensors.ranging import antenna_offset
from gracejax.signal import TimeSeries
from gracejax.signal.repair import with_derivatives

_antenna_offset = jax.jit(antenna_offset)


@jax.jit
def _light_time(states: Array) -> Array:
    return light_time_correction(states, OSCILLATORS) - shapiro_delay(states)


def _with_rates(values: Array | np.ndarray, inputs: Sequence[Gridded]) -> Gridded:
    valid = np.all([each.valid for each in inputs], axis=0)
    return Gridded(*with_derivatives(TimeSeries(0, TIME, np.asarray(values))[valid]).interpolate(TIME, 2))


def light_time_on_grid(orbits: Sequence[Gridded]) -> Gridded:
    """The light-time correction (m) with its rate and acceleration. It holds the Shapiro delay, as in RL04."""
    return _with_rates(_light_time(np.stack([orbit.values for orbit in orbits])), orbits)


def frequency_correction_on_grid(orbits: Sequence[Gridded], clocks: Sequence[Clock]) -> Gridded:
    """What a range from constant carrier frequencies lacks, with its rate and acceleration.

    The phases count the cycles on the whole path, so a frequency that is 1e-12 too high adds 0.2 um.
    """
    distance = np.linalg.norm((orbits[1].values - orbits[0].values)[:, :3], axis=1)
    return _with_rates(-distance * np.mean([clock.wander(TIME) for clock in clocks], axis=0), orbits)


def antenna_correction_on_grid(
    orbits: Sequence[Gridded], attitudes: Sequence[Gridded], phase_centers: Float[np.ndarray, "2 3"]
) -> Gridded:
    """The antenna offset correction (m), with its rate and acceleration."""
    positions = np.stack([orbit.values[:, :3] for orbit in orbits])
    offset = _antenna_offset(positions, np.stack([attitude.values for attitude in attitudes]), phase_centers)
    return _with_rates(offset, attitudes)
