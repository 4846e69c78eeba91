"""How accelerometer noise reaches the range rate of a pair whose line of sight turns, as in a pendulum.

The line of sight and the accelerometer's axes repeat with each revolution. So noise at one frequency becomes
force at its neighbors, a whole number of cycles per revolution away. Hill's equations turn that into motion,
and the line of sight shifts it once more. The spectrum here is the average of the result over a revolution.
"""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from gracejax.dynamics.hill import forced_motion
from gracejax.errors import InputError
from gracejax.frames import line_of_sight_frame, orbit_frame
from gracejax.frames.environment import Series
from gracejax.frames.satellite import angular_rate
from gracejax.runtime.tracing import Traceable, array_module, as_values, is_traced
from gracejax.signal.grid import DAILY

HARMONICS = np.arange(-6, 7)
"""The cycles per revolution at which the axes are taken to turn."""
_INLINE = 0.03  # radians that the line of sight may leave the direction of flight
_DAMPING = 0.05  # of the mean motion: a segment is too short for a resonance to build up
_STRIDE = 12


@eqx.filter_jit
def _axes(first: Float[Series, "epoch 6"], second: Float[Series, "epoch 6"]) -> Float[Array, "epoch 3 3"]:
    middle = jnp.add(first, second) / 2
    return orbit_frame(middle[:, :3], middle[:, 3:]) @ line_of_sight_frame(middle[:, :3], second[:, :3]).mT


class Swing(eqx.Module):
    """The nominal SRF axes as columns in Hill's frame; the first is the line of sight."""

    harmonics: Complex[Series, "harmonic 3 3"]
    mean_motion: Float[Series, ""]

    @classmethod
    def of(
        cls,
        first: Float[Traceable, "epoch 6"],
        second: Float[Traceable, "epoch 6"],
        is_inline: bool | None = None,
    ) -> "Swing | None":
        """The swing of a pair, from both inertial orbits on the grid; None for an inline pair.

        Traced orbits cannot tell that, so `is_inline` must.
        """
        first, second, time = first[::_STRIDE], second[::_STRIDE], DAILY.time[::_STRIDE]
        axes = as_values(_axes(first, second))
        if not is_traced(axes):
            is_inline = bool(np.mean(1 - axes[:, 0, 0] ** 2) < _INLINE**2)
        if is_inline is None:
            raise InputError(
                "The orbits are traced, and cannot tell whether the pair flies inline. Give `Simulation` a `pair` "
                "and not `states`, or set `is_inline` in the `Observations`."
            )
        if is_inline:
            return None
        arrays = array_module(axes)
        rate = angular_rate(first).mean()
        window = np.hanning(len(time))
        waves = arrays.exp(-1j * rate * np.outer(HARMONICS, time)) * window / window.sum()
        return cls(arrays.tensordot(waves, axes, 1), as_values(rate))

    def range_rate_psd(
        self,
        force_psd: Callable[[Float[Array, " frequency"]], Float[Array, "3 frequency"]],
        frequency: Float[Array, " frequency"],
    ) -> Float[Array, " frequency"]:
        """The range rate's power spectrum, for a difference in force whose SRF components have these independent
        spectra.
        """
        n, harmonics, reach = self.mean_motion, jnp.asarray(self.harmonics), HARMONICS[-1]
        shifts, angular = np.arange(-2 * reach, 2 * reach + 1), 2 * jnp.pi * frequency[:, None]
        s = 1j * (angular - n * HARMONICS) + _DAMPING * n
        # The line of sight times the solution of Hill's equations.
        sight = jnp.stack(forced_motion(list(harmonics[:, :, 0].T), s, -n), axis=-1)
        turning = jnp.pad(harmonics, ((2 * reach, 2 * reach), (0, 0), (0, 0)))
        transfer = jnp.einsum("fkh,kmha->afm", sight, turning[shifts - HARMONICS[:, None] + 3 * reach])
        source = jnp.maximum(jnp.abs(angular - n * shifts), _DAMPING * n) / (2 * jnp.pi)
        power = jnp.abs(transfer) ** 2 * force_psd(source.ravel()).reshape(transfer.shape)
        return (angular[:, 0] ** 2 + (_DAMPING * n) ** 2) * jnp.sum(power, axis=(0, 2))
