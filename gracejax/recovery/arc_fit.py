"""What a step of the solution does to one arc: its new orbit, residuals, outlier weights and calibration."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.estimation import modified_huber_weights
from gracejax.estimation.robust import robust_scale
from gracejax.frames import iso_time
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField
from gracejax.recovery import grid
from gracejax.recovery.arc import Arc, SatelliteArc
from gracejax.recovery.linearization import LinearOrbit, advance
from gracejax.recovery.parameters import AccelerometerScale
from gracejax.recovery.solution import BIAS_TIME, Calibration, DayFit
from gracejax.sensors import range_rate, scale_matrix

_SAME_PERTURBATIONS = 0.3  # metres; over that, tides and third bodies change by under 1e-13 m/s^2
_range_rate = jax.jit(range_rate)


def stepped(
    arc: Arc, orbits: Sequence[LinearOrbit], own: Float[np.ndarray, " own"], change: GravityField
) -> Arc:
    """The arc after a step of its own parameters and a change of the field."""
    satellites, moved = [], []
    for satellite, linear, step in zip(arc.satellites, orbits, arc.by_satellite(own), strict=True):
        orbit, values = jax.device_get(advance(satellite, linear, arc.environment, arc.active, step, change))
        moved.append(np.abs(orbit - satellite.orbit)[:, :3].max())
        satellites.append(dataclasses.replace(satellite, orbit=orbit, values=values))
    farthest = float(np.max(moved))
    kept = tuple(linear.perturbation if farthest < _SAME_PERTURBATIONS else None for linear in orbits)
    return dataclasses.replace(
        arc, satellites=(satellites[0], satellites[1]), moved=farthest, perturbations=kept
    )


def residuals(arc: Arc) -> tuple[Float[np.ndarray, " step"], Float[np.ndarray, "position 2 3"]]:
    """Observed less computed range rates and positions; zero in gaps."""
    states = np.stack([satellite.orbit[:-1] for satellite in arc.satellites])
    rate = arc.range_rate - np.asarray(_range_rate(states))
    positions = arc.positions - states[:, :: arc.position_stride, :3].swapaxes(0, 1)
    return np.where(arc.range_rate_weight > 0, rate, 0), np.where(
        arc.position_weight[..., None] > 0, positions, 0
    )


@jax.jit
def _outlier_weights(residual: Array, valid: Array, least_sigma: float, threshold: float) -> Array:
    sigma = jnp.maximum(robust_scale(residual, valid), least_sigma)
    return jnp.where(valid, jnp.maximum(modified_huber_weights(residual / sigma, threshold), 1e-30), 0)


def reweighted(arc: Arc, least_rate_sigma: float, least_position_sigma: float, threshold: float) -> Arc:
    """With outliers down-weighted: range rates against their segment's scatter, positions against the day's."""
    rate, positions = residuals(arc)
    ranged = arc.range_rate_weight.reshape(grid.SEGMENTS, -1) > 0
    rate_weight = _outlier_weights(rate.reshape(ranged.shape), ranged, least_rate_sigma, threshold)
    positioned = np.broadcast_to(arc.position_weight.T[:, None] > 0, (2, 3, len(positions)))
    position_weight = _outlier_weights(
        positions.transpose(1, 2, 0), positioned, least_position_sigma, threshold
    )
    return dataclasses.replace(
        arc,
        range_rate_weight=np.asarray(rate_weight).ravel(),
        position_weight=np.asarray(position_weight).min(axis=1).T,
    )


@eqx.filter_jit
def _calibration(satellite: SatelliteArc, root: Float[Series, "own column"]) -> tuple[Array, ...] | None:
    names = [parameter.name for parameter in satellite.parameters]
    scaled = [
        i for i, parameter in enumerate(satellite.parameters) if isinstance(parameter, AccelerometerScale)
    ]
    if not scaled:
        return None
    s, b = scaled[0], names.index("accelerometer_bias")
    instrument = satellite.parameters[s]
    assert isinstance(instrument, AccelerometerScale)

    def calibration(values: tuple[Series, ...]) -> tuple[Array, Array]:
        scale = scale_matrix(values[s][:, 0]) + instrument.nominal
        return scale, satellite.parameters[b].basis(BIAS_TIME) @ values[b].T - scale @ instrument.mean

    (scale, bias), linear = jax.linearize(calibration, satellite.values)
    scale_sigma, bias_sigma = (
        jnp.linalg.norm(part, axis=0) for part in jax.vmap(linear, -1)(satellite.split(root))
    )
    return scale, scale_sigma, bias, bias_sigma


def day_fit(
    arc: Arc, root: Float[np.ndarray, "own column"], variance: np.ndarray, redundancy: np.ndarray
) -> DayFit:
    """The results of a fitted arc; `root` is a square root of the covariance of its own parameters."""
    calibrations = {}
    for name, satellite, part in zip(arc.names, arc.satellites, arc.by_satellite(root), strict=True):
        if (found := _calibration(satellite, part)) is not None:
            calibrations[name] = Calibration(*jax.device_get(found))
    values = [
        part.ravel() for satellite in arc.satellites for part in (satellite.orbit[0], *satellite.values)
    ]
    rate, positions = residuals(arc)
    return DayFit(
        start=arc.start,
        satellites=arc.names,
        non_gravitational=arc.non_gravitational,
        range_rate_residual=rate,
        range_rate_weight=arc.range_rate_weight,
        position_residual=positions,
        position_weight=arc.position_weight,
        variance=variance,
        redundancy=redundancy,
        parameter_names=own_names(arc),
        parameter_values=np.concatenate(values),
        parameter_sigmas=np.linalg.norm(root, axis=1),
        calibrations=calibrations,
    )


def own_names(arc: Arc) -> list[str]:
    """satellite:type.component:basis[function]:day for each of the arc's own parameters."""
    day = iso_time(arc.start)[:10]
    return [
        f"{name}:{label}:{day}"
        for name, satellite in zip(arc.names, arc.satellites, strict=True)
        for label in satellite.labels()
    ]
