"""One day of a linear problem as a pure function of its inputs: residuals, noise and whitened equations."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from gracejax.dynamics.transition import state_of
from gracejax.estimation import Block
from gracejax.estimation.block import Reduced
from gracejax.recovery import equations, grid
from gracejax.recovery.arc import SatelliteArc
from gracejax.recovery.gravity_design import interpolation_matrix
from gracejax.recovery.parameters import AccelerometerNoise
from gracejax.recovery.partials import own_partials
from gracejax.recovery.problem import Inputs, LinearDay, LinearProblem, scale_parameter
from gracejax.sensors import Accelerometer
from gracejax.signal import Cosine, autocovariance


class Rows(NamedTuple):
    """A value, or several columns, for each observation and for the prior of each own parameter."""

    range_rate: Float[Array, "step ..."]
    positions: Float[Array, "position 2 3 ..."]
    priors: Float[Array, "own ..."]


def _satellites(day: LinearDay, inputs: Inputs) -> list[SatelliteArc]:
    """With the readings and scales of `inputs`."""

    def instrument(satellite: SatelliteArc) -> tuple:
        parameter = scale_parameter(satellite)
        return (parameter.measured, parameter.nominal) if parameter else ()

    return [
        eqx.tree_at(instrument, satellite, (inputs.acceleration[i], inputs.scale[i]))
        if instrument(satellite)
        else satellite
        for i, satellite in enumerate(day.satellites)
    ]


def residuals(day: LinearDay, inputs: Inputs, own: Float[Array, " own"]) -> Rows:
    """Observed less computed, after a step of the own parameters and none of the field."""
    rate, positions, values = jnp.subtract(inputs.range_rate, day.range_rate), [], []
    steps = jnp.split(own, [day.satellites[0].size])
    for i, (satellite, step) in enumerate(zip(_satellites(day, inputs), steps, strict=True)):
        state = state_of(satellite.orbit, day.environment[grid.INSIDE])
        at_values, stepped = jax.jvp(
            eqx.Partial(satellite.acceleration, state=state), (satellite.values,), (satellite.split(step),)
        )
        added = at_values - day.acceleration[i] + stepped + inputs.force[i]
        shift = day.orbits[i].transition[grid.INSIDE].response(step[:6], added, grid.STEP)[:-1]
        rate -= jnp.sum(day.ranging[i, grid.INSIDE][:-1] * shift, axis=1)
        positions.append(shift[:: day.design.sampling.position_stride, :3])
        values += [jnp.zeros(6), *(value.ravel() for value in satellite.values)]
    return Rows(
        rate,
        jnp.subtract(inputs.positions, day.positions) - jnp.stack(positions, axis=1),
        -jnp.concatenate(values) - own,
    )


class DayNoise(eqx.Module):
    """The covariance of a day's `Rows`, variance factors included."""

    autocovariance: Float[Array, " lag"]
    """Of the range rate, before each segment's `factor`."""
    factor: Float[Array, " segment"]
    weight: Float[Array, "segment epoch"]
    position_scale: Float[Array, "position 2"]
    prior_scale: Float[Array, " own"]
    """Both are one over a sigma."""

    @classmethod
    def of(cls, problem: LinearProblem, day: LinearDay, inputs: Inputs) -> "DayNoise":
        stated, variance = inputs.noise, jnp.asarray(day.variance)
        accelerometer = Accelerometer(level=stated.accelerometer_level, knee=stated.accelerometer_knee)
        covariance = jnp.atleast_1d(stated.range_rate_sigma) ** 2
        if problem.spectrum is not None and stated.ranging is not None:
            forced = problem.spectrum.accelerometer and accelerometer
            spectrum = dataclasses.replace(problem.spectrum, ranging=stated.ranging, accelerometer=forced)
            covariance = autocovariance(spectrum, grid.SEGMENT, grid.STEP)
        priors = []
        for satellite in day.satellites:
            priors.append(jnp.zeros(6))
            for parameter in satellite.parameters:
                scale = jnp.ones(parameter.shape) / parameter.sigma
                scale *= lax.rsqrt(variance[equations.ACCELEROMETER]) if parameter.is_instrument_noise else 1
                if isinstance(parameter, AccelerometerNoise) and isinstance(parameter.basis, Cosine):
                    frequency = parameter.basis.frequency
                    scale *= problem.accelerometer.asd(frequency) / accelerometer.asd(frequency)
                priors.append(jnp.ravel(scale))
        by_segment = jnp.stack([variance[part] for part in equations.POSITIONS], axis=1)
        factors = jnp.repeat(by_segment, len(day.positions) // grid.SEGMENTS, axis=0)
        return cls(
            covariance,
            variance[equations.RANGE_RATE],
            jnp.asarray(day.weights)[day.pattern],
            jnp.sqrt(day.position_weight / factors) / stated.position_sigma,
            jnp.concatenate(priors),
        )

    def times(self, rows: Rows) -> Rows:
        """The covariance times a vector that is zero wherever the weight is."""

        def over(values: Array, divisor: Array) -> Array:
            return values / jnp.where(divisor > 0, divisor, 1)

        rate, size = rows.range_rate.reshape(self.weight.shape), 2 * grid.SEGMENT
        power = 2 * jnp.fft.rfft(self.autocovariance, size).real - self.autocovariance[0]
        stationary = jnp.fft.irfft(power * jnp.fft.rfft(rate, size))[:, : grid.SEGMENT]
        outlying = self.autocovariance[0] * over((1 - self.weight) * rate, self.weight)
        return Rows(
            jnp.ravel(self.factor[:, None] * (stationary + outlying)),
            over(rows.positions, self.position_scale[..., None] ** 2),
            over(rows.priors, self.prior_scale**2),
        )


def _segment(segments: equations.Segment, index: Array) -> equations.Segment:
    return jax.tree.map(lambda leaf: leaf[index if len(leaf) > 1 else 0], segments)


def _in_order(noise: DayNoise, inside: Array, rest: Array, rows: Rows) -> Float[Array, "row column"]:
    """The rows that see the gravity field come first."""
    weight = lax.rsqrt(noise.factor)[:, None, None]
    positions = noise.position_scale[..., None, None] * rows.positions
    parts = weight * inside, positions, weight * rest, noise.prior_scale[:, None] * rows.priors
    return jnp.concatenate([part.reshape(-1, rows.priors.shape[1]) for part in parts])


class DayWhitening(eqx.Module):
    """From a vector of `Rows` to the rows of the day's equations, which have unit noise.

    Of the range rates it keeps what lies within the span of those equations, residual included.
    """

    noise: DayNoise
    segments: equations.Segment
    """Stacked, one for each pattern of weights."""
    pattern: Array
    beyond: Float[Array, "segment epoch rough"]
    """An orthonormal basis of what the equations hold beyond the band."""

    def __call__(self, rows: Rows) -> Float[Array, " row"]:
        def compress(item: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            segment = _segment(self.segments, item[0])
            whitened = segment.whitening(item[1])
            inside = segment.basis.T @ whitened
            return inside, item[2].T @ (whitened - segment.basis @ inside)

        inside, rest = lax.map(
            compress, (self.pattern, rows.range_rate.reshape(grid.SEGMENTS, -1, 1), self.beyond)
        )
        return _in_order(self.noise, inside, rest, Rows(*(part[..., None] for part in rows)))[:, 0]


def _own_design(day: LinearDay, inputs: Inputs) -> Rows:
    stride = day.design.sampling.position_stride
    rates, (first, second) = zip(
        *(
            own_partials(satellite, linear, ranging, day.environment, stride)
            for satellite, linear, ranging in zip(
                _satellites(day, inputs), day.orbits, day.ranging, strict=True
            )
        ),
        strict=True,
    )
    positions = [jnp.concatenate(pair, axis=-1) for pair in ((first, 0 * second), (0 * first, second))]
    return Rows(jnp.concatenate(rates, axis=1), jnp.stack(positions, axis=1), jnp.eye(positions[0].shape[-1]))


def day_system(problem: LinearProblem, day: LinearDay, inputs: Inputs) -> tuple[Reduced, DayWhitening]:
    """The day's equations with its own parameters eliminated, and the whitening that led to them."""
    covariance, interpolation = (
        DayNoise.of(problem, day, inputs),
        interpolation_matrix(day.design.sampling.stride),
    )
    segments = lax.map(
        lambda w: equations.factor_segment(covariance.autocovariance, w, interpolation), day.weights
    )
    design = _own_design(day, inputs)
    prefit = residuals(day, inputs, jnp.zeros(len(design.priors)))
    columns = jax.tree.map(lambda a, b: jnp.concatenate([a, b[..., None]], axis=-1), design, prefit)
    rough: np.ndarray = np.array(equations.rough_columns(day))  # type: ignore[arg-type]

    def compress(item: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        segment, rates = _segment(segments, item[0]), item[1]
        whitened = segment.whitening(rates[:, rough])
        exact = segment.basis.T @ whitened
        beyond, rest = jnp.linalg.qr(whitened - segment.basis @ exact)
        inside = (segment.projection @ rates).at[:, rough].set(exact)
        return inside, jnp.zeros((len(rest), rates.shape[1])).at[:, rough].set(rest), beyond

    inside, rest, beyond = lax.map(
        compress, (day.pattern, columns.range_rate.reshape(grid.SEGMENTS, grid.SEGMENT, -1))
    )
    rows = _in_order(covariance, inside, rest, columns)
    whitening = DayWhitening(covariance, segments, jnp.asarray(day.pattern), beyond)
    compression = segments.compression[day.pattern] * lax.rsqrt(covariance.factor)[:, None, None]
    gravity = dataclasses.replace(
        day.design, compression=tuple(compression), position_scale=covariance.position_scale
    )
    return Block(gravity, rows[:, -1], rows[:, :-1], count=np.ones(1)).eliminate(np.ones(1)), whitening
