"""Relative motion near a circular orbit, by Hill's equations: x along track, y orbit normal, z radially up."""

import math
from collections.abc import Sequence
from typing import get_args

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Inexact

from gracejax.errors import InputError
from gracejax.settings.formation import Formation

# The examples of Reubelt et al. (2014). The other formations have no second length.
DEFAULT_SWING = {"pendulum": 43 / 96, "trailing-cartwheel": 0.2, "helix": 0.4}


def hill_motion(
    state: Float[ArrayLike, "6"], mean_motion: ArrayLike, time: Float[ArrayLike, "*epoch"]
) -> Float[Array, "*epoch 6"]:
    """The relative position (m) and velocity (m/s) in Hill's frame, `time` seconds after `state`, without forces.

    It is linear in `state`, so its gradient is regular everywhere.
    """
    n, angle = jnp.asarray(mean_motion), jnp.multiply(mean_motion, time)
    x, y, z, vx, vy, vz = jnp.asarray(state)
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    offset = 2 * vx / n + 4 * z
    radial, turned = (z - offset) * cos + vz / n * sin, (offset - z) * sin + vz / n * cos
    position = x + 2 * (turned - vz / n) - 1.5 * offset * angle, y * cos + vy / n * sin, offset + radial
    velocity = -n * (2 * radial + 1.5 * offset), vy * cos - n * y * sin, n * turned
    return jnp.stack([*position, *velocity], axis=-1)


def formation_state(
    formation: Formation, separation: ArrayLike, mean_motion: ArrayLike, swing: ArrayLike | None = None
) -> Float[Array, "6"]:
    """The drift-free relative state at the ascending node.

    `separation` is the mean distance along track; for cartwheel and LISA-type, where that is zero, it is the
    greatest distance. `swing` times it is the pendulum's amplitude across track, the trailing cartwheel's
    radial amplitude, or the radius of the helix.
    """
    if formation not in get_args(Formation):
        raise InputError(f"{formation!r} is no formation. Use one of {', '.join(get_args(Formation))}.")
    share = DEFAULT_SWING.get(formation, 0.0) if swing is None else swing
    tilt = -math.sqrt(3) / 2
    shapes = {
        "inline": (1.0, 0.0, 0.0),
        "pendulum": (1.0, share, 0.0),
        "cartwheel": (0.0, 0.0, 0.5),
        "lisa": (0.0, tilt, 0.5),
        "trailing-cartwheel": (1.0, 0.0, share),
        "helix": (1.0, tilt * share, 0.5 * share),
    }
    x, y, z = shapes[formation]
    return jnp.asarray(separation) * jnp.array([x, y, z, -2 * jnp.multiply(mean_motion, z), 0.0, 0.0])


def forced_motion(
    force: Sequence[ArrayLike], s: Inexact[ArrayLike, "..."], mean_motion: ArrayLike
) -> tuple[Array, Array, Array]:
    """The amplitudes of x, y and z under an acceleration with these three amplitudes that varies as `exp(s t)`.

    The opposite mean motion gives the transposed map.
    """
    x, y, z = map(jnp.asarray, force)
    s, n = jnp.asarray(s), jnp.asarray(mean_motion)
    determinant = s**2 * (s**2 + n**2)
    along = (s**2 - 3 * n**2) * x - 2 * n * s * z
    radial = s**2 * z + 2 * n * s * x
    return along / determinant, s**2 * y / determinant, radial / determinant


def along_track_rate_psd(
    force_psd: Float[ArrayLike, "3 ..."],
    angular_frequency: Float[ArrayLike, "..."],
    mean_motion: ArrayLike,
    damping: float = 0.0,
) -> Float[Array, "..."]:
    """The power spectrum of the velocity along x, for accelerations along x, y and z with independent spectra.

    It is the square of `forced_motion`, in real numbers. `damping` widens both resonances by that share of the
    squared mean motion. Without it, there must be no power at them.
    """
    along, _, radial = jnp.asarray(force_psd)
    w = jnp.square(angular_frequency)
    n = jnp.square(mean_motion)
    width = damping * n
    resonance = (w + width) * ((w - n) ** 2 + width**2)
    return ((w + 3 * n) ** 2 * along + 4 * n * w * radial) / jnp.where(resonance > 0, resonance, 1)
