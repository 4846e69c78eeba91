"""Modeled surface forces in place of the accelerometers, with factors that each arc estimates."""

import dataclasses
import warnings
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs import Arc, gridding
from gracejax.arcs.gridded_force import ScaledAccelerations, series_unknown
from gracejax.dynamics.transition import state_of
from gracejax.errors import DataWarning
from gracejax.forces import Force, SampledAttitude, State, SurfaceModel
from gracejax.forces.surface import SURFACE_FORCES
from gracejax.frames import Environment, iso_time
from gracejax.frames.environment import Series
from gracejax.recovery.parameters import EMPIRICAL, empirical_acceleration, force_with
from gracejax.runtime.tracing import Traceable, as_values
from gracejax.sensors import Observations, SatelliteData
from gracejax.settings import RecoveryOptions
from gracejax.signal import Constant, Spline

_FACTOR_SIGMA = {"drag": 1.0, "solar_pressure": 0.2, "earth_radiation": 0.2}


@eqx.filter_jit
def _accelerations(forces: tuple[Force, ...], state: State) -> Float[Array, "force epoch 3"]:
    return jnp.stack([force.acceleration(state) for force in forces])


def modeled_forces(
    model: SurfaceModel,
    data: SatelliteData,
    orbit: Float[Series, "epoch 6"],
    attitude: Float[Traceable, "epoch 4"],
    environment: Environment,
) -> Float[Traceable, "3 epoch 3"]:
    """The inertial accelerations (m/s^2) from drag, solar pressure and Earth radiation.

    An observed orbit is close enough to the fitted one to serve for good.
    """
    time = np.asarray(environment.gps_time)
    track = state_of(orbit, environment)
    forces = model.forces(data.published_name, SampledAttitude(time, attitude), track)
    forces["drag"].check_span(*np.clip(data.orbit.start + data.orbit.offset[[0, -1]], time[0], time[-2]))
    return as_values(_accelerations(tuple(forces.values()), track))


def warn_of_nominal_attitudes(day: Observations) -> None:
    aim = gridding.nominal_aim(len(day.satellites))
    for data in day.satellites:
        if data.attitude is None:
            message = f"{iso_time(day.start)[:10]}: {data.name} has no SCA1B, so it is taken to point {aim}."
            warnings.warn(message, DataWarning, stacklevel=3)


def with_surface_forces(
    arc: Arc,
    day: Observations,
    model: SurfaceModel | Mapping[str, SurfaceModel],
    options: RecoveryOptions | None = None,
    *,
    drag_interval: float = 5400.0,
    model_error: float = 0.1,
) -> Arc:
    """The arc with the surface forces of `model`, which may differ by satellite. Use it in the `extend` of `recover`.

    Drag gets a factor that is linear between knots `drag_interval` seconds apart, and each radiation a
    constant one. Empirical accelerations get `model_error` times their usual prior sigmas; zero is none.
    """
    options = (options or RecoveryOptions()).for_satellites(len(arc.satellites))
    warn_of_nominal_attitudes(day)
    satellites = []
    others = gridding.partners([satellite.orbit for satellite in arc.satellites])
    for data, satellite, other in zip(day.satellites, arc.satellites, others, strict=True):
        own = model if isinstance(model, SurfaceModel) else model[data.name]
        attitude, _ = gridding.attitude_or_nominal(data.attitude, satellite.orbit, other)
        found = modeled_forces(own, data, satellite.orbit, attitude, arc.environment[arc.grid.inside])
        for name, modeled in zip(SURFACE_FORCES, found, strict=True):
            basis = Spline(1, drag_interval) if name == "drag" else Constant()
            excess = series_unknown(f"{satellite.name}:{name}", ["excess"], basis, _FACTOR_SIGMA[name])
            satellite = satellite.with_forces(ScaledAccelerations(excess, modeled[:, None], nominal=1.0))
        if model_error and force_with(satellite, EMPIRICAL) is None:
            satellite = satellite.with_forces(empirical_acceleration(satellite.name, options, model_error))
        satellites.append(satellite)
    return dataclasses.replace(arc, satellites=tuple(satellites))
