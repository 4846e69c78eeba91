"""The range-acceleration tool, for any formation.

Its observation is the difference in gravitation along the line of sight: the range acceleration less its
velocity term, which is taken as known. A formation repeats with each revolution, so here too an order appears
only at the lines `k du/dt + m dLambda/dt`. That keeps the normals block-diagonal, and lets each line have its
own noise.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.design.errors_by_order import Blocks, block_degrees
from gracejax.design.mission import Mission
from gracejax.design.semi_analytic import RESONANT, line_frequencies
from gracejax.dynamics.pair import Pair
from gracejax.frames.satellite import unit
from gracejax.gravity import Numbering

_SIDEBANDS = (
    24  # the turning line of sight spreads each line; a cartwheel's sidebands have fallen to 1e-6 here
)


def line_of_sight_partials(
    numbering: Numbering, positions: Float[ArrayLike, "2 epoch 3"]
) -> Float[Array, "parameter epoch"]:
    """m/s^2 for each unit coefficient, at the Earth-fixed positions of both satellites."""
    first, second = jnp.asarray(positions) / EARTH_RADIUS
    both = numbering.basis_gradients(jnp.concatenate([first, second]))
    difference = both[..., : len(first)] - both[..., len(first) :]
    return GM_EARTH / EARTH_RADIUS**2 * jnp.sum(difference * unit(first - second).T, axis=1)


def normals(mission: Mission, pair: Pair, max_degree: int) -> Blocks:
    """One pair's normals for C - iS, a Hermitian block for each order."""
    count, numbering = 2 * (max_degree + max_degree // 8 + _SIDEBANDS), Numbering(0, max_degree)
    partials = line_of_sight_partials(numbering, pair.positions(np.arange(count) * 2 * np.pi / count))
    rows = np.full(
        (2, 2 * max_degree + 1, max_degree + 1), numbering.size
    )  # a row of zeros, unless it exists
    rows[*numbering.index] = np.arange(numbering.size)
    order = np.arange(max_degree + 1)[:, None, None]
    c, s = jnp.pad(partials, ((0, 1), (0, 0)))[rows[:, block_degrees(max_degree, 1), order]]
    transfer = jnp.fft.fft(c + 1j * s) / count

    beta = jnp.abs(line_frequencies(pair, order[..., None], np.fft.fftfreq(count, 1 / count)))
    frequency = jnp.where(beta > RESONANT, beta, 1) * pair.rates.mean_motion / (2 * jnp.pi)
    weighted = transfer * (beta > RESONANT) / mission.range_acceleration_asd(frequency)
    blocks = mission.duration * weighted.conj() @ weighted.mT
    return blocks.at[0].set(2 * blocks[0].real)
