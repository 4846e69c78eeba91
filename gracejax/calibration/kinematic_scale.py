"""One accelerometer's scales and biases from its own satellite's kinematic positions.

This is a matched filter whose template is the orbit's response to the readings. The accelerometer's noise
enters as cosines with a prior, which equals adding its effect on the orbit to the positions' covariance.
"""

import warnings
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.arcs.gridded_force import ScaledAccelerations
from gracejax.calibration.flight import LEAST_SPAN, Flight
from gracejax.calibration.flight_fit import FlightFit, FlightNoise, fit_flight, prior_group
from gracejax.calibration.model_fit import THERMAL_SIGMA
from gracejax.calibration.result import AXES, AccelerometerCalibration
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.recovery.parameters import longest_gaps
from gracejax.sensors import Accelerometer
from gracejax.signal import Constant, Cosine, TimeBasis, Windows
from gracejax.signal.grid import DAILY

UNDETERMINED = 0.05  # a scale's sigma
FORCE_ERROR = 1e-9  # m/s^2
FREE = 1e3  # a scale's prior sigma that only keeps readings without any signal from being singular
_INFORMED = 0.9  # of the prior sigma: the data have added a quarter to what was known
_MISFIT = 1e5  # a variance factor of the slow noise, which is then five times FORCE_ERROR
_NOISE_BASIS = Cosine(80)  # to 2.6 cycles a revolution; faster noise moves the orbit too little to count
_NOISE_GROUPS = {"noise_in_plane": [0, 2], "noise_across_plane": [1]}  # with their axes
_GAPS, _GAP_SIGMA = 24, 1e-7
_HELD = 1e-4  # the prior sigma of an unmodeled force, in units of FORCE_ERROR: too small to count
_SMOOTH = 1e-3  # m, from one residual to the next
_asd = jax.jit(Accelerometer.asd)


def quadratic(time: Float[np.ndarray, " epoch"]) -> Float[np.ndarray, "epoch 3"]:
    """The functions 1, x and x^2 at seconds from midnight, where x runs from -1 to 1 over the day."""
    return np.vander(2 * time / DAY - 1, 3, increasing=True)


class _Quadratic(TimeBasis):
    @property
    def size(self) -> int:
        return 3

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        return jnp.vander(2 * jnp.asarray(time) / DAY - 1, 3, increasing=True)


def calibration_terms(
    axes: Float[np.ndarray, "epoch 3 3"],
    centered: Float[np.ndarray, "epoch 3"],
    nominal: Float[np.ndarray, "3"],
    scale_sigma: float = FREE,
) -> list[ScaledAccelerations]:
    """The unknowns of a calibration: three scales of the readings less their mean, and a quadratic on each axis."""
    scales = ScaledAccelerations.of(
        "scale", Constant(), scale_sigma, axes * centered[..., None], nominal=nominal
    )
    return [scales, ScaledAccelerations.of("bias", _Quadratic(), np.inf, axes)]


def noise_terms(axes: Float[np.ndarray, "epoch 3 3"]) -> list[ScaledAccelerations]:
    """The slow noise of the instrument's specification.

    A variance factor finds its way down, but not up from where its group has no redundancy, so these start high.
    """
    sigma = np.asarray(_asd(Accelerometer(), _NOISE_BASIS.frequency)) / np.sqrt(_NOISE_BASIS.duration)
    return [
        ScaledAccelerations.of(
            name, _NOISE_BASIS, sigma[own], axes[:, own], prior_group(name, least=1.0, start=100.0)
        )
        for name, own in _NOISE_GROUPS.items()
    ]


def _gap_terms(
    axes: Float[np.ndarray, "epoch 3 3"], known: Bool[np.ndarray, " epoch"]
) -> list[ScaledAccelerations]:
    """An unknown line on each axis in each of the longest gaps, which lets the orbit recover from the gap."""
    gaps = np.asarray(longest_gaps(known, _GAPS))
    windows = Windows((gaps - 0.5) * DAILY.step, 1)
    return [ScaledAccelerations.of("gaps", windows, _GAP_SIGMA, axes)] if gaps.any() else []


def _unmodeled_term(flight: Flight) -> ScaledAccelerations:
    """A force once a revolution on each axis, in both phases. It is held at zero, and only its effect is wanted."""
    position, velocity = flight.orbit[:, :3], flight.orbit[:, 3:]
    up = position / np.linalg.norm(position, axis=1, keepdims=True)
    phases = FORCE_ERROR * up @ np.c_[up[0], velocity[0] / np.linalg.norm(velocity[0])]
    directions = flight.axes[:, :, None] * phases[:, None, :, None]
    return ScaledAccelerations.of("unmodeled", Constant(), _HELD, directions.reshape(-1, 6, 3))


@dataclass(frozen=True)
class KinematicScale:
    """One day's calibration from positions: `a = scale * (measured - mean) + quadratic(time) @ bias.T` in the SRF."""

    values: Float[np.ndarray, "12"]
    """The scales, then the three terms of each axis's bias."""
    root: Float[np.ndarray, "12 column"]
    """`root @ root.T` is their covariance."""
    mean: Float[np.ndarray, "3"]
    sensitivity: Float[np.ndarray, "3 3"]
    """The most that each scale (column) shifts by an unmodeled 1 nm/s^2, once a revolution, along each axis (row)."""
    noise: FlightNoise
    """The noise of the positions, with the variance factors of the accelerometer in and across the orbit's plane."""
    residual_rms: Float[np.ndarray, "3"]
    prior_sigma: float = FREE
    """The sigma that the scales had before the fit."""

    @property
    def scale(self) -> Float[np.ndarray, "3"]:
        return self.values[:3]

    @property
    def scale_sigma(self) -> Float[np.ndarray, "3"]:
        return np.linalg.norm(self.root[:3], axis=1)

    @property
    def informed(self) -> Bool[np.ndarray, "3"]:
        """Whether the data have added to what the prior says of each scale."""
        return self.scale_sigma <= _INFORMED * self.prior_sigma

    @property
    def determined(self) -> Bool[np.ndarray, "3"]:
        return self.informed & (self.scale_sigma <= UNDETERMINED)

    @property
    def bias_correlation(self) -> Float[np.ndarray, "3 3"]:
        """The correlation of each axis's scale with the three terms of its bias."""
        unit = self.root / np.linalg.norm(self.root, axis=1, keepdims=True)
        return np.einsum("ac,atc->at", unit[:3], unit[3:].reshape(3, 3, -1))

    def design(self, measured: Float[np.ndarray, "epoch 3"]) -> Float[np.ndarray, "epoch 3 12"]:
        """The partials of the calibrated readings on the grid by `values`."""
        biases = np.einsum("ab,et->eabt", np.eye(3), quadratic(DAILY.time)).reshape(-1, 3, 9)
        return np.concatenate([np.eye(3) * (measured - self.mean)[:, None], biases], axis=2)

    def calibration(self, nominal: Float[np.ndarray, "3"], sigma: float) -> AccelerometerCalibration:
        """The calibration in its usual form.

        An undetermined scale is set to `nominal`, with that `sigma`, and the other parameters follow it.
        """
        weak = np.flatnonzero(~self.determined)
        following = self.root @ np.linalg.pinv(self.root[weak])
        values = self.values + following @ (nominal - self.scale)[weak]
        root = np.c_[self.root - following @ self.root[weak], sigma * following]
        at_zero, scale_sigma = self.design(np.zeros((DAILY.epochs, 3))), np.linalg.norm(root[:3], axis=1)
        return AccelerometerCalibration(
            scale=np.diag(values[:3]),
            scale_sigma=np.diag(scale_sigma),
            bias=at_zero @ values,
            bias_sigma=np.linalg.norm(at_zero @ root, axis=2),
            components=values[:3],
            component_sigma=scale_sigma,
            residual_rms=self.residual_rms,
            thermal=np.zeros(3),
            thermal_sigma=np.zeros(3),
            temperature=np.zeros(DAILY.epochs),
            undetermined=tuple(AXES[i] for i in weak),
        )


def _sensitivity(fit: FlightFit) -> Float[np.ndarray, "3 3"]:
    """How far the unmodeled force shifts the scales.

    A parameter that its prior holds shifts the others by their covariance with it, over its variance.
    """
    shifts = fit.joint("scale")[1] @ fit.joint("unmodeled")[1].T / _HELD**2
    return np.linalg.norm(shifts.reshape(3, 3, 2), axis=2).T


def _warn_of_misfit(subject: str, readings: Float[np.ndarray, "reading 3"], noise: FlightNoise) -> None:
    dead = [axis for axis, extent in zip(AXES, np.ptp(readings, axis=0), strict=True) if not extent]
    causes = [f"{subject} reads a constant on {' and '.join(dead)}."] if dead else []
    if (factor := max(noise.factors)) > _MISFIT:
        causes.append(
            f"{subject} does not explain the orbit: the misfit is {np.sqrt(factor):.2g} times the instrument's noise."
        )
    for cause in causes:
        warnings.warn(
            f"{cause} The sigmas allow for that. Check its axes and the background models.",
            DataWarning,
            stacklevel=3,
        )


def fit_kinematic_scale(
    flight: Flight,
    measured: Float[np.ndarray, "epoch 3"],
    known: Bool[np.ndarray, " epoch"],
    nominal: Float[np.ndarray, "3"],
    *,
    scale_sigma: float = FREE,
    correlation_time: float | None = None,
    spikes: Float[np.ndarray, "epoch 3"] | None = None,
    temperature: Float[np.ndarray, " epoch"] | None = None,
) -> KinematicScale:
    """Fit scales and biases to the positions, from readings on the grid that are interpolated where not `known`.

    `spikes` were taken out of the readings, and may or may not have moved the satellite: the share that did is
    estimated. So is a bias in proportion to a `temperature`, which the result leaves out. Errors of the force model
    raise the factors of the accelerometer's noise, and so the sigmas.
    """
    known, date, axes = known & flight.oriented & flight.spanned, iso_time(flight.start)[:10], flight.axes
    if (known & flight.observed).sum() * DAILY.step < LEAST_SPAN:
        raise InputError(
            f"{date}: {flight.name} has under three hours of readings with orbit and attitude, too few to "
            "calibrate. Give more data, with SCA1B."
        )
    mean = measured[known].mean(axis=0)
    terms = calibration_terms(axes, measured - mean, nominal, scale_sigma)
    terms += [*noise_terms(axes), *_gap_terms(axes, known), _unmodeled_term(flight)]
    if spikes is not None:
        inertial = np.einsum("ea,eai->ei", spikes, axes)[:, None]
        terms.append(ScaledAccelerations.of("spikes", Constant(), 0.5, inertial, nominal=0.5))
    if temperature is not None:
        terms.append(
            ScaledAccelerations.of("thermal", Constant(), THERMAL_SIGMA, axes * temperature[:, None, None])
        )
    fit = fit_flight(flight, known, terms, correlation_time=correlation_time)
    if np.median(np.abs(np.diff(fit.residual, 2, axis=0))) < _SMOOTH:
        warnings.warn(
            f"{date}: the orbit of {flight.name} is too smooth to be kinematic. A reduced-dynamic orbit holds its "
            "producer's force models, and passes them on to the scales.",
            DataWarning,
            stacklevel=2,
        )
    noise = fit.noise(*_NOISE_GROUPS)
    _warn_of_misfit(f"{date}: the accelerometer of {flight.name}", measured[known], noise)
    values, root = fit.joint("scale", "bias")
    values[:3] += nominal
    root = np.transpose(np.linalg.qr(root.T, mode="r"))
    return KinematicScale(values, root, mean, _sensitivity(fit), noise, fit.residual_rms, scale_sigma)
