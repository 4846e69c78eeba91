"""What sensors read along given orbits, and their partials by the states and by their unknowns."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.binding import evaluate, partials
from gracejax.arcs.resampling import Resampling
from gracejax.dynamics.defects import time_derivative
from gracejax.dynamics.transition import central_gradient, force_jacobian
from gracejax.errors import InputError
from gracejax.forces import Force, State
from gracejax.frames import Environment, quaternion
from gracejax.frames.environment import Series
from gracejax.sensors import SatelliteState, Sensor
from gracejax.signal.between import Between

LONGEST_INTERPOLATED = 2  # steps of the grid
_LEAST_KINK = 1e-5  # m and m/s; the seventh differences of an orbit without a burn are smaller


def is_compressible(arc: Arc, measurement: Measurement) -> bool:
    """Whether a measurement's equations may be compressed to the frequencies that gravity reaches."""
    plain = arc.stride(measurement) == measurement.channels == 1 and measurement.whitening is None
    plain &= measurement.time is None
    return plain and measurement.sensor.is_band_limited and not measurement.sensor.senses_gravity


def is_interpolated(arc: Arc, measurement: Measurement) -> bool:
    """Whether it is so dense that its partials by the field come from the coarse grid of another measurement."""
    sensor = measurement.sensor
    is_dense = arc.stride(measurement) <= LONGEST_INTERPOLATED and not is_compressible(arc, measurement)
    is_dense &= measurement.time is None
    has_coarse_grid = any(is_compressible(arc, other) for other in arc.measurements)
    return is_dense and has_coarse_grid and sensor.is_band_limited and not sensor.senses_gravity


def is_on_coarse_grid(arc: Arc, measurement: Measurement) -> bool:
    """Whether its partials by the field may be made at the epochs of a coarse grid, rather than at its own."""
    return (
        is_compressible(arc, measurement) or is_interpolated(arc, measurement) or measurement.time is not None
    )


def satellite_states(arc: Arc, orbits: Sequence[Series]) -> dict[str, SatelliteState]:
    """The satellites' states by name, at all epochs of the orbits, which may reach beyond the arc by its margin."""
    margin = (len(orbits[0]) - arc.steps - 1) // 2
    environment, states = arc.environment if margin else arc.environment[arc.grid.inside], {}
    for satellite, orbit in zip(arc.satellites, map(jnp.asarray, orbits), strict=True):
        further: dict[str, Series] = {}
        if satellite.attitude is not None:
            attitude = quaternion.continuous(satellite.attitude)
            series = {"attitude": attitude, "attitude_rate": time_derivative(attitude, arc.grid.step)}
            further = {
                name: jnp.pad(part, ((margin, margin), (0, 0)), "edge") for name, part in series.items()
            }
        acceleration = time_derivative(orbit[:, 3:], arc.grid.step)
        states[satellite.name] = SatelliteState(
            orbit[:, :3], orbit[:, 3:], acceleration, environment, further
        )
    return states


def reading_epochs(
    arc: Arc, measurement: Measurement, orbits: Sequence[Float[Series, "epoch 6"]], margin: int = 0
) -> slice | Between:
    """Where the readings lie in series that have a `margin`. Own epochs avoid the kinks of burns in the `orbits`."""
    if measurement.time is None:
        return slice(margin, margin + arc.steps, arc.stride(measurement))
    states = jnp.concatenate(
        [orbits[arc.names.index(name)] for name in measurement.sensor.satellites], axis=1
    )
    between = Between.smoothest(measurement.time / arc.grid.step, states, _LEAST_KINK)
    return Between(between.first + margin, between.weights)


def at_epochs(states: Any, epochs: Any) -> Any:
    """Series at some of their epochs, or `Between` them."""
    if not isinstance(epochs, Between):
        return jax.tree.map(lambda series: series[epochs], states)
    return jax.tree.map(
        lambda part: part.between(epochs) if isinstance(part, Environment) else epochs.of_large(part),
        states,
        is_leaf=lambda part: isinstance(part, Environment),
    )


def _gradient(forces: Sequence[Force], state: SatelliteState) -> Float[Array, "epoch 3 3"]:
    return force_jacobian(forces, State(state.position, state.velocity, state.environment))[..., :3]


def _with_gradient(state: SatelliteState, gradient: Series) -> SatelliteState:
    return dataclasses.replace(state, further=state.further | {"gravity_gradient": gradient})


def seen_by(
    sensor: Sensor,
    states: dict[str, SatelliteState],
    epochs: Any,
    forces: Sequence[Force],
    given: dict[str, Series] | None = None,
) -> list[SatelliteState]:
    """The arguments of the sensor's `measure` at these epochs, under the `forces` on all satellites."""
    seen = [at_epochs(states[name], epochs) for name in sensor.satellites]
    seen = [dataclasses.replace(state, further=state.further | (given or {})) for state in seen]
    return [
        _with_gradient(state, _gradient(forces, state)) if sensor.senses_gravity else state for state in seen
    ]


def measured(sensor: Sensor, seen: Sequence[SatelliteState]) -> Float[Array, "epoch *channel"]:
    """The readings of a sensor whose unknowns are bound."""
    readings = jnp.asarray(evaluate(sensor, type(sensor).measure, *seen))
    if readings.shape[:1] != seen[0].position.shape[:1]:
        raise InputError(
            f"{type(sensor).__name__}.measure returns the shape {readings.shape} for {len(seen[0].position)} "
            "epochs. Return one row for each epoch."
        )
    return readings


def _by_channel(sensor: Sensor, seen: Sequence[SatelliteState]) -> Float[Array, "epoch channel"]:
    return measured(sensor, seen).reshape(len(seen[0].position), -1)


def misfit(measurement: Measurement, readings: Array) -> Float[Array, "epoch channel"]:
    """Observed less computed; zero in gaps, where neither need be finite."""
    if readings.shape != measurement.values.shape:
        raise InputError(
            f"The values of {measurement.key} have the shape {measurement.values.shape[1:]} at each epoch, but "
            f"its sensor gives {readings.shape[1:]}."
        )
    return _outside_gaps(measurement, (measurement.values - readings).reshape(len(readings), -1))


def _outside_gaps(measurement: Measurement, series: Series) -> Array:
    return jnp.where(jnp.expand_dims(measurement.weight > 0, range(1, series.ndim)), series, 0)


def _shifted(state: SatelliteState, shift: Float[Array, "6"]) -> SatelliteState:
    """A state, shifted. Its acceleration and gravity gradient follow as a point mass's do, which is right to 1 %."""
    position, gradient = state.position + shift[:3], central_gradient(state.position)
    moved = SatelliteState(
        position,
        state.velocity + shift[3:],
        state.acceleration + gradient @ shift[:3],
        state.environment,
        state.further,
    )
    if "gravity_gradient" not in state.further:
        return moved
    return _with_gradient(moved, state.gravity_gradient + (central_gradient(position) - gradient))


def state_partials(
    sensor: Sensor, seen: Sequence[SatelliteState]
) -> Float[Array, "epoch channel satellite 6"]:
    """The partials of the readings by the state of each of the sensor's satellites."""
    return jax.jacfwd(lambda shifts: _by_channel(sensor, list(map(_shifted, seen, shifts))))(
        jnp.zeros((len(seen), 6))
    )


def _gradient_partials(
    sensor: Sensor, seen: Sequence[SatelliteState]
) -> Float[Array, "epoch channel satellite 3 3"]:
    def shifted(shifts: Array) -> Array:
        moved = [_with_gradient(s, s.gravity_gradient + shift) for s, shift in zip(seen, shifts, strict=True)]
        return _by_channel(sensor, moved)

    return jax.jacfwd(shifted)(jnp.zeros((len(seen), 3, 3)))


class LinearMeasurement(NamedTuple):
    """A measurement near the current orbits and estimates."""

    residual: Float[Array, "epoch channel"]
    """Observed less computed, along the orbits that satisfy the equations of motion."""
    by_state: Float[Array, "_epoch _carrier satellite 6"]
    """The partials by the states at the measurement's epochs; if it is on a coarse grid, at all extended epochs.

    If the measurement `follows_states`, they are those of the states themselves.
    """
    by_gradient: Float[Array, "epoch channel satellite 3 3"] | None
    """The partials by the gravity gradient, if the sensor senses gravity."""
    by_unknown: Float[Array, "epoch channel column"]
    """The partials at fixed states: by the sensor's unknowns, then by those of the forces that it senses."""
    resampling: Resampling | None
    """What takes partials from the grid to the measurement's own epochs, if it has such."""


@eqx.filter_jit
def linear_measurements(
    arc: Arc,
    sensors: Sequence[Sensor],
    forces: tuple[Force, ...],
    orbits: Sequence[Float[Series, "extended 6"]],
    corrections: Sequence[Float[Series, "epoch 6"]],
) -> list[LinearMeasurement]:
    """The arc's measurements, linearized for its bound `sensors` and the bound `forces` on all satellites."""
    states = satellite_states(arc, orbits)
    correction = dict(zip(arc.names, corrections, strict=True))
    corrected = [orbit[arc.grid.inside] + own for orbit, own in zip(orbits, corrections, strict=True)]

    def linearized(measurement: Measurement, sensor: Sensor) -> LinearMeasurement:
        epochs = reading_epochs(arc, measurement, corrected, arc.grid.margin)
        seen = seen_by(sensor, states, epochs, forces, measurement.given)
        environment, residual = seen[0].environment, misfit(measurement, measured(sensor, seen))
        if is_on_coarse_grid(arc, measurement) and not measurement.follows_states:
            by_state = state_partials(sensor, seen_by(sensor, states, slice(None), forces))
            at_readings = at_epochs(by_state, epochs)
        else:
            by_state = at_readings = _outside_gaps(measurement, state_partials(sensor, seen))
        shift = jnp.stack([correction[name] for name in sensor.satellites], axis=1)
        shift = at_epochs(shift, reading_epochs(arc, measurement, corrected))
        residual -= jnp.sum(at_readings * shift[:, None], axis=(2, 3))

        resampling = None
        if measurement.time is not None:
            mixing = at_readings.reshape(*residual.shape, -1) if measurement.follows_states else None
            first = epochs.first - arc.grid.margin  # type: ignore[union-attr]
            resampling = Resampling(measurement.time, first, mixing, arc.grid)
        if measurement.follows_states:
            identity = np.eye(6 * len(seen)).reshape(-1, len(seen), 6)
            by_state = jnp.broadcast_to(identity, (len(orbits[0]), *identity.shape))

        factors, by_gradient = partials(lambda model: _by_channel(model, seen), sensor, environment), None
        if sensor.senses_gravity:
            by_gradient = _outside_gaps(measurement, _gradient_partials(sensor, seen))

            def sensed(force: Force) -> Array:
                return jnp.einsum(
                    "ecsij,seij->ec", by_gradient, jnp.stack([_gradient([force], s) for s in seen])
                )

            factors += [pair for force in forces for pair in partials(sensed, force, environment)]
        columns = [(a[..., None] * b[:, None, None]).reshape(*residual.shape, -1) for a, b in factors]
        by_unknown = jnp.concatenate([jnp.zeros((*residual.shape, 0)), *columns], axis=-1)
        by_unknown = _outside_gaps(measurement, by_unknown)
        return LinearMeasurement(residual, by_state, by_gradient, by_unknown, resampling)

    return list(map(linearized, arc.measurements, sensors))


@eqx.filter_jit
def residuals_along(
    arc: Arc, sensors: Sequence[Sensor], forces: tuple[Force, ...], orbits: Sequence[Float[Series, "epoch 6"]]
) -> list[Float[Array, "_epoch _channel"]]:
    """Observed less computed for each measurement, by the full model at the full rate."""
    return [
        misfit(measurement, readings_along(arc, measurement, sensor, forces, orbits))
        for measurement, sensor in zip(arc.measurements, sensors, strict=True)
    ]


def readings_along(
    arc: Arc,
    measurement: Measurement,
    sensor: Sensor,
    forces: tuple[Force, ...],
    orbits: Sequence[Float[Series, "epoch 6"]],
) -> Float[Array, "_epoch *channel"]:
    """What a sensor without unknowns reads at the epochs of a measurement."""
    epochs = reading_epochs(arc, measurement, orbits)
    return measured(sensor, seen_by(sensor, satellite_states(arc, orbits), epochs, forces, measurement.given))
