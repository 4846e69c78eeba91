"""The estimated field as a pure function of its inputs: one traced step of a recovery that is linearized already."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gracejax.arcs import Arc, Measurement, Satellite
from gracejax.arcs.estimated_noise import EstimatedSpectrum
from gracejax.arcs.likelihood import whitening_log_determinant
from gracejax.arcs.model import Model
from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import Block, Noise, WhiteNoise, diagnosis
from gracejax.estimation.implicit_derivatives import with_variations
from gracejax.estimation.normal_equations import NormalEquations, Solved
from gracejax.forces import Force
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField, Numbering
from gracejax.recovery.parameters import AccelerometerScale, BodyAcceleration, scale_parameter
from gracejax.recovery.problem import (
    Inputs,
    LinearDay,
    LinearProblem,
    antenna_rate,
    own_accelerations,
    standard_keys,
)
from gracejax.recovery.short_period import mean_of_arcs
from gracejax.recovery.transplanted import Transplanted
from gracejax.recovery.weighted_arcs import with_instruments
from gracejax.runtime.batches import item_of, scan_items, sum_items
from gracejax.runtime.tracing import is_traced, with_derivative, without_gradient


class FieldEstimate(eqx.Module):
    """The result of `solve` and of `estimate_field`."""

    field: GravityField
    """The reference field plus the estimate."""
    change: Float[Array, "2 size size"]
    """The estimate alone, as stacked C and S up to the highest estimated degree."""
    misfit: Float[Array, ""]
    """Half the weighted sum of squared post-fit residuals, priors included."""
    determined: Bool[Array, ""]
    """Whether the solution is finite and the data determine it.

    Check this under `jit` or `vmap`, where a failure cannot raise.
    """
    sigma: Float[Array, "2 size size"] | None = None
    """The formal errors of `change`."""
    log_likelihood: Float[Array, ""] | None = None
    """The log density of the range rates and positions, with the field and all other unknowns integrated out.

    Unlike `misfit` it holds the determinants, so its maximum estimates noise levels too.
    """
    root: Float[Array, "coefficient _parameter"] | None = None
    """A matrix such that `root @ root.T` is `covariance`, but for what short-period gravity takes off its diagonal."""
    numbering: Numbering | None = eqx.field(default=None, static=True)
    """The order of the coefficients in `covariance`."""

    @property
    def covariance(self) -> Float[Array, "... coefficient coefficient"]:
        """The covariance matrix of the estimated coefficients."""
        assert self.root is not None and self.numbering is not None and self.sigma is not None
        variance = self.numbering.pack(self.sigma)[..., None] ** 2
        return jnp.where(jnp.eye(self.numbering.size, dtype=bool), variance, self.root @ self.root.mT)


def solve(problem: LinearProblem, inputs: Inputs) -> FieldEstimate:
    """The least-squares field of a `linear_problem` for these inputs, with its sigmas and its likelihood.

    `jit`, `vmap`, `grad` and `jvp` work for all inputs. Under `vmap`, draws of the range rates, the positions and the
    `force` share their equations, which are built and factored once.
    """
    for name, shape in problem.shapes.items():
        if (given := jnp.shape(getattr(inputs, name))) != shape:
            raise InputError(f"The input {name} has the shape {given}. Give it the problem's: {shape}.")
    estimate, weakness = _estimate(problem, jax.tree.map(lambda leaf: jnp.asarray(leaf, float), inputs))
    return checked(estimate, weakness, problem.model)


def checked(estimate: FieldEstimate, weakness: Float[Array, " parameter"], model: Model) -> FieldEstimate:
    """The estimate, unless it is plain to see that it failed. `weakness` is that of the model's parameters."""
    if is_traced(estimate.determined) or estimate.determined:
        return estimate
    if not jnp.isfinite(estimate.misfit):
        raise InputError("The solution is not finite. Give finite inputs and positive noise parameters.")
    if weakness.max() < 1:
        raise InputError("The solution has not converged. Check the days and the forces with `recover`.")
    found = diagnosis.undetermined(without_gradient(weakness), model.columns.labels())
    raise UndeterminedError(found, "Lower max_degree, add days, or regularize.")


@eqx.filter_jit
def _estimate(problem: LinearProblem, inputs: Inputs) -> tuple[FieldEstimate, Float[Array, " parameter"]]:
    solved, _ = with_derivative(_step, _varied_step)((problem, inputs))

    def whitening(day: LinearDay) -> Array:
        arc = _arc_with_inputs(problem, _inputs_of(day, inputs), day.item.arc)
        return whitening_log_determinant(arc, day.item.equations, day.item.state, problem.model)

    log_whitening = sum_items(whitening, jnp.zeros(()), problem.days)
    estimate = field_estimate(problem.model, problem.prior, solved, len(problem.starts), log_whitening)
    return estimate, solved.weakness


def field_estimate(
    model: Model,
    prior: Float[Series, " parameter"],
    solved: Solved,
    days: int,
    log_whitening: Float[Array, ""],
) -> FieldEstimate:
    """The mean field of so many `days` after a step from the `model`, whose `prior` has these inverse variances."""
    numbering = model.harmonics[0].numbering
    gain, sigma = mean_of_arcs(model, days, prior, jnp.linalg.norm(solved.root, axis=1))
    step = (solved.step + (gain - 1) * (model.estimate + solved.step))[: numbering.size]
    return FieldEstimate(
        model.fields[0].field.plus(numbering.unpack(step)),  # type: ignore[attr-defined]
        numbering.unpack(model.estimate[: numbering.size] + step),
        solved.misfit,
        jnp.isfinite(solved.misfit) & (solved.weakness.max() < 1),
        numbering.unpack(sigma[: numbering.size]),
        solved.log_likelihood + log_whitening,
        (solved.root * gain[:, None])[: numbering.size],
        numbering,
    )


def _step(given: tuple[LinearProblem, Inputs]) -> tuple[Solved, list[Array]]:
    """The solution, and the triangular factors of each day's own parameters, which its derivative uses again."""
    problem, inputs = given

    def accumulate(normals: NormalEquations, day: LinearDay) -> tuple[NormalEquations, Any]:
        block, variance = _block(problem, inputs, day)
        reduced = block.eliminate(variance)
        return normals.plus(reduced), reduced.factor

    normals, factors = scan_items(accumulate, NormalEquations.zero(len(problem.model.estimate)), problem.days)
    return normals.solve(problem.prior, problem.model.estimate), factors


def _varied_step(
    given: tuple[LinearProblem, Inputs], found: tuple[Solved, list[Array]]
) -> tuple[Solved, list[Array]]:
    (problem, inputs), (solved, factors) = given, found

    def build(item: tuple[LinearDay, Array]) -> tuple[Block, Any, Array]:
        return *_block(problem, inputs, item[0]), item[1]

    days = list(zip(problem.days, factors, strict=True))
    return with_variations(solved, build, days, problem.prior, problem.model.estimate)[0], factors


def _inputs_of(day: LinearDay, inputs: Inputs) -> Inputs:
    """One day's part of the inputs."""
    return dataclasses.replace(item_of(inputs.replace(noise=None), day.index), noise=inputs.noise)


def _arc_with_inputs(problem: LinearProblem, own: Inputs, arc: Arc) -> Arc:
    """A day's arc with the measurements, accelerometer readings and noise of that day's `own` inputs."""
    accelerometer = dataclasses.replace(
        problem.accelerometer, level=own.noise.accelerometer_level, knee=own.noise.accelerometer_knee
    )

    def force_with_inputs(index: int, force: Any) -> Force:
        if isinstance(force, Transplanted):
            return dataclasses.replace(force, donor=force_with_inputs(1 - index, force.donor))  # type: ignore[arg-type]
        if isinstance(force, AccelerometerScale):
            force = dataclasses.replace(force, measured=own.acceleration[index], nominal=own.scale[index])
        is_turned = isinstance(force, AccelerometerScale | BodyAcceleration) and has_attitude[index]
        return dataclasses.replace(force, attitude=own.attitude[index]) if is_turned else force

    def with_readings(index: int, satellite: Satellite) -> Satellite:
        return dataclasses.replace(
            satellite,
            forces=tuple(force_with_inputs(index, force) for force in satellite.forces),
            attitude=None if satellite.attitude is None else own.attitude[index],
        )

    has_attitude = [each.attitude is not None or scale_parameter(each) is not None for each in arc.satellites]

    def noise_with_inputs(noise: Noise, sigma: Array, stated: Array) -> Noise:
        if isinstance(noise, EstimatedSpectrum) and noise.stated is not None:
            return dataclasses.replace(noise, stated=noise_with_inputs(noise.stated, sigma, stated))  # type: ignore[arg-type]
        if isinstance(noise, EstimatedSpectrum):
            return dataclasses.replace(noise, asd=noise.asd * sigma / stated)
        return WhiteNoise(sigma) if isinstance(noise, WhiteNoise) else noise

    arc = with_instruments(arc, own.noise.ranging, accelerometer, problem.accelerometer)
    range_rate, *positions = standard_keys(arc)
    replacements = {range_rate: (own.range_rate, own.noise.range_rate_sigma, problem.stated.range_rate_sigma)}
    for index, key in enumerate(positions):
        replacements[key] = own.positions[:, index], own.noise.position_sigma, problem.stated.position_sigma

    def measurement_with_inputs(key: str, measurement: Measurement) -> Measurement:
        if key not in replacements:
            return measurement
        values, *sigmas = replacements[key]
        noise = noise_with_inputs(measurement.sensor.noise, *sigmas)  # type: ignore[arg-type]
        return eqx.tree_at(lambda m: (m.values, m.sensor.noise), measurement, (values, noise))

    return dataclasses.replace(
        arc,
        satellites=tuple(with_readings(*pair) for pair in enumerate(arc.satellites)),
        measurements=tuple(map(measurement_with_inputs, arc.keys, arc.measurements)),
    )


def _block(problem: LinearProblem, inputs: Inputs, day: LinearDay) -> tuple[Block, Any]:
    """A day's equations for the inputs, and its variance factors. A change of the forces acts linearly."""
    (stated, equations, state), own = day.item, _inputs_of(day, inputs)
    if day.antenna_rate is not None:
        correction = antenna_rate(state.orbits, own.attitude, own.phase_centers) - day.antenna_rate
        own = own.replace(range_rate=own.range_rate + correction)
    arc = _arc_with_inputs(problem, own, stated)
    added = own_accelerations(arc, state, problem.model) - day.acceleration + own.force
    orbits = [
        dataclasses.replace(linear, correction=linear.shift(jnp.zeros(6), acceleration))
        for linear, acceleration in zip(day.orbits, added, strict=True)
    ]
    return equations.block(arc, state, problem.model, orbits), state.variance
