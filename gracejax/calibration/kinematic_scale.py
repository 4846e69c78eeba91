"""One accelerometer's scales and biases from its own satellite's kinematic positions.

This is a matched filter whose template is the orbit's response to the readings. The accelerometer's noise
enters as cosines with a prior, which equals adding its effect on the orbit to the positions' covariance.
"""

import warnings
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float

from gracejax.calibration.flight import LEAST_SPAN, Flight
from gracejax.calibration.flight_fit import STATE, FlightFit, Term
from gracejax.calibration.model_fit import THERMAL_SIGMA
from gracejax.calibration.position_fit import NoiseModel, PositionFit
from gracejax.calibration.result import AXES, AccelerometerCalibration
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.recovery import grid
from gracejax.sensors import Accelerometer
from gracejax.signal import Cosine
from gracejax.signal.series import runs

UNDETERMINED = 0.05  # a scale's sigma
FORCE_ERROR = 1e-9  # m/s^2
SCALES, BIASES = slice(STATE, STATE + 3), slice(STATE + 3, STATE + 12)
FREE = 1e3  # a scale's prior sigma that only keeps readings without any signal from being singular
_NOISE_BASIS = Cosine(80)  # to 2.6 cycles a revolution; faster noise moves the orbit too little to count
_NOISE_GROUPS = (1, 2, 1)  # in and across the orbit's plane
_GAPS, _GAP_SIGMA = 24, 1e-7
_SMOOTH = 1e-3  # m, from one residual to the next
_cosines, _asd = jax.jit(Cosine.__call__), jax.jit(Accelerometer.asd)


def quadratic(time: Float[np.ndarray, " epoch"]) -> Float[np.ndarray, "epoch 3"]:
    """1, x and x^2, where x runs from -1 to 1 over the day."""
    return np.vander(2 * time / DAY - 1, 3, increasing=True)


def calibration_terms(
    time: Float[np.ndarray, " epoch"],
    axes: Float[np.ndarray, "epoch 3 3"],
    centered: Float[np.ndarray, "epoch 3"],
    nominal: Float[np.ndarray, "3"],
    scale_sigma: float = FREE,
) -> list[Term]:
    """Three scales of the readings less their mean, then a quadratic on each axis."""
    scales = [Term(axes[:, i], centered[:, i : i + 1], scale_sigma, nominal[i]) for i in range(3)]
    return scales + [Term(axes[:, i], quadratic(time)) for i in range(3)]


def noise_terms(time: Float[np.ndarray, " epoch"], axes: Float[np.ndarray, "epoch 3 3"]) -> list[Term]:
    """The slow noise of the instrument's specification."""
    cosines = np.asarray(_cosines(_NOISE_BASIS, time))
    sigma = np.asarray(_asd(Accelerometer(), _NOISE_BASIS.frequency)) / np.sqrt(_NOISE_BASIS.duration)
    return [Term(axes[:, i], cosines, sigma[i], group=_NOISE_GROUPS[i]) for i in range(3)]


def _gap_terms(axes: Float[np.ndarray, "epoch 3 3"], missing: Bool[np.ndarray, " epoch"]) -> list[Term]:
    """A line on each axis in each of the longest gaps, by which the orbit finds its way back."""
    gaps = runs(missing)
    gaps = gaps[np.argsort(gaps[:, 0] - gaps[:, 1], kind="stable")[:_GAPS]]
    basis = np.zeros((len(missing), len(gaps), 2))
    for k, (first, end) in enumerate(gaps):
        basis[first:end, k] = np.vander(np.linspace(-1, 1, end - first), 2)
    return [Term(axes[:, i], basis.reshape(len(missing), -1), _GAP_SIGMA) for i in range(3)]


@dataclass(frozen=True)
class KinematicScale:
    """`a = scale * (measured - mean) + quadratic(time) @ bias.T` in the SRF, on one day."""

    values: Float[np.ndarray, "12"]
    """The scales, then the three terms of each axis's bias."""
    root: Float[np.ndarray, "12 column"]
    """`root @ root.T` is their covariance."""
    mean: Float[np.ndarray, "3"]
    sensitivity: Float[np.ndarray, "3 3"]
    """The most that each scale (column) shifts by an unmodeled 1 nm/s^2, once a revolution, along each axis (row)."""
    noise: NoiseModel
    """Of the positions; its factors are those of the accelerometer's noise, in and across the orbit's plane."""
    residual_rms: Float[np.ndarray, "3"]

    @property
    def scale(self) -> Float[np.ndarray, "3"]:
        return self.values[:3]

    @property
    def scale_sigma(self) -> Float[np.ndarray, "3"]:
        return np.linalg.norm(self.root[:3], axis=1)

    @property
    def determined(self) -> Bool[np.ndarray, "3"]:
        return self.scale_sigma <= UNDETERMINED

    @property
    def bias_correlation(self) -> Float[np.ndarray, "3 3"]:
        """Of each axis's scale with the three terms of its bias."""
        unit = self.root / np.linalg.norm(self.root, axis=1, keepdims=True)
        return np.einsum("ac,atc->at", unit[:3], unit[3:].reshape(3, 3, -1))

    def design(self, measured: Float[np.ndarray, "epoch 3"]) -> Float[np.ndarray, "epoch 3 12"]:
        """The calibrated readings on the grid by `values`."""
        biases = np.einsum("ab,et->eabt", np.eye(3), quadratic(grid.TIME)).reshape(-1, 3, 9)
        return np.concatenate([np.eye(3) * (measured - self.mean)[:, None], biases], axis=2)

    def calibration(self, nominal: Float[np.ndarray, "3"], sigma: float) -> AccelerometerCalibration:
        """An undetermined scale is set to `nominal`, with that `sigma`, and the other parameters follow it."""
        weak = np.flatnonzero(~self.determined)
        following = self.root @ np.linalg.pinv(self.root[weak])
        values = self.values + following @ (nominal - self.scale)[weak]
        root = np.c_[self.root - following @ self.root[weak], sigma * following]
        at_zero, scale_sigma = self.design(np.zeros((len(grid.TIME), 3))), np.linalg.norm(root[:3], axis=1)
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
            temperature=np.zeros(len(grid.TIME)),
            undetermined=tuple(AXES[i] for i in weak),
        )


def _sensitivity(fitter: FlightFit, fit: PositionFit, flight: Flight) -> Float[np.ndarray, "3 3"]:
    position, velocity = flight.orbit[:, :3], flight.orbit[:, 3:]
    up = position / np.linalg.norm(position, axis=1, keepdims=True)
    phases = FORCE_ERROR * up @ np.c_[up[0], velocity[0] / np.linalg.norm(velocity[0])]
    shifts = fit.effect_of(fitter.responses([Term(axis, phases) for axis in flight.axes.swapaxes(0, 1)]))
    return np.linalg.norm(shifts[SCALES].reshape(3, 3, 2), axis=2).T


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
    """From readings on the grid, which are interpolated where they are not `known`.

    `spikes` were taken out of them and may or may not have moved the satellite: the share that did is
    estimated. So is a bias in proportion to a `temperature`, which the result leaves out.
    Errors of the force model raise the factors of the accelerometer's noise, and so the sigmas.
    """
    known, date, axes = known & flight.oriented & flight.spanned, iso_time(flight.start)[:10], flight.axes
    if (known & flight.observed).sum() * grid.STEP < LEAST_SPAN:
        raise InputError(
            f"{date}: {flight.name} has under three hours of readings with orbit and attitude, too few to "
            "calibrate. Give more data, with SCA1B."
        )
    mean, inside = measured[known].mean(axis=0), np.flatnonzero(known)
    missing = ~known & (grid.TIME[inside[0]] < grid.TIME) & (grid.TIME[inside[-1]] > grid.TIME)
    terms = calibration_terms(grid.TIME, axes, measured - mean, nominal, scale_sigma)
    terms += noise_terms(grid.TIME, axes) + _gap_terms(axes, missing)
    if spikes is not None:
        terms.append(Term(np.einsum("ea,eai->ei", spikes, axes), np.ones((len(axes), 1)), 0.5, 0.5))
    if temperature is not None:
        terms += [Term(axes[:, i], temperature[:, None], THERMAL_SIGMA) for i in range(3)]
    # A variance factor finds its way down, but not up from where its group has no redundancy.
    noise, least = NoiseModel(factors=(100.0, 100.0)), NoiseModel(0.01, factors=(1.0, 1.0))
    fitter = FlightFit(flight, known, noise, least, correlation_time)
    fit = fitter(terms, np.zeros_like(measured))
    if np.median(np.abs(np.diff(fit.residual, 2, axis=0))) < _SMOOTH:
        warnings.warn(
            f"{date}: the orbit of {flight.name} is too smooth to be kinematic. A reduced-dynamic orbit holds its "
            "producer's force models, and passes them on to the scales.",
            DataWarning,
            stacklevel=2,
        )
    own = slice(SCALES.start, BIASES.stop)
    root = np.transpose(np.linalg.qr(fit.root[own].T, mode="r"))
    return KinematicScale(
        fit.values[own], root, mean, _sensitivity(fitter, fit, flight), fit.noise, fit.residual_rms
    )
