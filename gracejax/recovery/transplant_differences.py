"""What a transplant's receiver feels beyond the donor, since its plates meet the air and the light at other angles.

That is about a hundredth of the surface forces. It repeats with each revolution, as the pull of a zonal harmonic does,
so it neither averages out nor shows in the residuals.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs import gridding
from gracejax.arcs.gridded_day import GriddedSatellite
from gracejax.arcs.gridded_force import GriddedForce, ScaledAccelerations, series_unknown
from gracejax.forces import SurfaceModel
from gracejax.forces.surface import SURFACE_FORCES
from gracejax.frames.environment import Series
from gracejax.frames.satellite import unit
from gracejax.recovery.surface_forces import modeled_forces
from gracejax.recovery.transplanted import TRANSPLANT, shifted
from gracejax.runtime.tracing import Traceable, as_values
from gracejax.sensors import Observations
from gracejax.signal import Constant
from gracejax.signal.grid import DAILY

_MODELED = (*SURFACE_FORCES, "jitter")
# The waves that no model holds: their direction (along the track, across it, radial), and their cycles in a revolution.
_DIRECTION, _CYCLES = np.array([(axis, k + 1) for axis, most in enumerate((12, 2, 4)) for k in range(most)]).T
_WAVE_SIGMA = 0.01  # of the donor's force along the track at one cycle, and falling as those of a step do


@eqx.filter_jit
def _difference(
    ours: Float[Series, "2 force epoch 3"],
    theirs: Float[Series, "2 force epoch 3"],
    lead: Float[Series, " epoch"],
) -> Float[Array, "epoch _modeled 3"]:
    """From each force at the nominal and the measured attitude: its part in the first, and all that the second adds."""
    both = jnp.moveaxis(ours, 2, 0) - shifted(jnp.moveaxis(theirs, 2, 0), lead)
    return jnp.concatenate([both[:, 0], (both[:, 1] - both[:, 0]).sum(axis=1, keepdims=True)], axis=1)


@eqx.filter_jit
def _waves(
    orbit: Float[Series, "epoch 6"], readings: Float[Series, " epoch"], known: gridding.Valid
) -> Float[Array, "epoch wave 3"]:
    """The cosines and then the sines of the argument of latitude, as large as the readings vary."""
    up, forward = unit(orbit[:, :3]), unit(orbit[:, 3:])
    angle = jnp.arctan2(up[:, 2], forward[:, 2])[:, None, None] * _CYCLES[:, None]
    directions = (
        jnp.std(readings, where=known)
        * jnp.stack([forward, jnp.cross(forward, up), up], axis=1)[:, _DIRECTION]
    )
    return jnp.concatenate([jnp.cos(angle) * directions, jnp.sin(angle) * directions], axis=1)


def waves(
    receiver: GriddedSatellite, readings: Float[Series, "epoch 3"], known: gridding.Valid
) -> ScaledAccelerations:
    """The errors of any model of these differences, which all days share. Their size follows the `known` readings."""
    kinds = zip(_DIRECTION, _CYCLES, strict=True)
    names = [f"{kind}{k}_{'xyz'[axis]}" for kind, (axis, k) in itertools.product(("cos", "sin"), kinds)]
    sigma = np.tile(_WAVE_SIGMA / _CYCLES, 2)[:, None]
    unknown = series_unknown(f"{receiver.name}:{TRANSPLANT}_waves", names, Constant(), sigma)
    accelerations = as_values(_waves(receiver.orbit, readings[:, 0], known))
    return ScaledAccelerations(dataclasses.replace(unknown, per_arc=False), accelerations)


def differences(
    day: Observations,
    pair: Sequence[GriddedSatellite],
    receiver: int,
    lead: Float[Traceable, " epoch"],
    known: gridding.Valid,
) -> list[GriddedForce]:
    """The differences by the default surface model, each with a factor, and the `waves` for its errors.

    `known` are the epochs of the donor's readings.
    """

    def modeled(index: int) -> Float[Array, "2 force epoch 3"]:
        own, data = pair[index], day.satellites[index]
        nominal, _ = gridding.attitude_or_nominal(None, own.orbit, pair[1 - index].orbit)
        environment = own.environment[DAILY.inside]
        return jnp.stack(
            [
                modeled_forces(SurfaceModel(), data, own.orbit, each, environment)
                for each in (nominal, own.attitude)
            ]
        )

    own, donor = pair[receiver], pair[1 - receiver]
    factors = series_unknown(f"{own.name}:{TRANSPLANT}_model", _MODELED, Constant(), 1.0)
    difference = as_values(_difference(modeled(receiver), modeled(1 - receiver), lead))
    return [ScaledAccelerations(factors, difference, 1.0), waves(own, donor.acceleration, known)]
