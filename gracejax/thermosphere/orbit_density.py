"""Neutral density from an orbit alone.

The logarithm of the density over a model's is a constant, a slow and a fast spline, and terms once and twice a
revolution. Factors of the radiation and small accelerations on all axes take up the errors of the other forces.
"""

import dataclasses
import warnings

import jax
import numpy as np
from jaxtyping import Float

from gracejax.calibration.flight import Flight
from gracejax.calibration.flight_fit import STATE, FlightFit, Term
from gracejax.calibration.position_fit import NoiseModel
from gracejax.errors import DataWarning, InputError
from gracejax.forces import SurfaceModel
from gracejax.frames import iso_time
from gracejax.recovery import grid
from gracejax.settings.thermosphere import DensityOptions
from gracejax.signal import Spline
from gracejax.thermosphere.density import Density, Ratio, density_of, modeled_along
from gracejax.thermosphere.geometry import orbit_axes, sun_angles

_POSITION_STEP = 30  # s
_SLOW, _PERIODIC, _EMPIRICAL = 10800.0, 43200.0, 1800.0  # s between knots
_LOG_SIGMA, _FAST_SIGMA, _RADIATION_SIGMA, _EMPIRICAL_SIGMA = 0.3, 0.1, 0.2, 1e-8
_FAST_GROUP, _IN_PLANE_GROUP, _CROSS_GROUP = 1, 2, 3
_LEAST = NoiseModel(0.01, factors=(0.25, 0.01, 0.01))
_ITERATIONS, _SETTLED = 10, 0.1  # a step of the logarithm, of which a twentieth is left
_LEAST_RATIO, _POOR_FIT = 1e-3, 0.3
_spline = jax.jit(Spline.__call__)


def _knots(interval: float) -> Float[np.ndarray, "epoch function"]:
    return np.asarray(_spline(Spline(1, interval), grid.TIME))


def density_from_orbit(
    flight: Flight, model: SurfaceModel | None = None, options: DensityOptions | None = None
) -> Density:
    """From the positions. Features shorter than about half a revolution are the model's, and its sigma says so."""
    options, modeled = options or DensityOptions(), modeled_along(flight, model or SurfaceModel())
    date, one = iso_time(flight.start)[:10], np.ones((len(grid.TIME), 1))
    angle, _ = sun_angles(flight.orbit, np.asarray(flight.environment.bodies["sun"])[grid.INSIDE])
    waves = [wave(k * angle)[:, None] * _knots(_PERIODIC) for k in (1, 2) for wave in (np.cos, np.sin)]
    shapes = (
        (one, np.inf, 0),
        (np.hstack([_knots(_SLOW), *waves]), _LOG_SIGMA, 0),
        (_knots(options.density_interval), _FAST_SIGMA, _FAST_GROUP),
    )
    basis = np.hstack([shape for shape, _, _ in shapes])
    others = [
        Term(force, one, _RADIATION_SIGMA, 1.0) for force in (modeled.solar_pressure, modeled.earth_radiation)
    ]
    others += [
        Term(axis, _knots(_EMPIRICAL), _EMPIRICAL_SIGMA, group=group)
        for axis, group in zip(
            orbit_axes(flight.orbit), (_IN_PLANE_GROUP, _CROSS_GROUP, _IN_PLANE_GROUP), strict=True
        )
    ]
    usable = np.zeros(len(grid.TIME), bool)
    usable[flight.epochs[np.unique(grid.TIME[flight.epochs] // _POSITION_STEP, return_index=True)[1]]] = True
    fitter = FlightFit(flight, usable, dataclasses.replace(_LEAST, factors=(1.0, 1.0, 1.0)), _LEAST)

    point, own = np.zeros(basis.shape[1]), slice(STATE, STATE + basis.shape[1])
    for _ in range(_ITERATIONS):
        drag = modeled.drag * np.exp(basis @ point)[:, None]
        terms = [Term(drag, shape, sigma, group=group) for shape, sigma, group in shapes]
        fit = fitter(terms + others, drag * (1 - basis @ point)[:, None])
        step = fit.values[own] - point
        change = (basis @ step)[flight.spanned]
        if settled := np.abs(change).max() < _SETTLED:
            point += step
            break
        # The linear solution multiplies the drag by 1 + change, however far off the model's level is.
        level = 1 + change.mean()
        step[0] -= change.mean()
        point += step / max(level, np.abs(change - change.mean()).max(), 1)
        point[0] += np.log(max(level, 0.05))
        if point[0] < np.log(_LEAST_RATIO):
            break
    value, root = np.exp(basis @ point), basis @ fit.root[own]
    if not (settled and np.linalg.norm(root[flight.spanned].mean(axis=0)) < 0.5):
        raise InputError(
            f"{date}: the orbit of {flight.name} shows no drag that a density explains. Give a low orbit and its "
            "background models, and leave out any maneuver with --start or --end."
        )
    rms = float(np.sqrt(np.mean(fit.residual_rms**2)))
    if rms > _POOR_FIT or fit.noise.factors[_IN_PLANE_GROUP - 1] > 1e3:
        warnings.warn(
            f"{date}: the forces fit the orbit of {flight.name} poorly, so its density is poor too. Check the "
            "reference field and the background models, and look for a maneuver.",
            DataWarning,
            stacklevel=2,
        )
    zero = np.zeros(len(value))
    ratio = Ratio(value, value[:, None] * root, zero, zero)
    return density_of(flight, modeled.density, ratio, flight.observed, zero > 0, rms, options)
