"""The range-acceleration method of Reubelt et al. (2014), for any formation.

Its observation is the difference in gravitation along the line of sight: the range acceleration less its velocity
term. Taking that term as known leaves out the accelerometer noise that it carries, which flatters a formation
whose line of sight turns. An order appears only at the lines `k du/dt + m dLambda/dt`, so the normals are
block-diagonal, and each line has its own noise.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.design.errors_by_order import Blocks, block_rows
from gracejax.design.member import Member
from gracejax.design.semi_analytic import RESONANT, line_frequencies
from gracejax.dynamics.pair import Scalar
from gracejax.frames.satellite import unit
from gracejax.gravity import Numbering
from gracejax.runtime import fourier

# The turning line of sight spreads each line over its neighbors. This far out, a cartwheel's have fallen to 1e-6.
_SIDEBANDS = 24


def line_count(max_degree: int) -> int:
    """The number of samples of a revolution that resolves all lines of a degree, in any formation."""
    return 2 * (max_degree + max_degree // 8 + _SIDEBANDS)


def line_of_sight_partials(
    numbering: Numbering, positions: Float[ArrayLike, "2 epoch 3"]
) -> Float[Array, "parameter epoch"]:
    """The difference in gravitation (m/s^2) of each unit coefficient, between two Earth-fixed positions (m)."""
    first, second = jnp.asarray(positions) / EARTH_RADIUS
    both = numbering.basis_gradients(jnp.concatenate([first, second]))
    difference = both[..., : len(first)] - both[..., len(first) :]
    return GM_EARTH / EARTH_RADIUS**2 * jnp.sum(difference * unit(first - second).T, axis=1)


def normals(member: Member, duration: Scalar, max_degree: int) -> Blocks:
    """One pair's normals for C - iS, a Hermitian block for each order."""
    pair = member.pair
    count, numbering = line_count(max_degree), Numbering(0, max_degree)
    partials = line_of_sight_partials(numbering, pair.positions(np.arange(count) * 2 * np.pi / count))
    order = np.arange(max_degree + 1)[:, None, None]
    c, s = jnp.take(partials, block_rows(max_degree)[:, :, None], axis=0, fill_value=0)
    transfer = fourier.fft(c + 1j * s) / count

    beta = jnp.abs(line_frequencies(pair, order[..., None], np.fft.fftfreq(count, 1 / count)))
    frequency = jnp.where(beta > RESONANT, beta, 1) * pair.rates.mean_motion / (2 * jnp.pi)
    weighted = transfer * (beta > RESONANT) / member.range_acceleration_asd(frequency)
    blocks = duration * weighted.conj() @ weighted.mT
    return blocks.at[0].set(2 * blocks[0].real)
