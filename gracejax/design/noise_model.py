"""The noise model of `recover`, for the instruments and the nominal formation of a member.

It splits the accelerometers' noise. The slow part is estimated, with its spectrum as the prior. The fast part
joins the spectrum of the range rate through Hill's equations.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.design.member import Member
from gracejax.dynamics.pair import Pair, orbit_axes
from gracejax.frames import line_of_sight_frame
from gracejax.frames.satellite import unit
from gracejax.recovery.noise import RangeRateNoise, slow_share
from gracejax.recovery.swing import HARMONICS, Swing
from gracejax.signal import Cosine
from gracejax.signal.grid import DAILY

_PHASES = 256  # samples of a revolution


def phases(count: int) -> Float[np.ndarray, " phase"]:
    """Even arguments of latitude (rad). They miss the nodes, where a cartwheel's roll angle is open."""
    return (np.arange(count) + 0.5) * 2 * np.pi / count


def sampled_frame(
    position: Float[Array, "*point 3"], other: Float[Array, "*point 3"], step: float
) -> Float[Array, "*point 3 3"]:
    """The nominal science reference frame, with its axes as rows, for samples `step` radians of the orbit apart.

    Where the line of sight passes through the vertical, as in a cartwheel, y and z flip. Here they fade through
    zero within a step, since the samples would otherwise turn the jump into noise at all frequencies.
    """
    axes = line_of_sight_frame(position, other)
    fade = jnp.tanh(-jnp.sum(axes[..., 2, :] * unit(position), axis=-1) / step)
    return axes * jnp.stack([jnp.ones_like(fade), fade, fade], axis=-1)[..., None]


def body_axes(pair: Pair, count: int) -> Float[Array, "phase 3 3"]:
    """The axes of the first satellite at `count` `phases`, as columns in Hill's frame."""
    first, second = pair.positions(phases(count))
    frame = sampled_frame((first + second) / 2, second, 2 * np.pi / count)
    return orbit_axes(0.0, pair.inclination, phases(count)) @ frame.mT


def swing_of(pair: Pair) -> Swing:
    """How the axes of the pair turn through a revolution."""
    waves = np.exp(-1j * np.outer(HARMONICS, phases(_PHASES))) / _PHASES
    return Swing(jnp.tensordot(waves, body_axes(pair, _PHASES), 1), pair.rates.argument_of_latitude)


def fast_noise(member: Member, swing: Swing | None, ratio: float = 1.0) -> RangeRateNoise:
    """The spectrum of the range rate, with `ratio` times the power of the fast part of both accelerometers' noise."""
    return RangeRateNoise(member.ranging, DAILY.step, member.accelerometer, ratio, swing=swing)  # type: ignore[arg-type]


def slow_noise_asd(
    member: Member, cosines: Cosine, frequency: Float[ArrayLike, " frequency"]
) -> Float[Array, "3 frequency"]:
    """The part of one accelerometer's noise that these cosines carry, in m/s^2/sqrt(Hz)."""
    assert member.accelerometer is not None
    share = slow_share(frequency, cosines)
    return member.accelerometer.asd(frequency) * jnp.sqrt(jnp.where(share > 0, share, 1)) * (share > 0)
