"""The surface forces of a satellite on one day, each with the unknown that `recover` estimates for it."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.arcs import Arc, Satellite
from gracejax.arcs.gridded_force import GriddedForce, series_unknown
from gracejax.data.constants import DAY
from gracejax.estimation import Unknown, VarianceGroup
from gracejax.forces import State
from gracejax.frames import orbit_frame, quaternion
from gracejax.frames.environment import Series, matrices_times
from gracejax.recovery import noise
from gracejax.recovery.swing import Swing
from gracejax.runtime.tracing import array_module, is_traced
from gracejax.sensors.accelerometer import SCALE_COMPONENTS, Accelerometer, scale_matrix
from gracejax.settings import RecoveryOptions
from gracejax.signal import Constant, Cosine, Spline, TimeBasis, Windows
from gracejax.signal.grid import DAILY
from gracejax.signal.series import runs

# A day has the first of these numbers that is enough, so that few shapes of equations are compiled.
GAP_WINDOWS = (4, 16, 64)
GAP_MARGIN = 6  # epochs that the integration stencil smears a gap over
SCALE = "accelerometer_scale"
BIAS = "accelerometer_bias"
SLOW_NOISE = "accelerometer_noise"
BIAS_JUMP = "bias_jump"
EMPIRICAL = "empirical"
_GAP_SIGMA = 1e-5  # m/s^2
_JUMP_SIGMA = 1e-4  # m/s^2
_NO_EXCESS = np.zeros(3)


def _is_smooth(basis: TimeBasis) -> bool:
    if isinstance(basis, Spline):
        return basis.degree >= 1 and basis.interval >= 300
    return isinstance(basis, Cosine) and bool(basis.frequency[-1] < 5e-3)


def _along_body_axes(
    name: str, basis: TimeBasis, sigma: Float[ArrayLike, "..."], variance: VarianceGroup | None = None
) -> Unknown:
    return series_unknown(name, "xyz", basis, sigma, variance, _is_smooth(basis))


class BodyAcceleration(GriddedForce):
    """An acceleration along the SRF axes, such as the accelerometer's bias."""

    attitude: Float[Series, "epoch 4"]

    @classmethod
    def of(
        cls,
        name: str,
        basis: TimeBasis,
        sigma: Float[ArrayLike, "..."],
        attitude: Float[Series, "epoch 4"],
        variance: VarianceGroup | None = None,
    ) -> "BodyAcceleration":
        """The force whose unknown has this name."""
        return cls(_along_body_axes(name, basis, sigma, variance), attitude)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return quaternion.to_inertial(self.attitude, self.series)


class AccelerometerScale(GriddedForce):
    """The measured acceleration times the scale matrix, whose departure from `nominal` is estimated.

    The day's mean is taken out of the readings first, which parts the scale from the bias.
    """

    attitude: Float[Series, "epoch 4"]
    measured: Float[Series, "epoch 3"]
    mean: Float[Series, "3"]
    nominal: Float[Series, "3 3"]

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        scaled = matrices_times(self.nominal + scale_matrix(self.series), self.measured - self.mean)
        return quaternion.to_inertial(self.attitude, scaled)


class EmpiricalAcceleration(GriddedForce):
    """An acceleration along track, across track and radially."""

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return jnp.sum(self.series[..., None] * orbit_frame(state.position, state.velocity), axis=-2)


def force_with(satellite: Satellite, unknown: str) -> GriddedForce | None:
    """The satellite's force whose unknown is `SATELLITE:UNKNOWN`, if it has one."""
    gridded = (force for force in satellite.forces if isinstance(force, GriddedForce))
    return next((force for force in gridded if force.series.name == f"{satellite.name}:{unknown}"), None)


def scale_parameter(satellite: Satellite) -> AccelerometerScale | None:
    """The satellite's accelerometer scale, if it has one."""
    return next((force for force in satellite.forces if isinstance(force, AccelerometerScale)), None)


def with_unit_scales(arc: Arc) -> Arc:
    """The arc with scales that start from one, so that GRACE's published ones do not act on calibrated readings."""

    def reset(satellite: Satellite) -> Satellite:
        if scale_parameter(satellite) is None:
            return satellite
        return eqx.tree_at(lambda own: scale_parameter(own).nominal, satellite, np.eye(3))  # type: ignore[union-attr]

    return dataclasses.replace(arc, satellites=tuple(map(reset, arc.satellites)))


def empirical_acceleration(
    satellite: str, options: RecoveryOptions, share: float = 1.0
) -> EmpiricalAcceleration:
    """Empirical accelerations on the options' spline, with that `share` of their prior sigmas."""
    spline = Spline(options.empirical_degree, options.empirical_interval)
    sigma = share * np.array(options.empirical_sigma)[:, None]
    axes = "along", "cross", "radial"
    return EmpiricalAcceleration(
        series_unknown(f"{satellite}:{EMPIRICAL}", axes, spline, sigma, smooth=_is_smooth(spline))
    )


def gap_count(known: Bool[np.ndarray, " epoch"]) -> int:
    """The number of gaps between known epochs."""
    return max(len(runs(known)) - 1, 0)


def longest_gaps(known: Bool[Series, " epoch"], count: int) -> Float[Series, "count 2"]:
    """The first epoch of each of the longest gaps between known ones, and the epoch after its last.

    If there are fewer, the rest are zero.
    """
    arrays, epoch = array_module(known), np.arange(len(known))
    last_known = arrays.maximum.accumulate(arrays.where(known, epoch, -1))
    length = arrays.where(known[1:] & (last_known[:-1] >= 0), epoch[:-1] - last_known[:-1], 0)
    last = arrays.argsort(-length, stable=True)[:count]
    return arrays.stack([last + 1.0 - length[last], last + 1.0], axis=1) * (length[last, None] > 0)


def scale_sigmas(full: bool, diagonal: float, cross: float) -> Float[np.ndarray, " component"]:
    """The priors of the scale's diagonal and, for the `full` matrix, of its shears and rotations."""
    return np.array([diagonal] * 3 + [cross] * 6 * full)


def accelerometer_unknowns(
    satellite: str,
    accelerometer: Accelerometer,
    options: RecoveryOptions,
    swing: Swing | None = None,
    excess: Float[np.ndarray, "3"] = _NO_EXCESS,
) -> tuple[Unknown, Unknown, Unknown]:
    """The scale, the bias and the slow noise of an accelerometer. `excess` is that of `slow_noise`."""
    sigma = scale_sigmas(options.scale == "full", options.scale_sigma, options.cross_scale_sigma)
    # The effect of the slow noise on the orbit grows over a day, so it is no stationary noise of the range rate.
    waves, noise_sigma = noise.slow_noise(accelerometer, swing, excess)
    noise_group = dataclasses.replace(noise.ACCELEROMETER, owner=satellite)
    return (
        series_unknown(f"{satellite}:{SCALE}", SCALE_COMPONENTS[: len(sigma)], Constant(), sigma[:, None]),
        _along_body_axes(
            f"{satellite}:{BIAS}", Spline(3, options.bias_interval), np.array(options.bias_sigma)
        ),
        _along_body_axes(f"{satellite}:{SLOW_NOISE}", waves, noise_sigma, noise_group),
    )


def accelerometer_parameters(
    satellite: str,
    measured: Float[Series, "epoch 3"],
    known: Bool[Series, " epoch"],
    attitude: Float[Series, "epoch 4"],
    nominal: Float[Series, "3 3"],
    options: RecoveryOptions,
    swing: Swing | None = None,
    excess: Float[np.ndarray, "3"] = _NO_EXCESS,
) -> list[GriddedForce]:
    """Scale, bias, slow noise, and accelerations in the gaps of the readings, which include `GAP_MARGIN`.

    Across a gap the velocity goes astray. A quadratic on each axis lets the orbit find its way back. `excess` is
    that of `slow_noise`.
    """
    needed = 0 if is_traced(known) else min(gap_count(np.asarray(known)), GAP_WINDOWS[-1])
    gaps = longest_gaps(known, next(count for count in GAP_WINDOWS if count >= needed))
    counted = known | ~known.any()
    windows = (gaps + np.array([GAP_MARGIN - 2, 1 - GAP_MARGIN])) * DAILY.step * (gaps[:, 1:] > 0)
    mean = (measured * counted[:, None]).sum(axis=0) / counted.sum()
    stated = noise.stated_accelerometer(options)
    scale, bias, slow_noise = accelerometer_unknowns(satellite, stated, options, swing, excess)
    return [
        AccelerometerScale(scale, attitude, measured, mean, nominal),
        BodyAcceleration(bias, attitude),
        BodyAcceleration(slow_noise, attitude),
        BodyAcceleration.of(f"{satellite}:gap_acceleration", Windows(windows, 2), _GAP_SIGMA, attitude),
    ]


def jump_parameter(
    satellite: str, jumps: Sequence[tuple[float, float]], attitude: Float[Series, "epoch 4"]
) -> BodyAcceleration:
    """A change of the bias for each of the `jumps`, which take place between two times of the day (s).

    Each has two functions: one holds during the jump, whose course is not known, and one from then on.
    """
    windows = [window for begin, end in jumps for window in ((begin, end), (end, 2.0 * DAY))]
    return BodyAcceleration.of(
        f"{satellite}:{BIAS_JUMP}", Windows(np.array(windows), 0), _JUMP_SIGMA, attitude
    )
