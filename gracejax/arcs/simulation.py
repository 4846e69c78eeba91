"""Readings of any sensor, simulated by the same object that is then fitted to them."""

import dataclasses
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from gracejax.arcs.arc import Arc, Measurement
from gracejax.arcs.measuring import readings_along
from gracejax.errors import InputError
from gracejax.estimation import with_values
from gracejax.forces import Force
from gracejax.runtime.tracing import as_values
from gracejax.sensors import Sensor


def simulate(
    arc: Arc,
    sensor: Sensor,
    time: Float[ArrayLike, " reading"] | Sequence[float],
    key: PRNGKeyArray | None = None,
    *,
    truth: Mapping[str, ArrayLike | Sequence[float]] | None = None,
    forces: Sequence[Force] = (),
    given: Mapping[str, ArrayLike] | None = None,
) -> Arc:
    """The arc with the sensor's readings along its satellites' orbits, `time` seconds after its start.

    Noise is drawn with `key`, and left out without one. `truth` gives the true values of the sensor's unknowns
    by name; the others are as a priori. A sensor that senses gravity needs the true `forces`. `given` is as for
    `Arc.with_measurement`.
    """
    if sensor.senses_gravity and not forces:
        raise InputError(f"{type(sensor).__name__} senses gravity. Give the true `forces`.")
    if strange := set(sensor.satellites) - set(arc.names):
        raise InputError(
            f"The sensor names the satellite {min(strange)}, but the arc has {', '.join(arc.names)}."
        )
    true_sensor, true_forces = with_values(sensor, truth), with_values(tuple(forces))
    blank = arc.with_measurement(true_sensor, time, np.zeros(np.shape(time)[:1]), given=given).measurements[
        -1
    ]
    readings = as_values(_readings(dataclasses.replace(arc, measurements=()), blank, true_forces, key))
    return arc.with_measurement(sensor, time, readings[np.flatnonzero(blank.weight)], given=given)


@eqx.filter_jit
def _readings(
    arc: Arc, blank: Measurement, forces: tuple[Force, ...], key: PRNGKeyArray | None
) -> Float[Array, "epoch *channel"]:
    readings = readings_along(arc, blank, blank.sensor, forces, [each.orbit for each in arc.satellites])
    if key is None:
        return readings
    noise, shape = blank.sensor.noise, (len(readings), readings.size // len(readings))
    if blank.time is None or blank.spacing:
        errors = noise.draw(key, *shape, arc.spacing(blank).step)
    else:
        recursion = noise.recursion_at(blank.weight, blank.time)
        assert recursion is not None
        errors = recursion.colored(jax.random.normal(key, shape))
    return readings + errors.reshape(readings.shape)
