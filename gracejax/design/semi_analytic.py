"""The semi-analytic method for an inline pair (Reubelt et al. 2014).

On a circular orbit a coefficient of order m appears only at the frequencies `k du/dt + m dLambda/dt`, with u
the argument of latitude and Lambda the longitude of the node. Hill's equations carry each such line to the
range. The normals fall into one block for each order and each parity of the degree.
"""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from gracejax.data.constants import EARTH_RADIUS, EARTH_ROTATION_RATE
from gracejax.design.errors_by_order import Blocks, block_degrees
from gracejax.design.member import Member
from gracejax.dynamics.hill import along_track_rate_psd
from gracejax.dynamics.pair import Pair, Scalar
from gracejax.gravity.harmonics import degree_factors, sectorials

Variant = Literal["in-plane", "earth-fixed", "along-only"]
RESONANT = 1e-5  # cycles per revolution: a line this near to a resonance looks like a change of the orbit


def wave_numbers(max_degree: int) -> Int[np.ndarray, "order 2 line"]:
    """The wave number k of each block's lines, in cycles per revolution. It has the parity of the block's degrees."""
    parity = (block_degrees(max_degree, 2)[..., :1] + max_degree) % 2
    return np.arange(-max_degree, max_degree + 1, 2) + parity


def inclination_functions(inclination: ArrayLike, max_degree: int) -> Float[Array, "order 2 step line"]:
    """The Fourier coefficients F[l, m, k] of each harmonic along the orbit, divided by i where l - m is odd.

    By symmetry, a quarter of the orbit gives the whole integral.
    """
    count = max_degree // 2 + 1
    u = (np.arange(count) + 0.5) * np.pi / (2 * count)
    track = jnp.stack(
        [np.cos(u), jnp.cos(inclination) * np.sin(u), jnp.sin(inclination) * np.sin(u)], axis=-1
    )
    factors = jnp.pad(degree_factors(track, max_degree), ((0, 2 * count - max_degree - 1), (0, 0), (0, 0)))
    v, w = sectorials(track, max_degree)
    angle = u[:, None] * wave_numbers(max_degree)[:2, :, None]
    cos, sin = jnp.stack([np.cos(angle), np.sin(angle)])[:, np.arange(max_degree + 1) % 2] / count
    waves = jnp.stack([v, w], axis=1)[..., None] * cos + jnp.stack([w, -v], axis=1)[..., None] * sin
    functions = factors.reshape(count, 2, max_degree + 1, count).transpose(2, 1, 0, 3) @ waves
    return jnp.where(wave_numbers(max_degree)[:, :, None] > max_degree, 0, functions)


def line_frequencies(pair: Pair, order: ArrayLike, wave_number: ArrayLike) -> Array:
    """The frequency beta of each line, with its sign, in cycles for each Keplerian revolution."""
    rates = pair.rates
    return (
        wave_number * rates.argument_of_latitude + order * (rates.node - EARTH_ROTATION_RATE)
    ) / rates.mean_motion


def _lines(
    pair: Pair, max_degree: int
) -> tuple[Float[Array, "order 2 1 line"], Bool[Array, "order 2 1 line"]]:
    """The frequencies beta, and which lines count. Resonant ones get a harmless value, so gradients stay finite."""
    beta = line_frequencies(
        pair, np.arange(max_degree + 1)[:, None, None, None], wave_numbers(max_degree)[:, :, None]
    )
    kept = jnp.minimum(jnp.abs(beta), jnp.abs(jnp.abs(beta) - 1)) > RESONANT
    return jnp.where(kept, beta, 2), kept


def range_transfer(
    pair: Pair, max_degree: int, variant: Variant = "in-plane"
) -> Float[Array, "order 2 step line"]:
    """The amplitude (m) of each line of the range for a unit coefficient, divided by i where l - m is odd.

    Two satellites in one inertial plane differ by a phase that grows with k. "earth-fixed" takes beta instead,
    as Reubelt et al. do: that is a follower on the leader's ground track. "along-only" also drops the radial term.
    """
    degree, k = (
        block_degrees(max_degree, 2)[..., None],
        jnp.asarray(wave_numbers(max_degree)[:, :, None], float),
    )
    beta, kept = _lines(pair, max_degree)
    half_angle = jnp.arcsin(pair.separation / (2 * pair.radius))
    phase = half_angle * (k if variant == "in-plane" else beta)
    along = -2 * jnp.cos(half_angle) * jnp.sin(phase) * kept / (beta**2 * (1 - beta**2))
    radial = (
        2 * jnp.sin(half_angle) * jnp.cos(phase) * kept / (beta * (1 - beta**2)) * (variant != "along-only")
    )
    response = k * (along * (3 + beta**2) + 2 * radial) - (degree + 1) * (beta * (2 * along + radial))
    attenuation = EARTH_RADIUS * (EARTH_RADIUS / pair.radius) ** (degree - 1.0)
    return attenuation * response * inclination_functions(pair.inclination, max_degree)


def normals(member: Member, duration: Scalar, max_degree: int, variant: Variant = "in-plane") -> Blocks:
    """One pair's normals. Accelerometer noise is a force, and reaches the range by Hill's equations too."""
    assert member.ranging is not None
    pair = member.pair
    beta, n = _lines(pair, max_degree)[0], pair.rates.mean_motion
    frequency = jnp.abs(beta) * n / (2 * jnp.pi)
    forced = along_track_rate_psd(member.accelerometer_psd(frequency), beta * n, n) / (beta * n) ** 2
    zonal = np.arange(max_degree + 1)[:, None, None, None] == 0
    weight = (1 + zonal) * duration / (member.ranging.range_asd(frequency) ** 2 + forced)
    rows = range_transfer(pair, max_degree, variant) * jnp.sqrt(weight)
    return rows @ rows.mT
