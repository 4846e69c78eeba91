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
from gracejax.recovery import equations, grid, noise
from gracejax.recovery.arc import SatelliteArc
from gracejax.recovery.gravity_design import interpolation_matrix
from gracejax.recovery.parameters import AccelerometerNoise
from gracejax.recovery.partials import own_partials
from gracejax.recovery.problem import Inputs, LinearDay, LinearProblem, scale_parameter
from gracejax.sensors import Accelerometer
from gracejax.signal import autocovariance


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
    rate, positions, values = inputs.range_rate - day.range_rate, [], []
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
        rate, inputs.positions - day.positions - jnp.stack(positions, axis=1), -jnp.concatenate(values) - own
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
        if problem.spectrum is not None:
            forced = problem.spectrum.accelerometer and accelerometer
            spectrum = dataclasses.replace(problem.spectrum, ranging=stated.ranging, accelerometer=forced)
            covariance = autocovariance(spectrum, grid.SEGMENT, grid.STEP)
        slow = problem.accelerometer.asd(noise.SLOW_BASIS.frequency) / accelerometer.asd(
            noise.SLOW_BASIS.frequency
        )
        priors = []
        for satellite in day.satellites:
            priors.append(jnp.zeros(6))
            for parameter in satellite.parameters:
                scale = jnp.ones(parameter.shape) / parameter.sigma
                scale *= lax.rsqrt(variance[equations.ACCELEROMETER]) if parameter.is_instrument_noise else 1
                priors.append(jnp.ravel(scale * slow if isinstance(parameter, AccelerometerNoise) else scale))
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


class DayWhitening(eqx.Module):
    """From `Rows` to rows of unit noise, of which those that see the gravity field come first."""

    noise: DayNoise
    segments: equations.Segment
    """Stacked, one for each pattern of weights."""
    pattern: Array

    def __call__(self, rows: Rows) -> Float[Array, "row column"]:
        def compress(item: tuple[Array, Array]) -> tuple[Array, Array]:
            single = len(self.segments.basis) == 1
            segment = jax.tree.map(lambda leaf: leaf[0 if single else item[0]], self.segments)
            whitened = segment.whitening(item[1])
            inside = segment.basis.T @ whitened
            return inside, whitened - segment.basis @ inside

        width = rows.priors.shape[1]
        rate = rows.range_rate.reshape(grid.SEGMENTS, -1, width) * lax.rsqrt(self.noise.factor)[:, None, None]
        inside, rest = lax.map(compress, (self.pattern, rate))
        positions = self.noise.position_scale[..., None, None] * rows.positions
        parts = inside, positions, rest, self.noise.prior_scale[:, None] * rows.priors
        return jnp.concatenate([part.reshape(-1, width) for part in parts])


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
    whitening = DayWhitening(covariance, segments, jnp.asarray(day.pattern))
    design = _own_design(day, inputs)
    prefit = residuals(day, inputs, jnp.zeros(len(design.priors)))
    rows = whitening(jax.tree.map(lambda a, b: jnp.concatenate([a, b[..., None]], axis=-1), design, prefit))
    compression = segments.compression[day.pattern] * lax.rsqrt(covariance.factor)[:, None, None]
    gravity = dataclasses.replace(
        day.design, compression=tuple(compression), position_scale=covariance.position_scale
    )
    return Block(gravity, rows[:, -1], rows[:, :-1], count=np.ones(1)).eliminate(np.ones(1)), whitening
