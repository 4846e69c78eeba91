"""One accelerometer's scales and biases from its own satellite's kinematic positions.

This is a matched filter whose template is the orbit's response to the readings. The accelerometer's noise
enters as cosines with a prior, which equals adding its effect on the orbit to the positions' covariance.
"""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gracejax.arcs.gridded_force import ScaledAccelerations
from gracejax.calibration.flight import LEAST_SPAN, Flight
from gracejax.calibration.flight_fit import FlightFit, FlightNoise, fit_flight, prior_group
from gracejax.calibration.kinematic_result import MODEL_ERROR, KinematicScale, scale_partials
from gracejax.calibration.model_fit import BIAS_SIGMA, THERMAL_SIGMA, lagged_anomaly
from gracejax.calibration.result import AXES
from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.frames import iso_time
from gracejax.recovery.parameters import longest_gaps
from gracejax.sensors import Accelerometer
from gracejax.signal import Constant, Cosine, TimeBasis, Windows
from gracejax.signal.grid import DAILY

FORCE_ERROR = 1e-9  # m/s^2
FREE = 1e3  # a scale's prior sigma that only keeps readings without any signal from being singular
_MISFIT = 1e5  # a variance factor of the slow noise, which is then five times FORCE_ERROR
_NOISE_BASIS = Cosine(80)  # to 2.6 cycles a revolution; faster noise moves the orbit too little to count
_NOISE_GROUPS = {"noise_in_plane": [0, 2], "noise_across_plane": [1]}  # with their axes
_GAPS, _GAP_SIGMA = 24, 1e-7
_HELD = 1e-4  # the prior sigma of an unmodeled force, in units of FORCE_ERROR: too small to count
_SMOOTH = 1e-3  # m, from one residual to the next
_CONSTANT = 1e-15  # m/s^2: an axis whose readings vary by less does not work
_UNMODELED = 1e-8  # m/s^2: the size of the forces on an axis of which nothing is known
_asd = jax.jit(Accelerometer.asd)
_functions = jax.jit(lambda basis: basis(DAILY.time))


class _Quadratic(TimeBasis):
    """The functions 1, x and x^2, where x runs from -1 to 1 over the day."""

    @property
    def size(self) -> int:
        return 3

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        return jnp.vander(2 * jnp.asarray(time) / DAY - 1, 3, increasing=True)


_QUADRATIC = _Quadratic()


def lacking_axes(readings: Float[np.ndarray, "reading 3"]) -> Bool[np.ndarray, "3"]:
    """Whether each axis reads a constant, as one does that the instrument lacks or that has failed."""
    return np.ptp(readings, axis=0) < _CONSTANT


def calibration_terms(
    axes: Float[np.ndarray, "epoch 3 3"],
    centered: Float[np.ndarray, "epoch 3"],
    nominal: Float[np.ndarray, "3"],
    scale_sigma: Float[np.ndarray, " component"] | None = None,
    bias_basis: TimeBasis = _QUADRATIC,
    bias_sigma: Float[np.ndarray, "3"] | float = np.inf,
) -> list[ScaledAccelerations]:
    """The unknowns of a calibration: the scale of the readings less their mean, and a bias on each axis.

    The scale has a component for each prior in `scale_sigma`. By default it is diagonal and free.
    """
    sigma = np.full(3, FREE) if scale_sigma is None else scale_sigma
    pushes = np.einsum("cab,eb->eca", scale_partials(len(sigma)), centered) @ axes
    start = np.pad(nominal, (0, len(sigma) - 3))
    return [
        ScaledAccelerations.of("scale", Constant(), sigma[:, None], pushes, nominal=start),
        ScaledAccelerations.of("bias", bias_basis, np.reshape(bias_sigma, (-1, 1)), axes),
    ]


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


def _once_a_revolution(flight: Flight) -> Float[np.ndarray, "epoch 6 3"]:
    """A unit force once a revolution on each axis, in both phases."""
    position, velocity = flight.orbit[:, :3], flight.orbit[:, 3:]
    up = position / np.linalg.norm(position, axis=1, keepdims=True)
    phases = up @ np.c_[up[0], velocity[0] / np.linalg.norm(velocity[0])]
    return (flight.axes[:, :, None] * phases[:, None, :, None]).reshape(-1, 6, 3)


def _sensitivity(fit: FlightFit, prior_sigma: Float[np.ndarray, "6"]) -> Float[np.ndarray, "3 3"]:
    """How far the unmodeled force shifts the scales.

    An error in the prior of a parameter shifts the others by their covariance with it, over its prior variance.
    """
    shifts = fit.joint("scale")[1][:3] @ fit.joint("unmodeled")[1].T / prior_sigma**2
    return np.linalg.norm(shifts.reshape(3, 3, 2), axis=2).T


def _dilution(
    fit: FlightFit,
    terms: list[ScaledAccelerations],
    noise: FlightNoise,
    root: Float[np.ndarray, "parameter column"],
) -> Float[np.ndarray, "parameter 3"]:
    """How far the parameters move (rows) as errors in the readings draw each scale (columns) towards zero.

    A scale near one falls by its variance for each degree of freedom that its axis's noise has in the fit. That
    counts as a further error, and not as a correction, since the fit cannot tell such noise from unmodeled forces.
    """
    freedom = np.zeros(3)
    for term, factor, (name, own) in zip(terms, noise.factors, _NOISE_GROUPS.items(), strict=True):
        left = np.sum(fit.joint(name)[1] ** 2, axis=1) / (factor * np.ravel(term.series.prior_sigma) ** 2)
        freedom[own] = np.maximum(1 - left, 0).reshape(len(own), -1).sum(axis=1)
    return root @ root[:3].T * freedom


def _warn_of_faults(
    flight: Flight, fit: FlightFit, noise: FlightNoise, lacking: Bool[np.ndarray, "3"]
) -> None:
    date, faults = iso_time(flight.start)[:10], []
    if flight.coarse_sigma:
        faults.append(
            f"the orbit of {flight.name} is stated as good to {flight.coarse_sigma:.0f} m only, so the bias is "
            "taken as constant. The calibration rests on that, and on the forces that the orbit's producer fitted."
        )
    elif np.median(np.abs(np.diff(fit.residual, 2, axis=0))) < _SMOOTH:
        faults.append(
            f"the orbit of {flight.name} is too smooth to be kinematic. A reduced-dynamic orbit holds its "
            "producer's force models, and passes them on to the scales."
        )
    if lacking.any():
        axes = " and ".join(itertools.compress(AXES, lacking))
        faults.append(
            f"the accelerometer of {flight.name} gives nothing along {axes}, "
            "so the forces there are modeled and fitted to the orbit."
        )
    factors = (
        factor
        for factor, own in zip(noise.factors, _NOISE_GROUPS.values(), strict=True)
        if not lacking[own].all()
    )
    if (factor := max(factors)) > _MISFIT:
        faults.append(
            f"the accelerometer of {flight.name} does not explain the orbit: the misfit is {np.sqrt(factor):.2g} times "
            "the noise of GRACE's. The sigmas allow for that. Check its axes and the background models."
        )
    for fault in faults:
        warnings.warn(f"{date}: {fault}", DataWarning, stacklevel=3)


def fit_kinematic_scale(
    flight: Flight,
    measured: Float[np.ndarray, "epoch 3"],
    known: Bool[np.ndarray, " epoch"],
    nominal: Float[np.ndarray, "3"],
    *,
    scale_sigma: Float[np.ndarray, "3"] | float = FREE,
    cross_sigma: float | None = None,
    bias_basis: TimeBasis = _QUADRATIC,
    correlation_time: float | None = None,
    spikes: Float[np.ndarray, "epoch 3"] | None = None,
    temperature: Float[np.ndarray, " epoch"] | None = None,
    thermal_lag: float = 0.0,
    modeled: Float[np.ndarray, "epoch 3"] | None = None,
) -> KinematicScale:
    """Fit scales and biases to the positions, from readings on the grid that are interpolated where not `known`.

    The scale is diagonal, unless `cross_sigma` gives the prior of its shears and rotations. `spikes` were taken out
    of the readings, and may or may not have moved the satellite: the share that did is estimated. So is a bias in
    proportion to a `temperature` after its `thermal_lag`. Errors of the force model raise the factors of the
    accelerometer's noise, and so the sigmas.

    On an axis that reads a constant, the `modeled` acceleration stands in. It gets a factor, a bias and a term once
    a revolution, whose priors are the model's error.
    """
    known, date, axes = known & flight.oriented & flight.spanned, iso_time(flight.start)[:10], flight.axes
    if (known & flight.observed).sum() * DAILY.step < LEAST_SPAN:
        raise InputError(
            f"{date}: {flight.name} has under three hours of readings with orbit and attitude, too few to "
            "calibrate. Give more data, with SCA1B."
        )
    if (lacking := lacking_axes(measured[known])).all():
        raise InputError(
            f"{date}: the accelerometer of {flight.name} reads a constant on all axes. Leave it out."
        )
    if flight.coarse_sigma:  # such an orbit shows the scale only by the slow change of the drag
        bias_basis = Constant()
    stand_in = np.zeros_like(measured) if modeled is None else lacking * modeled
    size = np.full(3, _UNMODELED) if modeled is None else np.sqrt(np.mean(modeled[known] ** 2, axis=0))
    model_error = np.maximum(MODEL_ERROR * size, FORCE_ERROR)
    mean = ~lacking * measured[known].mean(axis=0)
    nominal, prior_sigma = np.where(lacking, 1.0, nominal), np.where(lacking, MODEL_ERROR, scale_sigma)

    sigmas = prior_sigma if cross_sigma is None else np.r_[prior_sigma, [cross_sigma] * 6]
    centered = np.where(lacking, stand_in, measured) - mean
    terms = calibration_terms(
        axes, centered, nominal, sigmas, bias_basis, np.where(lacking, model_error, BIAS_SIGMA)
    )
    slow_noise = noise_terms(axes)
    terms += [*slow_noise, *_gap_terms(axes, known)]
    # On a working axis this force is held at zero, and only its effect is wanted.
    waves = FORCE_ERROR * _once_a_revolution(flight)
    wave_sigma = np.repeat(np.where(lacking, model_error / FORCE_ERROR, _HELD), 2)
    terms.append(ScaledAccelerations.of("unmodeled", Constant(), wave_sigma[:, None], waves))
    if spikes is not None:
        inertial = np.einsum("ea,eai->ei", spikes, axes)[:, None]
        terms.append(ScaledAccelerations.of("spikes", Constant(), 0.5, inertial, nominal=0.5))
    reported, anomaly = ["scale", "bias"], None
    if temperature is not None:
        anomaly = np.asarray(lagged_anomaly(temperature, np.array(thermal_lag)))
        thermal_sigma = np.where(lacking, _CONSTANT, THERMAL_SIGMA)[:, None]
        terms.append(
            ScaledAccelerations.of("thermal", Constant(), thermal_sigma, axes * anomaly[:, None, None])
        )
        reported.append("thermal")

    fit = fit_flight(flight, known, terms, correlation_time=correlation_time)
    noise = fit.noise(*_NOISE_GROUPS)
    _warn_of_faults(flight, fit, noise, lacking)
    values, root = fit.joint(*reported)
    values[:3] += nominal
    diluted = (prior_sigma == FREE) / np.maximum(np.abs(values[:3]), 1)
    root = np.c_[root, diluted * _dilution(fit, slow_noise, noise, root)]
    return KinematicScale(
        values=values,
        root=np.transpose(np.linalg.qr(root.T, mode="r")),
        mean=mean,
        sensitivity=_sensitivity(fit, wave_sigma),
        noise=noise,
        residual_rms=fit.residual_rms,
        nominal=nominal,
        prior_sigma=prior_sigma,
        component_count=len(sigmas),
        bias_functions=np.asarray(_functions(bias_basis)),
        lacking=lacking,
        modeled=stand_in,
        temperature=anomaly,
        thermal_lag=thermal_lag,
    )
