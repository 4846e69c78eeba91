"""Modeled surface forces in place of the accelerometers, with factors that each arc estimates."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.dynamics.transition import state_of
from gracejax.errors import DataWarning
from gracejax.forces import Force, SampledAttitude, State, SurfaceModel
from gracejax.forces.surface import SURFACE_FORCES
from gracejax.frames import Environment, iso_time
from gracejax.frames.environment import Series
from gracejax.recovery import grid, gridding
from gracejax.recovery.arc import Arc
from gracejax.recovery.parameters import ArcParameter, EmpiricalAcceleration
from gracejax.sensors import Observations, SatelliteData
from gracejax.settings import RecoveryOptions
from gracejax.signal import Constant, Spline

_FACTOR_SIGMA = {"drag": 1.0, "solar_pressure": 0.2, "earth_radiation": 0.2}


class ForceFactor(ArcParameter):
    """A given acceleration times one plus the parameter."""

    modeled: Float[Series, "epoch 3"]

    @property
    def components(self) -> tuple[str, ...]:
        return ("excess",)

    def acceleration(self, value: Float[Array, "epoch component"], state: State) -> Float[Array, "epoch 3"]:
        return (1 + value) * self.modeled


class Modeled(NamedTuple):
    """One satellite on the grid of a day."""

    attitude: Float[np.ndarray, "epoch 4"]
    oriented: gridding.Valid
    accelerations: Float[np.ndarray, "3 epoch 3"]
    """Inertial: drag, solar pressure and Earth radiation."""


@eqx.filter_jit
def _accelerations(forces: tuple[Force, ...], state: State) -> Float[Array, "force epoch 3"]:
    return jnp.stack([force.acceleration(state) for force in forces])


def modeled_forces(
    model: SurfaceModel,
    data: SatelliteData,
    orbit: Float[Series, "epoch 6"],
    other: Float[Series, "epoch 6"],
    environment: Environment,
) -> Modeled:
    """The forces along an observed orbit, which is close enough to the fitted one to serve for good."""
    nominal, time = gridding.nominal_attitude(orbit, other), np.asarray(environment.gps_time)
    if data.attitude is None:
        warnings.warn(
            f"{iso_time(time[0])[:10]}: {data.name} has no SCA1B, so it is taken to point at the other satellite.",
            DataWarning,
            stacklevel=2,
        )
        attitude, oriented = np.asarray(nominal), np.ones(len(time), bool)
    else:
        attitude, oriented = gridding.attitude_on_grid(data.attitude, nominal)
    track = state_of(orbit, environment)
    forces = model.forces(data.name, SampledAttitude(time, attitude), track)
    forces["drag"].check_span(*np.clip(data.orbit.start + data.orbit.offset[[0, -1]], time[0], time[-2]))
    return Modeled(attitude, oriented, np.asarray(_accelerations(tuple(forces.values()), track)))


def with_surface_forces(
    arc: Arc,
    day: Observations,
    model: SurfaceModel | Mapping[str, SurfaceModel],
    options: RecoveryOptions | None = None,
    *,
    drag_interval: float = 5400.0,
    model_error: float = 0.1,
) -> Arc:
    """For the `extend` of `recover`: adds the forces of `model`, which may differ by satellite.

    Drag gets a factor that is linear between knots `drag_interval` seconds apart, and each radiation a
    constant one. Empirical accelerations get `model_error` times their usual prior sigmas; zero is none.
    """
    options, satellites = options or RecoveryOptions(), []
    for data, satellite, other in zip(day.satellites, arc.satellites, arc.satellites[::-1], strict=True):
        own = model if isinstance(model, SurfaceModel) else model[data.name]
        found = modeled_forces(own, data, satellite.orbit, other.orbit, arc.environment[grid.INSIDE])
        parameters: list[ArcParameter] = [
            ForceFactor(
                name,
                Spline(1, drag_interval) if name == "drag" else Constant(),
                np.array(_FACTOR_SIGMA[name]),
                part,
            )
            for name, part in zip(SURFACE_FORCES, found.accelerations, strict=True)
        ]
        if model_error:
            spline = Spline(options.empirical_degree, options.empirical_interval)
            sigma = model_error * np.array(options.empirical_sigma)[:, None]
            parameters.append(EmpiricalAcceleration("empirical", spline, sigma))
        satellites.append(satellite.with_parameters(*parameters))
    return dataclasses.replace(arc, satellites=(satellites[0], satellites[1]))
