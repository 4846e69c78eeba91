"""Aliasing without draws: how gravity that changes in time enters the right-hand side of the normal equations.

Tide errors and the short-period process are both sums of waves with independent random amplitudes. Each wave's
effect is linear in its amplitudes, so the covariances of the waves add up. A given series is followed arc by arc.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from gracejax.data.constants import DAY
from gracejax.design.aliasing_sources import KNOTS, mean_of, series_at, varying_coefficients
from gracejax.design.arc_equations import ArcEquations
from gracejax.design.arc_readings import unit_accelerations
from gracejax.design.arc_series import ArcSeries, to_complex, to_real
from gracejax.design.mission import Mission
from gracejax.forces import Dealiasing, ShortPeriodProcess, TideErrors
from gracejax.gravity import Numbering
from gracejax.runtime import loops

_SHORTEST_ARC = 78000.0  # seconds, at the lowest altitude
_HIGHEST = 4.5  # cycles per day up to which the process is resolved
_TOGETHER = 6  # waves that share one pass through the responses, which are larger than any cache
_MEMORY = 2 * DAY  # the waves of the process repeat this long after the mission's end


class AliasingResponse(NamedTuple):
    """The right-hand side of one arc, for a complex unit coefficient that is one at a knot and zero at the others."""

    by_knot: Complex[Array, "*stage knot part parameter varying"]
    """For the whole arc, and for its share before each cut of the `series`."""
    time: Float[Array, "*stage knot"]
    """The knots, in seconds from the start of the arc."""
    series: ArcSeries


def response(
    mission: Mission,
    equations: ArcEquations,
    adjoints: Float[Array, "row column"],
    numbering: Numbering,
    series: ArcSeries,
) -> AliasingResponse:
    """`adjoints` take the whitened rows to the right-hand side: those of the whole arc, then of each cut one."""
    readings = equations.readings
    arc, varying = readings.arc, varying_coefficients(mission.aliasing)
    chunks, width = arc.grid.chunks, arc.grid.steps // KNOTS
    satellites = len(arc.states)
    tables = jnp.zeros((chunks.count + 1, adjoints.shape[1], 3, satellites * chunks.length))

    def rows(accelerations: Array) -> Array:
        return equations.weighted(readings.whitened(readings.green(lambda table: table, accelerations)))

    (by_force,) = jax.vjp(rows, tables)[1](adjoints)

    def by_interval(values: Array, mode: str) -> Array:
        """From an array by epoch and satellite to one by interval between knots, and point in it."""
        padding = [(0, -len(values) % width)] + [(0, 0)] * (values.ndim - 1)
        return jnp.pad(values, padding, mode).reshape(-1, satellites * width, *values.shape[2:])

    by_force = by_force.reshape(*tables.shape[:3], satellites, -1).transpose(0, 4, 3, 2, 1)
    by_force = by_interval(by_force.reshape(-1, *by_force.shape[2:]), "constant")
    rise = np.repeat(np.arange(width) / width, satellites)

    @jax.checkpoint
    def to_both_knots(interval: tuple[Array, Array]) -> Array:
        weights, places = interval
        forces = unit_accelerations(varying, places)
        return jnp.einsum("pic,kvip->kcv", weights, jnp.stack([forces * (1 - rise), forces * rise]))

    ends = jax.lax.map(to_both_knots, (by_force, by_interval(arc.places.swapaxes(0, 1), "edge")))
    nothing = jnp.zeros_like(ends[:1, 0])
    by_knot = jnp.concatenate([ends[:, 0], nothing]) + jnp.concatenate([nothing, ends[:, 1]])
    time = arc.time[0] + np.arange(len(by_knot)) * arc.duration / KNOTS
    return AliasingResponse(
        to_complex(by_knot.reshape(len(time), -1, numbering.size, varying.size), numbering, varying),
        time,
        series,
    )


def _waves(
    source: ShortPeriodProcess | TideErrors, longest: float
) -> tuple[Float[np.ndarray, " wave"], Float[Array, " wave"]]:
    """The frequencies (Hz), and each wave's variance in units of that of `source.sigma`."""
    if isinstance(source, TideErrors):
        return source.frequencies, jnp.square(source.shares)
    period = longest + _MEMORY
    frequency = np.arange(math.ceil(_HIGHEST * period / DAY) + 1) / period
    power = jnp.minimum(source.spectrum(frequency) / period * np.where(frequency > 0, 1, 0.5), 1)
    # The power beyond these waves is shared among those of the last cycle per day.
    beyond, last = (frequency[-1] + 0.5 / period) * np.geomspace(1, 100, 64), frequency * DAY > _HIGHEST - 1
    return frequency, power + jnp.trapezoid(source.spectrum(beyond), beyond) * last / last.sum()


def right_hand_side_covariance(
    mission: Mission, responses: Sequence[AliasingResponse], numbering: Numbering, longest: float
) -> Float[Array, "parameter parameter"]:
    """The mean square of the right-hand side of all members, less that of the mean field of the period."""
    series = [source for source in mission.aliasing if isinstance(source, Dealiasing)]
    processes = [source for source in mission.aliasing if not isinstance(source, Dealiasing)]
    given = sum(
        (_of_series(mission, own, responses, numbering, longest) for own in series), jnp.zeros(numbering.size)
    )
    square = jnp.outer(given, given)
    return square + _of_processes(mission, processes, responses, numbering, longest) if processes else square


def _of_series(
    mission: Mission,
    source: Dealiasing,
    responses: Sequence[AliasingResponse],
    numbering: Numbering,
    longest: float,
) -> Float[Array, " parameter"]:
    varying = varying_coefficients(mission.aliasing)
    mean = mean_of(source, varying, mission.duration) * (varying.index[1] <= numbering.max_degree)

    def of_stage(by_knot: Array, time: Array, series: ArcSeries) -> Array:
        knots = time[:, None] + series.duration * np.arange(math.ceil(longest / _SHORTEST_ARC) + 1)
        before, values, after = (
            series_at(source, varying, knots + k * (time[1] - time[0])) for k in (-1, 0, 1)
        )
        # Straight lines between the knots fall short of a curve by a twelfth of its second difference.
        values = values - (before - 2 * values + after) / 12 - mean
        return series.applied(by_knot, numbering, varying, values.mT)

    right = jnp.concatenate([jax.vmap(of_stage)(*batch) for batch in responses]).sum(axis=0)
    return to_real(right[:, None], numbering)[:, 0].real


def _of_processes(
    mission: Mission,
    sources: Sequence[ShortPeriodProcess | TideErrors],
    responses: Sequence[AliasingResponse],
    numbering: Numbering,
    longest: float,
) -> Float[Array, "parameter parameter"]:
    varying = varying_coefficients(mission.aliasing)
    waves = [_waves(source, longest) for source in sources]
    frequencies = np.concatenate([frequency for frequency, _ in waves])
    variances = jnp.concatenate(
        [
            jnp.outer(power, source.sigma(varying.index[1]) ** 2)
            for source, (_, power) in zip(sources, waves, strict=True)
        ]
    )

    def of_wave(frequency: Array) -> Array:
        def of_stage(by_knot: Array, time: Array, series: ArcSeries) -> Array:
            # Straight lines between the knots weaken a wave by the square of the sinc.
            wave = jnp.exp(2j * jnp.pi * frequency * time) / jnp.sinc(frequency * (time[1] - time[0])) ** 2
            return series.summed(jnp.tensordot(wave, by_knot, 1), numbering, varying, frequency)

        return jnp.concatenate([jax.vmap(of_stage)(*batch) for batch in responses]).sum(axis=0)

    estimated = of_wave(jnp.zeros(())) * (varying.index[1] <= numbering.max_degree)

    def error_of(frequency: Array) -> Array:
        """The real and the imaginary part of a wave's right-hand side, less that of its mean."""
        cycles = frequency * mission.duration
        mean = jnp.exp(1j * jnp.pi * cycles) * jnp.sinc(cycles)
        error = to_real(of_wave(frequency) - mean * estimated, numbering)
        return jnp.stack([error.real, error.imag], axis=1)

    @jax.checkpoint
    def add(total: Array, group: tuple[Array, Array]) -> tuple[Array, None]:
        frequency, variance = group
        errors = jax.vmap(error_of, out_axes=1)(frequency)
        weighted = errors * variance[:, None]
        return total + weighted.reshape(len(total), -1) @ errors.reshape(len(total), -1).T, None

    spare = -len(frequencies) % _TOGETHER
    groups = (
        np.pad(frequencies, (0, spare)).reshape(-1, _TOGETHER),
        jnp.pad(variances, ((0, spare), (0, 0))).reshape(-1, _TOGETHER, varying.size),
    )
    return loops.scan(add, jnp.zeros((numbering.size,) * 2), groups)[0]
