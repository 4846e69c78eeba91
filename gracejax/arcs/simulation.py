"""Readings of any sensor, simulated by the same object that is then fitted to them."""

from collections.abc import Mapping, Sequence

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.arcs.arc import Arc
from gracejax.arcs.measuring import measured, satellite_states, seen_by
from gracejax.errors import InputError
from gracejax.estimation import with_values
from gracejax.forces import Force
from gracejax.sensors import Sensor


def simulate(
    arc: Arc,
    sensor: Sensor,
    time: Float[ArrayLike, " reading"] | Sequence[float],
    key: PRNGKeyArray | None = None,
    *,
    truth: Mapping[str, ArrayLike | Sequence[float]] | None = None,
    forces: Sequence[Force] = (),
) -> Arc:
    """The arc with the sensor's readings along its satellites' orbits, `time` seconds after its start.

    Noise is drawn with `key`, and left out without one. `truth` gives the true values of the sensor's unknowns
    by name; the others are as a priori. A sensor that senses gravity needs the true `forces`.
    """
    if sensor.senses_gravity and not forces:
        raise InputError(f"{type(sensor).__name__} senses gravity. Give the true `forces`.")
    if strange := set(sensor.satellites) - set(arc.names):
        raise InputError(
            f"The sensor names the satellite {min(strange)}, but the arc has {', '.join(arc.names)}."
        )
    places, count = arc.places(time)
    true_sensor, true_forces = with_values(sensor, truth), with_values(tuple(forces))
    readings = _readings(arc, true_sensor, true_forces, arc.steps // count, key)
    return arc.with_measurement(sensor, time, readings[places])


@eqx.filter_jit
def _readings(
    arc: Arc, sensor: Sensor, forces: tuple[Force, ...], stride: int, key: PRNGKeyArray | None
) -> Float[Array, "epoch *channel"]:
    states = satellite_states(arc, [satellite.orbit for satellite in arc.satellites])
    readings = measured(sensor, seen_by(sensor, states, slice(0, -1, stride), forces))
    if key is None:
        return readings
    noise = sensor.noise.draw(key, len(readings), readings.size // len(readings), stride * arc.grid.step)
    return readings + noise.reshape(readings.shape)
