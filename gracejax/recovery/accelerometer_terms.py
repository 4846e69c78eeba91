"""The terms of `sensors.AccelerometerResponse` as unknowns of an arc. Each is linear in what the satellite measured."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.arcs import Adjustment, Arc, Estimated
from gracejax.arcs.gridded_force import ScaledAccelerations, series_unknown
from gracejax.data.interpolation import piecewise_linear
from gracejax.dynamics.attitude.kinematics import turning
from gracejax.dynamics.defects import time_derivative
from gracejax.errors import InputError
from gracejax.estimation import Unknown
from gracejax.estimation.noise import asd_of
from gracejax.frames import iso_time, quaternion
from gracejax.frames.environment import Series
from gracejax.recovery import noise
from gracejax.recovery.parameters import SCALE, AccelerometerScale, scale_parameter
from gracejax.recovery.transplanted import with_transplanted
from gracejax.sensors import Observations
from gracejax.sensors.accelerometer_response import sensed_by_offset
from gracejax.settings import RecoveryOptions
from gracejax.signal import Constant, TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.signal.kaiser import low_pass_taps
from gracejax.signal.series import correlated

# In the units of `AccelerometerResponse`. Each is far above what a flown instrument has shown.
PRIOR_SIGMAS = {
    "temperature_bias": 1e-7,
    "temperature_scale": 0.1,
    "quadratic": 1e6,
    "delay": 5.0,
    "offset": 0.01,
}
_DETERMINED = 0.5  # of its prior sigma, above which the data tell too little of a term
_LONGEST_GAP = 1800.0  # seconds without a temperature
# Above the wander of the attitude there is only its noise, which would draw an offset towards zero.
_SMOOTHING = low_pass_taps(DAILY.step, 0.006, 0.014, 60)


@eqx.filter_jit
def _accelerations(
    term: str,
    scale: AccelerometerScale,
    position: Float[Series, "epoch 3"],
    temperature: Float[Series, " epoch"],
) -> Float[Array, "epoch component 3"]:
    """The inertial acceleration that a unit of each component of the term adds.

    Readings and temperature count from their means of the day, as the day's scale and bias take up the rest.
    """
    readings = jnp.subtract(scale.measured, scale.mean)
    warmer = (temperature - temperature.mean())[:, None]
    if term == "delay":
        body = time_derivative(readings @ scale.nominal.T, DAILY.step)[:, None]
    elif term == "offset":
        half = len(_SMOOTHING) // 2
        rates = jnp.pad(
            jnp.stack(turning(scale.attitude, DAILY.step), axis=1), ((half, half), (0, 0), (0, 0)), "reflect"
        )
        body = -sensed_by_offset(position, scale.attitude, *correlated(rates, _SMOOTHING).swapaxes(0, 1))  # type: ignore[arg-type]
    else:
        by_axis = {
            "temperature_bias": warmer,
            "temperature_scale": warmer * readings,
            "quadratic": readings**2,
        }[term]
        body = by_axis[..., None] * np.eye(3)
    return quaternion.to_inertial(scale.attitude[:, None], body)


def _on_grid(temperature: TimeSeries | None, satellite: str) -> Float[Series, " epoch"]:
    if temperature is None or not len(temperature):
        raise InputError(
            f"A day has no temperature of the accelerometer {satellite}. Add its AHK1B, or estimate no term that "
            "follows the temperature."
        )
    inside = np.clip(temperature.offset, 0, DAILY.duration)
    if (gap := np.diff(np.r_[0, inside, DAILY.duration]).max()) > _LONGEST_GAP:
        raise InputError(
            f"{iso_time(temperature.start)[:10]}: the temperature of the accelerometer {satellite} has a gap of "
            f"{gap:.0f} s, and at most {_LONGEST_GAP:.0f} s can be bridged. Leave out that day."
        )
    return piecewise_linear(DAILY.time, temperature.offset, temperature.values[:, None])[:, 0]


def _name(term: str, satellite: str, in_arc: Sequence[str]) -> str:
    """The delay is one for a pair. The difference of two would look like a change of both scales, and so leave those
    to be drawn down by the noise of the readings.
    """
    return f"{'-'.join(in_arc) if term == 'delay' else satellite}:accelerometer_{term}"


def with_accelerometer_term(
    arc: Arc, day: Observations, term: str, *, per_arc: bool = False, sigma: ArrayLike | None = None
) -> Arc:
    """The arc of that `day` with a field of `sensors.AccelerometerResponse` as an unknown of each accelerometer.

    Its name is like `C:accelerometer_offset`, but a pair has one delay, `C-D:accelerometer_delay`. Of
    `temperature_scale`, the diagonal is estimated. `sigma` replaces a prior that is far wider than any known term.
    """
    if term not in PRIOR_SIGMAS:
        raise InputError(f"An accelerometer has no term {term!r}. Choose from: {', '.join(PRIOR_SIGMAS)}.")
    prior = np.reshape(PRIOR_SIGMAS[term] if sigma is None else sigma, (-1, 1))
    components = ["time"] if term == "delay" else "xyz"
    satellites = list(arc.satellites)
    for index, (satellite, data) in enumerate(zip(arc.satellites, day.satellites, strict=True)):
        if (scale := scale_parameter(satellite)) is None:
            continue
        degrees = (
            _on_grid(data.temperature, data.name)
            if term.startswith("temperature")
            else np.zeros(DAILY.epochs)
        )
        nameless = dataclasses.replace(scale, series=None)  # so that both satellites share one program
        unknown = series_unknown(_name(term, data.name, arc.names), components, Constant(), prior)
        force = ScaledAccelerations(
            dataclasses.replace(unknown, per_arc=per_arc),
            _accelerations(term, nameless, satellite.orbit[:, :3], degrees),
        )
        satellites = [
            own.with_forces(force) if place == index else with_transplanted(own, force)
            for place, own in enumerate(satellites)
        ]
    return dataclasses.replace(arc, satellites=tuple(satellites))


class TermEstimate(NamedTuple):
    """A term of one accelerometer: for the period, or as the weighted mean of the days."""

    value: Float[np.ndarray, " component"]
    """In the unit of that field of `sensors.AccelerometerResponse`."""
    sigma: Float[np.ndarray, " component"]
    """The formal error, widened by what the noise of the readings can do to the term through the scales."""
    undetermined: list[str]
    """The components of which the data tell little beyond their prior."""


def term_estimates(adjustment: Adjustment, options: RecoveryOptions) -> dict[str, TermEstimate]:
    """The terms that an adjustment has estimated, by the names of their unknowns."""
    unknowns: dict[str, Unknown] = {}
    estimates = defaultdict(list)
    holders: list[Any] = [
        (adjustment, adjustment.model.dense),
        *((arc, arc.columns) for arc in adjustment.arcs),
    ]
    for holder, columns in holders:
        for unknown in columns.unknowns:
            if unknown.name.partition(":accelerometer_")[2] in PRIOR_SIGMAS:
                unknowns[unknown.name] = unknown
                estimates[unknown.name].append(holder[unknown.name])
    widening = _widening(adjustment, options) if estimates else 1.0
    return {name: _mean(unknowns[name], own, widening) for name, own in estimates.items()}


def _widening(adjustment: Adjustment, options: RecoveryOptions) -> float:
    """The factor by which a term's sigma grows, to hold what the noise of the readings does to the scales.

    A smaller scale lessens that noise, so least squares draws a day's scale down: by as many sigmas as its sigma times
    the number of values that the noise rules. That is little, unless further terms weaken the scale. No term moves
    by more of its own sigmas than the root sum square of this over the days.
    """
    stated = noise.range_rate_noise(options, "accelerometer", DAILY.step, None)
    if not isinstance(stated, noise.RangeRateNoise):
        return 1.0
    frequency = np.arange(1, DAILY.steps) / (2 * DAILY.duration)
    whole, of_ranging = (
        np.asarray(asd_of(own, frequency))
        for own in (stated, dataclasses.replace(stated, accelerometer=None))
    )
    ruled = 2 * noise.INLINE_BASIS.count + np.sum(1 - (of_ranging / whole) ** 2)
    sigmas = [
        max(
            (np.ravel(arc[name].sigma)[0] for name in arc.columns.slices if name.endswith(f":{SCALE}")),
            default=0,
        )
        for arc in adjustment.arcs
    ]
    return float(np.hypot(1, ruled * np.linalg.norm(sigmas)))


def _mean(unknown: Unknown, estimates: Sequence[Estimated], widening: float) -> TermEstimate:
    values = np.array([np.ravel(each.value) for each in estimates])
    weights = np.array([np.ravel(each.sigma) for each in estimates]) ** -2.0
    total = weights.sum(axis=0) - (len(estimates) - 1) / unknown.prior_sigma**2  # the prior counts once
    sigma = np.minimum(widening * total**-0.5, unknown.prior_sigma)
    is_weak = sigma > _DETERMINED * unknown.prior_sigma
    weak = np.array(unknown.components)[is_weak].tolist()
    return TermEstimate(np.sum(weights * values, axis=0) / total, sigma, weak)
