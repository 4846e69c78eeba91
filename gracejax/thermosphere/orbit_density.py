"""Neutral density from an orbit alone.

The logarithm of the density over a model's is a constant, a slow and a fast spline, and terms once and twice a
revolution. Factors of the radiation and small accelerations on all axes take up the errors of the other forces.
"""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs.gridded_force import ScaledAccelerations
from gracejax.calibration.flight import Flight
from gracejax.calibration.flight_fit import FlightFit, fit_flight, prior_group
from gracejax.errors import DataWarning, InputError
from gracejax.estimation import Unknown
from gracejax.forces import State, SurfaceModel
from gracejax.forces.force import Perturbation
from gracejax.frames import iso_time
from gracejax.frames.environment import Series
from gracejax.settings.thermosphere import DensityOptions
from gracejax.signal import Constant, Spline
from gracejax.signal.grid import DAILY
from gracejax.thermosphere.density import Density, Ratio, density_of
from gracejax.thermosphere.geometry import orbit_axes, sun_angles
from gracejax.thermosphere.modeled import modeled_along

_POSITION_STEP = 30  # s
_SLOW, _PERIODIC, _EMPIRICAL = 10800.0, 43200.0, 1800.0  # s between knots
_LOG_SIGMA, _FAST_SIGMA, _RADIATION_SIGMA, _EMPIRICAL_SIGMA = 0.3, 0.1, 0.2, 1e-8
_IN_PLANE, _ACROSS_PLANE = "empirical_in_plane", "empirical_across_plane"
_LEAST_RATIO, _POOR_FIT = 1e-3, 0.3
_spline = jax.jit(Spline.__call__)


def _knots(interval: float) -> Float[np.ndarray, "epoch function"]:
    return np.asarray(_spline(Spline(1, interval), DAILY.time))


class _ScaledDrag(Perturbation):
    """The model's drag on the grid of a day, times `level * exp(slow + fast)`.

    The level stands outside the exponential, so that one step finds it however far off the model is.
    """

    modeled: Float[Series, "epoch 3"]
    shapes: Float[Series, "epoch function"]
    level: Any
    """This and the coefficients of the slow and the fast shapes are unknowns."""
    slow: Any
    fast: Any

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        logarithm = self.shapes @ jnp.concatenate([self.slow, self.fast])
        return (jnp.exp(logarithm) * self.level)[:, None] * self.modeled


def density_from_orbit(
    flight: Flight, model: SurfaceModel | None = None, options: DensityOptions | None = None
) -> Density:
    """Derive the air's density from a satellite's positions alone.

    Features shorter than about half a revolution are those of the model's air, and the sigma allows for that.
    """
    options, modeled = options or DensityOptions(), modeled_along(flight, model or SurfaceModel())
    date = iso_time(flight.start)[:10]
    angle, _ = sun_angles(flight.orbit, np.asarray(flight.environment.bodies["sun"])[DAILY.inside])
    waves = [wave(k * angle)[:, None] * _knots(_PERIODIC) for k in (1, 2) for wave in (np.cos, np.sin)]
    slow, fast = np.hstack([_knots(_SLOW), *waves]), _knots(options.density_interval)
    shapes, axes = np.hstack([slow, fast]), orbit_axes(flight.orbit).swapaxes(0, 1)
    radiation = np.stack([modeled.solar_pressure, modeled.earth_radiation], axis=1)
    others = [ScaledAccelerations.of("radiation", Constant(), _RADIATION_SIGMA, radiation, nominal=1.0)]
    others += [
        ScaledAccelerations.of(
            name,
            Spline(1, _EMPIRICAL),
            _EMPIRICAL_SIGMA,
            axes[:, own],
            prior_group(name, least=0.01),
        )
        for name, own in ((_IN_PLANE, [0, 2]), (_ACROSS_PLANE, [1]))
    ]
    usable = np.zeros(DAILY.epochs, bool)
    usable[flight.epochs[np.unique(DAILY.time[flight.epochs] // _POSITION_STEP, return_index=True)[1]]] = True

    def fitted(level: float, **more: int) -> FlightFit:
        group = prior_group("fast", least=0.25)
        drag = _ScaledDrag(
            modeled.drag,
            shapes,
            Unknown("level", level, per_arc=True),
            Unknown("slow", np.zeros(slow.shape[1]), _LOG_SIGMA, per_arc=True),
            Unknown("fast", np.zeros(fast.shape[1]), _FAST_SIGMA, per_arc=True, variance=group),
        )
        return fit_flight(flight, usable, [*others, drag], **more)

    no_drag = InputError(
        f"{date}: the orbit of {flight.name} shows no drag that a density explains. Give a low orbit and its "
        "background models, and leave out any maneuver with --start or --end."
    )
    # The priors of the logarithm count relative to the level, so a first, linear step finds that.
    first = fitted(1.0, iterations=1).joint("level", "slow", "fast")[0]
    if not (level := first[0] + np.mean(shapes[flight.spanned] @ first[1:])) > _LEAST_RATIO:
        raise no_drag
    fit = fitted(level)
    values, root = fit.joint("level", "slow", "fast")
    value, root = values[0] * np.exp(shapes @ values[1:]), root[0] / values[0] + shapes @ root[1:]
    if not (values[0] > _LEAST_RATIO and np.linalg.norm(root[flight.spanned].mean(axis=0)) < 0.5):
        raise no_drag
    rms = float(np.sqrt(np.mean(fit.residual_rms**2)))
    if rms > _POOR_FIT or fit.noise(_IN_PLANE).factors[0] > 1e3:
        warnings.warn(
            f"{date}: the forces fit the orbit of {flight.name} poorly, so its density is poor too. Check the "
            "reference field and the background models, and look for a maneuver.",
            DataWarning,
            stacklevel=2,
        )
    zero = np.zeros(len(value))
    ratio = Ratio(value, value[:, None] * root, zero, zero)
    return density_of(flight, modeled.density, ratio, flight.observed, zero > 0, rms, options)
