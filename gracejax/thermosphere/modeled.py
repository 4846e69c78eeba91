"""The surface forces and the air of a model, along a satellite's day."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.calibration.flight import Flight
from gracejax.dynamics.transition import state_of
from gracejax.errors import InputError
from gracejax.forces import Drag, Force, SampledAttitude, State, SurfaceModel
from gracejax.frames import iso_time
from gracejax.signal.grid import DAILY


class ModelAlongFlight(NamedTuple):
    """Inertial accelerations on the grid, and the density that gave that drag."""

    drag: Float[np.ndarray, "epoch 3"]
    solar_pressure: Float[np.ndarray, "epoch 3"]
    earth_radiation: Float[np.ndarray, "epoch 3"]
    density: Float[np.ndarray, " epoch"]

    @property
    def total(self) -> Float[np.ndarray, "epoch 3"]:
        return self.drag + self.solar_pressure + self.earth_radiation


@eqx.filter_jit
def _evaluate(drag: Drag, radiation: tuple[Force, ...], state: State) -> tuple[Array, ...]:
    return *(f.acceleration(state) for f in (drag, *radiation)), jnp.sum(
        drag.atmosphere(state).density, axis=1
    )


def modeled_along(flight: Flight, model: SurfaceModel) -> ModelAlongFlight:
    track, time = state_of(flight.orbit, flight.environment[DAILY.inside]), flight.start + DAILY.time
    drag, *radiation = model.forces(
        flight.published_name, SampledAttitude(time, flight.attitude), track
    ).values()
    assert isinstance(drag, Drag)
    drag.check_span(*time[flight.observed][[0, -1]])
    found = ModelAlongFlight(*map(np.asarray, _evaluate(drag, tuple(radiation), track)))
    if not (found.density[flight.observed] > 1e-25).all():
        raise InputError(
            f"{iso_time(flight.start)[:10]}: the model has no air along the orbit of {flight.name}. Give a low "
            "orbit, and a positive --density if any."
        )
    return found
