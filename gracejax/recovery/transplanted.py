"""The surface forces of a satellite without an accelerometer, from those of its partner at the same place.

The donor's unknowns act on both satellites, so its calibration is estimated along with the field, and its noise is
one and the same. The receiver gets unknowns of its own for what the transplant misses.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.arcs import Satellite
from gracejax.arcs.gridded_force import GriddedForce, ScaledAccelerations, series_unknown
from gracejax.dynamics.defects import time_derivative
from gracejax.estimation import VarianceGroup
from gracejax.forces import State
from gracejax.frames import quaternion
from gracejax.frames.environment import Series
from gracejax.recovery import noise
from gracejax.recovery.parameters import AccelerometerScale, BodyAcceleration, scale_parameter
from gracejax.runtime.tracing import Traceable, array_module, as_values, is_traced
from gracejax.settings import RecoveryOptions
from gracejax.signal import Constant, Spline, TimeSeries, Windows
from gracejax.signal.between import Between
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened

TRANSPLANT = "transplant"
_SCALE_SIGMA = (
    0.1  # of the receiver's force over the donor's: their masses and their angles to the air differ
)
_DELAY_SIGMA = 5.0  # s
_BIAS_SIGMA = 1e-7  # m/s^2
_THRUST_SIGMA = 3e-5  # m/s^2 while one thruster fires
_LONGEST_LEAD = 60.0  # s; it stands in for a lead that is traced


def shifted(series: Series, lead: Float[Series, " epoch"]) -> Array:
    """The donor's series at the times when it was where the receiver is. It is held beyond the day's ends."""
    points = jnp.clip(jnp.arange(len(lead)) - lead / DAILY.step, 0, len(lead) - 1)
    return Between.polynomial(points, len(lead))(series)


class Transplanted(GriddedForce):
    """A force of the donor as the receiver feels it, `lead` seconds later. `series` is the donor's own unknown."""

    donor: GriddedForce
    lead: Float[Series, " epoch"]

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        given = vars(self.donor)
        moved: dict[str, Array] = {
            name: shifted(given[name], self.lead) for name in ("measured", "accelerations") if name in given
        }
        if "attitude" in given:
            attitude = shifted(quaternion.continuous(given["attitude"]), self.lead)
            moved["attitude"] = attitude / jnp.linalg.norm(attitude, axis=-1, keepdims=True)
        return dataclasses.replace(self.donor, series=self.series, **moved).acceleration(state)  # type: ignore[arg-type]


@eqx.filter_jit
def _of_scale_and_delay(
    scale: AccelerometerScale, lead: Float[Series, " epoch"]
) -> Float[Array, "epoch 4 3"]:
    """The inertial accelerations from a unit of the receiver's scale on each axis, and of a further delay."""
    readings = jnp.subtract(scale.measured, scale.mean) @ scale.nominal.T
    by_axis = quaternion.to_inertial(scale.attitude[:, None], readings[..., None] * np.eye(3))
    later = -time_derivative(by_axis.sum(axis=1), DAILY.step)
    return shifted(jnp.concatenate([by_axis, later[:, None]], axis=1), lead)


def _pulses(firings: TimeSeries) -> Float[np.ndarray, "epoch thruster"]:
    """The share of the time about each epoch in which each thruster fires."""
    on_time = np.asarray(firings.values)
    middle = np.clip((firings.offset[:, None] + on_time / 2) / DAILY.step, 0, DAILY.steps - 1e-6)
    is_inside = ((firings.offset >= 0) & (firings.offset < DAILY.duration))[:, None]
    before, thruster = middle.astype(int), np.arange(on_time.shape[1])
    pulses = np.zeros((DAILY.epochs, len(thruster)))
    for epoch, share in ((before, 1 - middle % 1), (before + 1, middle % 1)):
        np.add.at(pulses, (epoch, thruster), is_inside * share * on_time / DAILY.step)
    return pulses


def _thrust(name: str, firings: TimeSeries, attitude: Float[Series, "epoch 4"]) -> ScaledAccelerations:
    """The push of each thruster along each axis of its satellite."""
    pulses = _pulses(firings)
    axes = as_values(_to_matrix(attitude))
    components = [f"{thruster + 1}{axis}" for thruster in range(pulses.shape[1]) for axis in "xyz"]
    accelerations = (pulses[:, :, None, None] * axes[:, None]).reshape(DAILY.epochs, -1, 3)
    return ScaledAccelerations(series_unknown(name, components, Constant(), _THRUST_SIGMA), accelerations)


_to_matrix = eqx.filter_jit(quaternion.to_matrix)


def _moved(force: Any, receiver: str, lead: Float[Series, " epoch"]) -> Transplanted:
    """The donor's force on the receiver. A window of time, such as a gap, gets an unknown of its own."""
    unknown = force.series
    if isinstance(unknown.basis, Windows):
        bounds = unknown.basis.bounds
        later = dataclasses.replace(
            unknown.basis, bounds=bounds + array_module(lead).interp(bounds, DAILY.time, lead)
        )
        unknown = dataclasses.replace(
            unknown, name=f"{receiver}:{unknown.name.partition(':')[2]}", basis=later
        )
    return Transplanted(unknown, dataclasses.replace(force, series=None), lead)


def transplanted_forces(
    receiver: str,
    attitude: Float[Traceable, "epoch 4"],
    donor: Satellite,
    lead: Float[Traceable, " epoch"],
    firings: tuple[TimeSeries | None, TimeSeries | None],
    options: RecoveryOptions,
) -> list[GriddedForce]:
    """The forces on a receiver with that `attitude`, which passes each place `lead` seconds after the donor.

    `firings` are those of the receiver and of the donor. The first are added, and the second taken out again.
    """
    scale = scale_parameter(donor)
    assert scale is not None
    prefix = f"{receiver}:{TRANSPLANT}"
    sigma = np.array([_SCALE_SIGMA] * 3 + [_DELAY_SIGMA])[:, None]
    waves, noise_sigma = noise.slow_noise(noise.stated_accelerometer(options), None, np.zeros(3))
    forces: list[GriddedForce] = [
        *(_moved(force, receiver, lead) for force in donor.forces),
        ScaledAccelerations(
            series_unknown(prefix, ("scale_x", "scale_y", "scale_z", "delay"), Constant(), sigma),
            _of_scale_and_delay(dataclasses.replace(scale, series=None), lead),
        ),
        BodyAcceleration.of(
            f"{prefix}_bias", Spline(3, options.bias_interval), np.array(_BIAS_SIGMA), attitude
        ),
        BodyAcceleration.of(
            f"{prefix}_error", waves, noise_sigma, attitude, VarianceGroup(TRANSPLANT, least=1e-4)
        ),
    ]
    if firings[0] is not None:
        forces.append(_thrust(f"{receiver}:thrust", firings[0], attitude))
    if firings[1] is not None:
        donors = _thrust(f"{donor.name}:transplanted_thrust", firings[1], scale.attitude)
        forces.append(_moved(donors, receiver, lead))
    return forces


def with_transplanted(satellite: Satellite, force: GriddedForce) -> Satellite:
    """The satellite with a further force of its donor, if it has a donor."""
    lead = next((own.lead for own in satellite.forces if isinstance(own, Transplanted)), None)
    return satellite if lead is None else satellite.with_forces(_moved(force, satellite.name, lead))


def where_known(
    known: Bool[np.ndarray, " epoch"], lead: Float[Traceable, " epoch"]
) -> Bool[np.ndarray, " epoch"]:
    """The epochs at which the receiver's forces are known, from those of the donor's."""
    longest = _LONGEST_LEAD if is_traced(lead) else np.abs(lead).max()
    return ~widened(~known, int(np.ceil(longest / DAILY.step)))
