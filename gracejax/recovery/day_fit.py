"""The results of one daily arc, in the terms of a recovery."""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gracejax.arcs import Arc, ArcFit, Estimated, Satellite
from gracejax.arcs.odd_spectra import OwnSpectrum
from gracejax.arcs.short.equations import SHORT_ARCS
from gracejax.data.constants import DAY
from gracejax.frames import iso_time, orbit_frame
from gracejax.frames.environment import Environment, Series, matrices_times
from gracejax.recovery.noise import ACCELEROMETER
from gracejax.recovery.parameters import BIAS, BIAS_JUMP, SCALE, force_with, scale_parameter
from gracejax.recovery.swing import Swing
from gracejax.recovery.unknowns import POSITION, RANGE_RATE
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.settings import RecoveryOptions
from gracejax.signal import TimeBasis
from gracejax.signal.grid import DAILY
from gracejax.signal.series import widened

BIAS_TIME = np.linspace(0, DAY, 25)
_ORBIT_REACH = 900  # seconds from a position that was used, within which the fitted orbit counts


class Calibration(eqx.Module):
    """An accelerometer's calibration `a = scale @ measured + bias` in the SRF, with the bias (m/s^2) at each hour."""

    scale: Float[Series, "3 3"]
    scale_sigma: Float[Series, "3 3"]
    bias: Float[Series, "hour 3"]
    bias_sigma: Float[Series, "hour 3"]


@eqx.filter_jit
def calibration_of(
    scale: Estimated,
    bias: Estimated,
    basis: TimeBasis,
    nominal: Float[Series, "3 3"],
    mean: Float[Series, "3"],
    time: Float[Series, " epoch"],
) -> Calibration:
    """The calibration that follows from the `scale`'s departure from `nominal`, and the `bias` of readings less their
    `mean`.
    """

    def calibration(components: Array, coefficients: Array) -> tuple[Array, Array]:
        matrix = scale_matrix(components.ravel()) + nominal
        return matrix, basis(time) @ coefficients.reshape(3, -1).T - matrix @ mean

    (matrix, series), linear = jax.linearize(calibration, scale.value.ravel(), bias.value.ravel())
    variances = (jnp.sum(root**2, axis=0) for root in jax.vmap(linear, -1)(scale.root, bias.root))
    # An element that is not estimated has no variance, and the root of zero no derivative.
    matrix_sigma, series_sigma = (jnp.sqrt(jnp.where(v > 0, v, 1)) * (v > 0) for v in variances)
    return Calibration(matrix, matrix_sigma, series, series_sigma)


def accelerometer_calibration(
    satellite: Satellite, fit: ArcFit, time: np.ndarray = BIAS_TIME
) -> Calibration | None:
    """A satellite's calibration from the fit of its arc; None if its surface forces are not measured."""
    if (instrument := scale_parameter(satellite)) is None:
        return None
    scale = fit[f"{satellite.name}:{SCALE}"]
    bias = fit[f"{satellite.name}:{BIAS}"]
    basis = force_with(satellite, BIAS).series.basis  # type: ignore[union-attr]
    if (jumps := force_with(satellite, BIAS_JUMP)) is not None:
        basis = basis + jumps.series.basis
        bias = _side_by_side(bias, fit[jumps.series.name])
    return calibration_of(scale, bias, basis, instrument.nominal, instrument.mean, time)


def _side_by_side(first: Estimated, second: Estimated) -> Estimated:
    """Two expansions of one quantity as one, whose basis is the sum of theirs."""
    roots = [jnp.reshape(jnp.asarray(part.root), (*part.value.shape, -1)) for part in (first, second)]
    value = jnp.concatenate([first.value, second.value], axis=-1)
    sigma = jnp.concatenate([first.sigma, second.sigma], axis=-1)
    return Estimated(value, sigma, jnp.concatenate(roots, axis=-2).reshape(value.size, -1))


@dataclass(frozen=True)
class DayFit:
    """One arc's post-fit residuals and own parameters. In a gap, weight and residual are zero."""

    start: int
    satellites: tuple[str, ...]
    non_gravitational: str
    range_rate_residual: Float[np.ndarray, " step"]
    range_rate_weight: Float[np.ndarray, " step"]
    position_residual: Float[np.ndarray, "position satellite 3"]
    position_weight: Float[np.ndarray, "position satellite"]
    orbit_frame_residual: Float[np.ndarray, "position satellite 3"]
    """The `position_residual`, which is inertial, along track, along the orbit's normal and radially up."""
    earth_fixed_orbits: Float[np.ndarray, "satellite step 6"]
    """The fitted position (m) and velocity (m/s) every 5 s."""
    has_orbit: Bool[np.ndarray, "satellite step"]
    """Whether the data determine those."""
    is_inline: bool
    """Whether the arc is a pair whose line of sight stays along the direction of flight."""
    variance: Float[np.ndarray, " group"]
    """The variance factors: of each 3 h of range rate, then of each satellite's positions, the accelerometers and the
    priors.

    Those of any short arcs follow; each segment then has the mean factor of its short arcs.
    """
    redundancy: Float[np.ndarray, " group"]
    parameter_names: list[str]
    parameter_values: Float[np.ndarray, " own"]
    parameter_sigmas: Float[np.ndarray, " own"]
    calibrations: dict[str, Calibration]
    accelerometer_variance: dict[str, float]
    """The variance factor of each satellite's accelerometer. Their entry in `variance` is the mean of these."""
    has_own_spectrum: bool
    """Whether the noise of the range rate differed from that of the other days, and was estimated for this one."""

    @property
    def groups(self) -> np.ndarray:
        """The name of each factor in `variance`."""
        names = np.repeat([RANGE_RATE] + [POSITION] * len(self.satellites), DAILY.segments).tolist()
        return np.array([*names, ACCELEROMETER.name] + ["prior"] * (len(self.variance) - len(names) - 1))


def _by_segment(fit: ArcFit, kind: str, keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The variance factors and redundancies of these measurements, which belong to the groups named `kind`."""
    if SHORT_ARCS in fit.variance and fit.group_names[0] == kind:
        factors, weight = fit.variance[SHORT_ARCS], np.maximum(fit.redundancy[SHORT_ARCS], 1e-9)
        segment = np.arange(len(factors)) * DAILY.segments // len(factors)
        total = np.bincount(segment, weight)
        return np.tile(np.bincount(segment, weight * factors) / total, len(keys)), np.tile(
            total / len(keys), len(keys)
        )

    def joined(values: dict[str, Any], absent: float) -> np.ndarray:
        return np.concatenate([np.broadcast_to(values.get(key, absent), DAILY.segments) for key in keys])

    return joined(fit.variance, 1.0), joined(fit.redundancy, 0.0)


@jax.jit
def _in_frames(
    environment: Environment,
    orbits: Float[Series, "satellite epoch 6"],
    residuals: Float[Series, "position satellite 3"],
) -> tuple[Float[Array, "satellite step 6"], Float[Array, "position satellite 3"]]:
    """The Earth-fixed orbits, and the residuals of positions in the orbit frame."""
    earth_fixed = jax.vmap(environment[DAILY.inside].state_to_earth_fixed)(orbits)
    states = orbits[:, : -1 : DAILY.steps // len(residuals)].swapaxes(0, 1)
    return earth_fixed[:, :-1], matrices_times(orbit_frame(states[..., :3], states[..., 3:]), residuals)


def _has_orbit(arc: Arc, position_weight: Float[np.ndarray, " position"]) -> Bool[np.ndarray, " step"]:
    is_used = np.zeros(DAILY.steps, bool)
    is_used[:: DAILY.steps // len(position_weight)] = position_weight > 0
    return np.asarray(arc.active)[:-1] & widened(is_used, _ORBIT_REACH // DAILY.step)


def day_fit(arc: Arc, fit: ArcFit, options: RecoveryOptions) -> DayFit:
    """The results of a daily arc, in the terms of a recovery."""
    rate, positions = f"{RANGE_RATE}:{'-'.join(arc.names)}", [f"{POSITION}:{name}" for name in arc.names]
    factors: list[tuple[Any, Any]] = [
        _by_segment(fit, RANGE_RATE, [rate]),
        _by_segment(fit, POSITION, positions),
    ]
    by_satellite = fit.variance.get(ACCELEROMETER.name, np.ones(1))
    evidence = fit.redundancy.get(ACCELEROMETER.name, np.zeros(1))
    factors.append(([np.average(by_satellite, weights=np.maximum(evidence, 1e-9))], [evidence.sum()]))
    for key, absent in (("prior", 1), (SHORT_ARCS, 0)):
        factors.append((fit.variance.get(key, np.ones(absent)), fit.redundancy.get(key, np.zeros(absent))))
    variance, redundancy = map(np.concatenate, zip(*factors, strict=True))
    calibrations = {satellite.name: accelerometer_calibration(satellite, fit) for satellite in arc.satellites}
    found = {name: jax.device_get(calibration) for name, calibration in calibrations.items() if calibration}
    automatic, day = "accelerometer" if found else "empirical", iso_time(int(arc.start))[:10]
    orbits = np.array(list(fit.orbits.values()))
    position_residual = np.stack([fit.gridded_residuals[key] for key in positions], axis=1)
    position_weight = np.stack([fit.gridded_weights[key] for key in positions], axis=1)
    earth_fixed, in_orbit_frame = map(np.array, _in_frames(arc.environment, orbits, position_residual))
    return DayFit(
        start=int(arc.start),
        satellites=arc.names,
        non_gravitational=automatic if options.non_gravitational == "auto" else options.non_gravitational,
        range_rate_residual=np.array(fit.gridded_residuals.get(rate, np.zeros(DAILY.steps))),
        range_rate_weight=np.array(fit.gridded_weights.get(rate, np.zeros(DAILY.steps))),
        position_residual=position_residual,
        position_weight=position_weight,
        orbit_frame_residual=in_orbit_frame,
        earth_fixed_orbits=earth_fixed,
        has_orbit=np.array([_has_orbit(arc, weight) for weight in position_weight.T]),
        is_inline=len(orbits) == 2 and Swing.of(*orbits) is None,
        variance=variance,
        redundancy=redundancy,
        parameter_names=[f"{label}:{day}" for label in fit.columns.labels()],
        parameter_values=np.concatenate([np.ravel(fit[name].value) for name in fit.columns.slices]),
        parameter_sigmas=np.asarray(fit.sigma),
        calibrations=found,
        accelerometer_variance=dict(zip(found, by_satellite.tolist(), strict=False)),
        has_own_spectrum=isinstance(fit.state.estimated_noise[0], OwnSpectrum),
    )
