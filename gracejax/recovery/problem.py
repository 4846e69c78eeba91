"""A recovery, linearized once and for all, and the inputs on which its solution depends."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gracejax.dynamics.transition import state_of
from gracejax.errors import InputError
from gracejax.forces import Force, StaticGravity
from gracejax.frames import EarthRotation, Environment, iso_time
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField, Numbering
from gracejax.recovery import arc_fit, equations, grid, noise
from gracejax.recovery.arc import Arc, SatelliteArc
from gracejax.recovery.field_solver import FieldSolver
from gracejax.recovery.gravity_design import GravityDesign
from gracejax.recovery.linearization import LinearOrbit, linearize_arc
from gracejax.recovery.parameters import AccelerometerNoise, AccelerometerScale
from gracejax.recovery.partials import Sampling, ranging_partials
from gracejax.recovery.preparation import prepare_arc
from gracejax.recovery.solution import DayFit, Solution
from gracejax.sensors import Accelerometer, Observations, range_rate
from gracejax.sensors.ranging import Ranging
from gracejax.settings import RecoveryOptions

_HELD = 1e-18  # m/s^2: the prior sigma of a parameter that only fills its place


class NoiseParameters(eqx.Module):
    """The stated noise. Variance factors from a solution multiply it."""

    ranging: Ranging | None
    """The instrument's spectrum; None where range rates are taken as white."""
    range_rate_sigma: Float[Series, ""]
    """Counts only where they are."""
    accelerometer_level: Float[Series, "3"]
    accelerometer_knee: Float[Series, "3"]
    position_sigma: Float[Series, ""]


class Inputs(eqx.Module):
    """What `solve` is a function of. Series are on the 5 s grid of each day, from midnight."""

    range_rate: Float[Series, "*day step"]
    positions: Float[Series, "*day position 2 3"]
    """Inertial."""
    acceleration: Float[Series, "*day 2 epoch 3"]
    """Each accelerometer's readings in the SRF; zero and without effect on days that use none."""
    scale: Float[Series, "*day 2 3 3"]
    """The scale matrices that the estimates are drawn towards by their priors."""
    force: Float[Series, "*day 2 epoch 3"]
    """A further inertial acceleration of each satellite (m/s^2); zero to begin with."""
    noise: NoiseParameters

    def replace(self, **changes: Any) -> "Inputs":
        """A copy with other values for these fields, or for those of `noise`."""
        noisy = {key: changes.pop(key) for key in list(changes) if hasattr(self.noise, key)}
        changes.setdefault("noise", dataclasses.replace(self.noise, **noisy))
        return dataclasses.replace(self, **changes)


class LinearDay(eqx.Module):
    """What of a day does not depend on the inputs."""

    satellites: tuple[SatelliteArc, SatelliteArc]
    orbits: tuple[LinearOrbit, ...]
    environment: Environment
    ranging: Float[Series, "2 extended 6"]
    """The range rate by each satellite's state."""
    acceleration: Float[Series, "2 epoch 3"]
    """Of the arc's parameters, at the point of linearization."""
    range_rate: Float[Series, " step"]
    positions: Float[Series, "position 2 3"]
    """Both are computed ones."""
    design: GravityDesign
    """Not yet whitened."""
    weights: Float[Series, "pattern segment_epoch"]
    """The distinct rows of range-rate weights: segments that have the same share a factorization."""
    pattern: Int[Series, " segment"]
    position_weight: Float[Series, "position 2"]
    variance: Float[Series, " group"]


class LinearProblem(eqx.Module):
    """The fixed part of `solve`. Pass it through `jit` as an argument, not in a closure."""

    days: LinearDay
    """Stacked along a leading axis."""
    starts: Int[Series, " day"]
    """The GPS second of each day's midnight."""
    field: GravityField
    """The point of linearization."""
    change: Float[Series, " parameter"]
    """That field less the reference."""
    prior: Float[Series, " parameter"]
    spectrum: noise.RangeRateNoise | None
    accelerometer: Accelerometer
    """The noise that the priors in `days` stand for."""


def scale_parameter(satellite: SatelliteArc) -> AccelerometerScale | None:
    return next((p for p in satellite.parameters if isinstance(p, AccelerometerScale)), None)


def linear_problem(
    days: Sequence[Observations | None],
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: RecoveryOptions | None = None,
    *,
    rotation: EarthRotation | None = None,
    extend: Callable[[Arc, Observations], Arc] | None = None,
    solution: Solution | None = None,
) -> tuple[LinearProblem, Inputs]:
    """The problem that `recover` solves for the same arguments, and its inputs as they were measured.

    With the `solution` of `recover`, the problem takes its field, parameters, outlier weights and variance
    factors. Without, it is that of `recover` with one iteration. All days take the range rate's spectrum of the
    first, which suits a constellation only if its pairs fly one formation.
    """
    options = options or RecoveryOptions()
    if options.position_spectrum != "white":
        raise InputError("A linear problem takes the positions as white. Leave out `position_spectrum`.")
    reference = dataclasses.replace(reference, c_sigma=None, s_sigma=None)
    reference = reference.with_max_degree(max(reference.max_degree, options.max_degree))
    field = reference if solution is None else reference.plus(solution.change)
    fits = {} if solution is None else {fit.start: fit for fit in solution.days}

    arcs = []
    for day in filter(None, days):
        if arc := prepare_arc(day, (StaticGravity(field), *forces), rotation, options):
            arc = extend(arc, day) if extend else arc
            arcs.append(arc if solution is None else _as_fitted(arc, fits.get(arc.start)))
    if len({(arc.non_gravitational, arc.ranging_step) for arc in arcs}) != 1:
        raise InputError(
            "A linear problem needs one or more usable days, all with the same ranging and the same source of "
            "surface forces. Check the data, or set `non_gravitational`."
        )
    if any(arc.swing is not None for arc in arcs):
        arcs = [_with_all_cosines(arc) for arc in arcs]
    sampling = Sampling(min(equations.arc_stride(arc, options) for arc in arcs), arcs[0].position_stride)
    numbering = Numbering(options.min_degree, options.max_degree)
    patterns = max(len(_patterns(arc)[0]) for arc in arcs)
    stated = np.clip(1.0, *equations.variance_limits(options))
    stack: Any = None
    for index, arc in enumerate(arcs):
        variance = fits[arc.start].variance if fits else stated
        linear = _linear_day(arc, forces, field, sampling, numbering, patterns, variance)
        leaves, structure = jax.tree.flatten(linear)
        stack = stack or [np.empty((len(arcs), *np.shape(x)), np.asarray(x).dtype) for x in leaves]
        for stacked, leaf in zip(stack, leaves, strict=True):
            stacked[index] = leaf

    factors = {} if solution is None else solution.variance_factors
    ratio = (
        factors["accelerometer"] / factors["range_rate"]
        if {"accelerometer", "range_rate"} <= set(factors)
        else 1.0
    )
    spectrum = noise.range_rate_noise(arcs[0], options, ratio)
    accelerometer = noise.stated_accelerometer(options)
    change = np.asarray(numbering.pack(field.coefficients - reference.coefficients))
    prior = FieldSolver(options, change, np.float64, kaula_variance=factors.get("kaula", 1.0)).prior
    problem = LinearProblem(
        jax.tree.unflatten(structure, [jnp.asarray(stack.pop(0)) for _ in leaves]),
        np.array([arc.start for arc in arcs]),
        field,
        change,
        prior,
        spectrum,
        accelerometer,
    )
    instruments = [[scale_parameter(satellite) for satellite in arc.satellites] for arc in arcs]
    readings = np.array(
        [[p.measured if p else np.zeros((len(grid.TIME), 3)) for p in pair] for pair in instruments]
    )
    inputs = Inputs(
        np.array([arc.range_rate for arc in arcs]),
        np.array([arc.positions for arc in arcs]),
        readings,
        np.array([[p.nominal if p else np.eye(3) for p in pair] for pair in instruments]),
        np.zeros_like(readings),
        NoiseParameters(
            spectrum.ranging if spectrum else None,
            np.array(options.range_rate_sigma),
            np.asarray(accelerometer.level),
            np.asarray(accelerometer.knee),
            np.array(options.position_sigma),
        ),
    )
    return jax.tree.map(
        lambda leaf: jnp.asarray(np.asarray(leaf)) if not isinstance(leaf, jax.Array) else leaf,
        (problem, inputs),
    )


def _as_fitted(arc: Arc, fit: DayFit | None) -> Arc:
    if fit is None or fit.parameter_names != arc_fit.own_names(arc):
        raise InputError(
            f"The solution does not have the parameters of {iso_time(arc.start)[:10]}. Give the days, options "
            "and `extend` that it was recovered with."
        )
    first, second = (
        dataclasses.replace(satellite, values=satellite.split(own))
        for satellite, own in zip(arc.satellites, arc.by_satellite(fit.parameter_values), strict=True)
    )
    return dataclasses.replace(
        arc,
        satellites=(first, second),
        range_rate_weight=fit.range_rate_weight,
        position_weight=fit.position_weight,
    )


def _with_all_cosines(arc: Arc) -> Arc:
    """Days stack only with the same parameters, so an inline one gets those of other formations, held at zero."""

    def widened(satellite: SatelliteArc) -> SatelliteArc:
        parameters, values = list(satellite.parameters), list(satellite.values)
        for i, parameter in enumerate(parameters):
            if isinstance(parameter, AccelerometerNoise):
                more = (0, 0), (0, noise.TURNING_BASIS.size - parameter.basis.size)
                sigma = np.pad(np.asarray(parameter.sigma), more, constant_values=_HELD)
                parameters[i] = dataclasses.replace(parameter, basis=noise.TURNING_BASIS, sigma=sigma)
                values[i] = np.pad(values[i], more)
        return dataclasses.replace(satellite, parameters=tuple(parameters), values=tuple(values))

    return dataclasses.replace(arc, satellites=(widened(arc.satellites[0]), widened(arc.satellites[1])))


def _patterns(arc: Arc) -> tuple[np.ndarray, np.ndarray]:
    return np.unique(arc.range_rate_weight.reshape(grid.SEGMENTS, -1), axis=0, return_inverse=True)


@eqx.filter_jit
def _computed(
    satellites: Sequence[SatelliteArc], orbits: Sequence[LinearOrbit], environment: Environment, stride: int
) -> tuple[Array, Array, Array]:
    states = jnp.stack([satellite.orbit[:-1] for satellite in satellites])
    corrections = jnp.stack([linear.correction[:-1] for linear in orbits])
    return (
        jnp.stack(
            [s.acceleration(s.values, state_of(s.orbit, environment[grid.INSIDE])) for s in satellites]
        ),
        jnp.add(*jax.jvp(range_rate, (states,), (corrections,))),
        (states + corrections)[:, ::stride, :3].swapaxes(0, 1),
    )


def _linear_day(
    arc: Arc,
    forces: Sequence[Force],
    field: GravityField,
    sampling: Sampling,
    numbering: Numbering,
    patterns: int,
    variance: Float[np.ndarray, " group"],
) -> LinearDay:
    orbits = linearize_arc(arc, field, forces)
    ranging = ranging_partials(*(linear.orbit for linear in orbits))
    constants = np.asarray(field.gm), np.asarray(field.radius)
    green, points = equations.gravity_response(orbits, ranging, arc.environment, sampling, *constants)
    weights, pattern = _patterns(arc)
    # Forces of one satellite alone are in the correction by now, and need not be the same from day to day.
    first, second = (dataclasses.replace(satellite, forces=()) for satellite in arc.satellites)
    return LinearDay(
        (first, second),
        tuple(orbits),
        arc.environment,
        ranging,
        *_computed((first, second), orbits, arc.environment, arc.position_stride),
        GravityDesign(green, points, (), arc.position_weight, sampling, numbering),
        np.resize(weights, (patterns, grid.SEGMENT)),
        pattern.ravel(),
        arc.position_weight,
        variance,
    )
