"""A recovery, linearized once and for all, and the inputs on which its solution depends."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.arcs import Arc, Satellite
from gracejax.arcs.estimated_noise import EstimatedSpectrum
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.model import Model
from gracejax.arcs.step import Item
from gracejax.arcs.traced.driver import batched, refuse_untraceable
from gracejax.arcs.variational.linearization import LinearOrbit
from gracejax.dynamics.defects import time_derivative
from gracejax.dynamics.transition import state_of
from gracejax.errors import InputError
from gracejax.estimation.unknown import with_unknowns
from gracejax.forces import Force, StaticGravity
from gracejax.forces.force import check_forces, total_acceleration
from gracejax.frames import EarthRotation
from gracejax.frames.environment import Series
from gracejax.gravity import GravityField
from gracejax.recovery import noise, unknowns
from gracejax.recovery.parameters import scale_parameter
from gracejax.recovery.preparation import Extension, arcs_of
from gracejax.recovery.solution import Solution
from gracejax.recovery.weighted_arcs import weighted_arcs
from gracejax.sensors import Accelerometer, Observations
from gracejax.sensors.ranging import PHASE_CENTERS, Ranging, antenna_offset
from gracejax.settings import RecoveryOptions
from gracejax.signal.grid import DAILY


class NoiseParameters(eqx.Module):
    """The stated noise. Variance factors from a solution multiply it."""

    ranging: Ranging | None
    """The ranging instrument with its spectrum; None where range rates are taken as white."""
    range_rate_sigma: Float[Series, ""]
    """The sigma (m/s) of white range rates. It also scales a spectrum that was estimated from white."""
    accelerometer_level: Float[Series, "3"]
    """The accelerometer's noise floor on each axis of the SRF, in m/s^2/sqrt(Hz)."""
    accelerometer_knee: Float[Series, "3"]
    """The frequency (Hz) below which that noise rises, for each axis."""
    position_sigma: Float[Series, ""]
    """The sigma (m) of a coordinate. Stated covariances and estimated spectra scale with it."""


class Inputs(eqx.Module):
    """The data and noise of which `solve` is a function. Series are on the 5 s grid of each day, from midnight."""

    range_rate: Float[Series, "*day step"]
    """The observed range rates, in m/s."""
    positions: Float[Series, "*day position satellite 3"]
    """The observed inertial positions in m, at the options' `position_step`."""
    acceleration: Float[Series, "*day satellite epoch 3"]
    """Each accelerometer's readings in m/s^2, in the SRF. They are ignored on days without an accelerometer."""
    scale: Float[Series, "... 3 3"]
    """By day and satellite: the scale matrices that the estimates are drawn towards by their priors."""
    force: Float[Series, "*day satellite epoch 3"]
    """A further inertial acceleration of each satellite (m/s^2); zero to begin with."""
    noise: NoiseParameters
    """The stated noise of the instruments."""
    attitude: Float[Series, "*day satellite epoch 4"]
    """The quaternions from inertial axes to each SRF. They turn the readings, and correct the K-band range rates."""
    phase_centers: Float[Series, "... 3"]
    """By day and satellite: the K-band phase centers, in m in the SRF, for which the range rates are corrected."""

    def replace(self, **changes: Any) -> "Inputs":
        """A copy with other values for these fields, or for those of `noise`."""
        noisy = {key: changes.pop(key) for key in list(changes) if hasattr(self.noise, key)}
        changes.setdefault("noise", dataclasses.replace(self.noise, **noisy))
        return dataclasses.replace(self, **changes)


class LinearDay(NamedTuple):
    """The part of a day that does not depend on the inputs."""

    item: Item
    orbits: list[LinearOrbit]
    acceleration: Float[Series, "satellite epoch 3"]
    """The inertial acceleration (m/s^2) from each satellite's own forces, at the point of linearization."""
    antenna_rate: Float[Series, " step"] | None
    """The K-band antenna correction (m/s) that the range rates hold; None if there are no such range rates."""
    index: Any
    """The day's place in the inputs."""


class LinearProblem(eqx.Module):
    """The fixed part of `solve`. Pass it through `jit` as an argument, not in a closure."""

    days: list[LinearDay]
    """The linearized days. Those of one structure are stacked along a leading axis."""
    starts: Int[Series, " day"]
    """The GPS second of each day's midnight."""
    prior: Float[Series, " parameter"]
    """One over the prior variance of each shared parameter."""
    spectrum: noise.RangeRateNoise | None
    """The noise of the first day's range rates; None if they are white, or their spectrum is estimated from white."""
    accelerometer: Accelerometer
    """An accelerometer with the noise that the priors in `days` stand for."""
    model: Model
    """The shared unknowns at the point of linearization, and the forces that depend on them."""
    stated: NoiseParameters
    """The noise as the options gave it."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape that each array of the inputs must have, by its name."""
        arc, days = self.days[0].item.arc, len(self.starts)
        positions = next(
            m.values.shape[1] for m in arc.measurements if m.sensor.group.name == unknowns.POSITION
        )
        series = days, len(arc.satellites), DAILY.epochs, 3
        return {
            "range_rate": (days, DAILY.steps),
            "positions": (days, positions, len(arc.satellites), 3),
            "acceleration": series,
            "force": series,
            "scale": (days, len(arc.satellites), 3, 3),
            "attitude": (*series[:-1], 4),
            "phase_centers": (days, len(arc.satellites), 3),
        }


def standard_keys(arc: Arc) -> list[str]:
    """The keys of an arc's range rate, which it may lack, and of each satellite's positions."""
    return [
        f"{unknowns.RANGE_RATE}:{'-'.join(arc.names)}",
        *(f"{unknowns.POSITION}:{name}" for name in arc.names),
    ]


@eqx.filter_jit
def own_accelerations(arc: Arc, state: ArcState, model: Model) -> Float[Array, "satellite epoch 3"]:
    """The inertial acceleration (m/s^2) from each satellite's own forces, at their current estimates."""
    bind, environment = Layout.of(arc, model).binding(arc, model, state.own), arc.environment[arc.grid.inside]
    return jnp.stack(
        [
            total_acceleration(bind.forces(satellite.forces), state_of(orbit, environment))
            for satellite, orbit in zip(arc.satellites, state.orbits, strict=True)
        ]
    )


@eqx.filter_jit
def antenna_rate(
    orbits: Sequence[Float[Series, "epoch 6"]],
    attitude: Float[Series, "2 epoch 4"],
    phase_centers: Float[Series, "2 3"],
) -> Float[Array, " step"]:
    """The correction (m/s) that is added to the range rate between two phase centers."""
    offset = antenna_offset(jnp.stack(orbits)[..., :3], attitude, phase_centers)
    return time_derivative(offset, DAILY.step)[:-1]


def linear_problem(
    days: Sequence[Observations | Sequence[Observations] | None],
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: RecoveryOptions | None = None,
    *,
    rotation: EarthRotation | None = None,
    extend: Extension | None = None,
    solution: Solution | None = None,
    phase_centers: ArrayLike = PHASE_CENTERS,
) -> tuple[LinearProblem, Inputs]:
    """The problem that `recover` solves for the same arguments, and its inputs as they were measured.

    With the `solution` of `recover`, the problem takes its orbits, field, parameters, outlier weights, variance
    factors, estimated spectra and errors of the models. Without, it is that of `recover` with one iteration.

    `phase_centers` are those for which the K-band range rates were corrected. They matter only to the derivatives by
    the attitude, and are the simulator's unless you give the two of VKB1B.
    """
    options = options or RecoveryOptions()
    refuse_untraceable(options)
    a_priori = StaticGravity(reference), *forces
    check_forces(a_priori)
    arcs = [arc for day in days for arc in arcs_of(day, a_priori, options, rotation, extend)[0]]
    if len({len(arc.satellites) for arc in arcs}) != 1:
        raise InputError(
            "A linear problem needs one or more usable days, all of pairs or all of single satellites. Check the "
            "data; `adjust` takes any mixture."
        )
    model, prior, arcs, states = weighted_arcs(arcs, reference, forces, options, rotation, solution)
    if np.shape(phase_centers) != (2, 3):
        raise InputError(
            f"`phase_centers` has the shape {np.shape(phase_centers)}. Give x, y and z of two antennas."
        )

    lists, members = batched(list(map(_without_known_forces, arcs)), states, model, options)
    sensed = any(m.sensor.senses_gravity for arc in arcs for m in arc.measurements)
    inputs = _inputs(arcs, options, np.asarray(phase_centers, float))
    corrected = inputs if options.ranging == "kbr" and len(arcs[0].satellites) == 2 else None
    problem = LinearProblem(
        [
            _linear_days(items, indices, arcs, model, corrected)
            for items, indices in zip(lists, members, strict=True)
        ],
        np.array([arc.start for arc in arcs]),
        prior.weight,
        _spectrum(arcs),
        noise.stated_accelerometer(options),
        model if sensed else dataclasses.replace(model, others=with_unknowns(model.others)),
        inputs.noise,
    )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, (problem, inputs))


def _without_known_forces(arc: Arc) -> Arc:
    """The arc without its satellites' known forces. They act through the linearized orbits, and may differ by day."""
    satellites = (dataclasses.replace(each, forces=with_unknowns(each.forces)) for each in arc.satellites)
    return dataclasses.replace(arc, satellites=tuple(satellites))


def _linear_days(
    items: Sequence[Item], indices: Sequence[int], arcs: Sequence[Arc], model: Model, corrected: Inputs | None
) -> LinearDay:
    """The days, linearized one at a time and stacked in place, so that none is held twice.

    If the range rates hold an antenna correction, it is that of the inputs `corrected`.
    """
    stacked: list[Any] = []
    for place, (item, index) in enumerate(zip(items, indices, strict=True)):
        arc, equations, state = item
        rate = None
        if corrected is not None:
            rate = antenna_rate(state.orbits, corrected.attitude[index], corrected.phase_centers[index])
        day = LinearDay(
            item,
            equations.linearize(arcs[index], state, model),
            own_accelerations(arc, state, model),
            rate,
            np.int64(index),
        )
        leaves, structure = jax.tree.flatten(day)
        stacked = stacked or [np.empty((len(items), *np.shape(x)), np.asarray(x).dtype) for x in leaves]
        for whole, leaf in zip(stacked, leaves, strict=True):
            whole[place] = leaf
    return jax.tree.unflatten(structure, [jnp.asarray(stacked.pop(0)) for _ in leaves])


def _spectrum(arcs: Sequence[Arc]) -> noise.RangeRateNoise | None:
    noises = (measurement.sensor.noise for arc in arcs for measurement in arc.measurements)
    stated = (found.stated if isinstance(found, EstimatedSpectrum) else found for found in noises)
    return next((found for found in stated if isinstance(found, noise.RangeRateNoise)), None)


def _attitude(satellite: Satellite) -> Float[Series, "epoch 4"]:
    """The attitude that turns the satellite's readings or else its own, which is any fixed one if there is neither."""
    holder = scale_parameter(satellite) or satellite
    return np.tile(np.eye(4)[0], (DAILY.epochs, 1)) if holder.attitude is None else holder.attitude


def _inputs(arcs: Sequence[Arc], options: RecoveryOptions, phase_centers: Float[np.ndarray, "2 3"]) -> Inputs:
    values = [dict(zip(arc.keys, (m.values for m in arc.measurements), strict=True)) for arc in arcs]
    keys, instruments = (
        list(map(standard_keys, arcs)),
        [list(map(scale_parameter, arc.satellites)) for arc in arcs],
    )
    readings = np.array(
        [[p.measured if p else np.zeros((DAILY.epochs, 3)) for p in own] for own in instruments]
    )
    spectrum, accelerometer = _spectrum(arcs), noise.stated_accelerometer(options)
    return Inputs(
        np.array([own.get(names[0], np.zeros(DAILY.steps)) for own, names in zip(values, keys, strict=True)]),
        np.array(
            [
                np.stack([own[key] for key in names[1:]], axis=1)
                for own, names in zip(values, keys, strict=True)
            ]
        ),
        readings,
        np.array([[p.nominal if p else np.eye(3) for p in own] for own in instruments]),
        np.zeros_like(readings),
        NoiseParameters(
            jax.tree.map(np.array, spectrum.ranging) if spectrum else None,
            np.array(options.range_rate_sigma),
            np.asarray(accelerometer.level),
            np.asarray(accelerometer.knee),
            np.array(options.position_sigma),
        ),
        np.array([list(map(_attitude, arc.satellites)) for arc in arcs]),
        np.array([phase_centers[: len(arc.satellites)] for arc in arcs]),
    )
