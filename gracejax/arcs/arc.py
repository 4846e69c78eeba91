"""An arc: a span of time, the satellites that fly through it, and what was measured of them."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from gracejax.arcs.epochs import Spacing, checked_times, on_grid, own_epochs
from gracejax.dynamics import Orbit
from gracejax.errors import InputError
from gracejax.estimation.linear_algebra import cholesky, solve_triangular
from gracejax.forces import Force
from gracejax.frames import EarthRotation, Environment, environment_at, iso_time
from gracejax.frames.environment import Series
from gracejax.frames.time import EpochLike, split_epoch
from gracejax.runtime.tracing import array_module, as_values, is_traced
from gracejax.sensors import Sensor
from gracejax.signal.grid import DAILY, Grid

_FEWEST_STEPS = 12


def numbered(names: Sequence[str]) -> list[str]:
    """The names, with #2, #3 and so on after those that came before."""
    return [f"{n}#{names[:i].count(n) + 1}" if n in names[:i] else n for i, n in enumerate(names)]


def _start_of(orbit: Orbit, name: str) -> np.float64 | None:
    """The GPS second of the orbit's first epoch, unless its epochs are traced. They must lie on the grid."""
    if is_traced(orbit.offset):
        return None
    offset = np.asarray(orbit.offset).ravel()
    if np.abs(np.abs(np.diff(offset)) - DAILY.step).max(initial=0) > 1e-9:
        raise InputError(
            f"The orbit of {name} has steps of {offset[1] - offset[0]:g} s. Propagate it with step={DAILY.step}."
        )
    return np.float64(orbit.start + offset.min())


def _forwards(orbit: Orbit) -> Float[Series, "epoch 6"]:
    """The states in the order of time, even if the orbit was propagated backwards."""
    arrays, states = array_module(orbit), as_values(orbit.state)
    return arrays.where(
        orbit.offset[..., :1, None] > orbit.offset[..., -1:, None], states[..., ::-1, :], states
    )


class Satellite(eqx.Module):
    """One satellite in one arc. Its initial state is always estimated, as the unknown `NAME:initial_state`."""

    name: str = eqx.field(static=True)
    """The name by which sensors and results refer to the satellite."""
    orbit: Float[Series, "epoch 6"]
    """Inertial position (m) and velocity (m/s) every 5 s, both ends included, or the result of `propagate`.

    The iteration starts here, so an observed orbit or one that is some kilometers off will do.
    """
    forces: tuple[Force, ...]
    """Small forces on this satellite alone, such as drag."""
    attitude: Float[Series, "epoch 4"] | None
    """Quaternions from inertial to body axes at the same epochs, if a sensor needs them."""
    start: Any
    """The GPS second of the orbit's first epoch, if it came with one. An `Arc` checks it against its own."""

    def __init__(
        self,
        name: str,
        orbit: Any,
        forces: Iterable[Force] = (),
        attitude: Float[Series, "epoch 4"] | None = None,
        start: Any = None,
    ) -> None:
        self.name = name
        self.orbit = _forwards(orbit) if isinstance(orbit, Orbit) else as_values(orbit)
        self.forces = tuple(forces)
        self.attitude = attitude
        self.start = _start_of(orbit, name) if isinstance(orbit, Orbit) else start

    def __check_init__(self) -> None:
        if self.orbit.shape[1:] != (6,) or len(self.orbit) <= _FEWEST_STEPS:
            raise InputError(
                f"The orbit of {self.name} has the shape {self.orbit.shape}. Give position and velocity every "
                f"{DAILY.step} s for a minute or longer, both ends included: ({DAILY.epochs}, 6) for a day."
            )
        if not (is_traced(self.orbit) or np.isfinite(self.orbit).all()):
            raise InputError(f"The orbit of {self.name} is not finite. Fill its gaps, as `propagate` can.")
        if self.attitude is not None and np.shape(self.attitude) != (len(self.orbit), 4):
            raise InputError(f"The attitude of {self.name} needs a quaternion for each epoch of its orbit.")
        if not all(isinstance(force, Force) for force in self.forces):
            raise InputError(f"The `forces` of {self.name} must be a list of force models.")

    def with_forces(self, *forces: Force) -> "Satellite":
        """A copy of the satellite that feels these forces as well."""
        return dataclasses.replace(self, forces=self.forces + forces)


class Measurement(eqx.Module):
    """A sensor's readings, as `Arc.with_measurement` makes them.

    Without a `time`, they lie at even steps from the start of an arc, whose end belongs to the next one.
    """

    sensor: Sensor
    """The sensor that took the readings, and that the adjustment fits to them."""
    values: Float[Series, "epoch *channel"] = eqx.field(converter=as_values)
    """The readings, in the sensor's unit. They are ignored where the weight is zero."""
    weight: Float[Series, " epoch"] = eqx.field(converter=as_values)
    """The weight of each epoch, which divides its variance: one, less for a doubtful reading, and zero in a gap."""
    whitening: Float[Series, "epoch _channel _channel"] | None = None
    """For each epoch, a matrix that makes its errors independent and of the size that the sensor's noise states."""
    time: Float[Series, " epoch"] | None = None
    """The seconds from the arc's start, if the readings keep their own epochs."""
    spacing: Spacing | None = eqx.field(default=None, static=True)
    """How those epochs are spaced, if their noise needs them even."""
    given: dict[str, Series] = eqx.field(default_factory=dict)
    """Further values at each of those epochs, which the sensor can ask for by name."""

    def __check_init__(self) -> None:
        if not isinstance(self.sensor, Sensor):
            raise InputError("A measurement needs a `Sensor`.")
        if self.weight.shape != self.values.shape[:1]:
            raise InputError(f"The measurement of {self.key} needs one weight for each epoch of its values.")
        if not is_traced(self.weight) and not ((self.weight >= 0) & (self.weight <= 1)).all():
            raise InputError(f"A weight of {self.key} lies outside 0 to 1. Scale the sensor's noise instead.")
        if not is_traced(self.values, self.weight) and not np.isfinite(self.values[self.weight > 0]).all():
            raise InputError(
                f"A value of {self.key} is not finite. Leave it out, or give it the weight zero."
            )

    @property
    def key(self) -> str:
        """The measurement's name in the results, such as `range_rate:C-D`."""
        return f"{self.sensor.group.name}:{'-'.join(self.sensor.satellites)}"

    @property
    def channels(self) -> int:
        """How many numbers the sensor reads at each epoch."""
        return math.prod(self.values.shape[1:])

    @property
    def follows_states(self) -> bool:
        """Whether its partials are those of the states, interpolated to its own epochs. Otherwise they are its own."""
        sensor = self.sensor
        return self.time is not None and bool(
            self.given or sensor.senses_gravity or not sensor.is_band_limited
        )


def arc_environment(
    start: EpochLike, duration: float = 86400.0, rotation: EarthRotation | None = None
) -> Environment:
    """The environment every 5 s through an arc, and for the 16 minutes on either side that its partials reach."""
    return environment_at(start, DAILY.with_steps(round(duration / DAILY.step)).extended_time, rotation)


def _starting_at(start: Any, satellite: Satellite) -> Satellite:
    """The satellite without a start of its own, which must be that of its arc."""
    if satellite.start is None:
        return satellite
    if not is_traced(start, satellite.start) and abs(satellite.start - start) > 1e-6:
        raise InputError(
            f"The orbit of {satellite.name} starts at {iso_time(satellite.start)}, {satellite.start - start:+g} s from "
            f"its arc at {iso_time(start)}. Give both the same start."
        )
    return dataclasses.replace(satellite, start=None)


class Arc(eqx.Module):
    """A span of time with the satellites that fly through it, and their measurements.

    It begins at the whole GPS second `start`, and lasts as long as the orbits. Earth rotation is IERS 2010 unless
    `rotation` gives another. Where `start` is traced, give the result of `arc_environment` in its place.
    """

    start: Any
    """The GPS second at which the arc begins."""
    satellites: tuple[Satellite, ...]
    """The satellites that fly through the arc."""
    measurements: tuple[Measurement, ...]
    """What was measured of them."""
    environment: Environment
    """Earth rotation and ephemerides along the arc, as `arc_environment` gives them."""
    active: Bool[Series, " epoch"]
    """The epochs at which the equations of motion hold. Before and after the data, the forces need not be known."""

    def __init__(
        self,
        start: Any,
        satellites: Sequence[Satellite],
        measurements: Sequence[Measurement] = (),
        *,
        rotation: EarthRotation | None = None,
        environment: Environment | None = None,
        active: Bool[Series, " epoch"] | None = None,
    ) -> None:
        if (
            not all(isinstance(s, Satellite) for s in satellites)
            or len({len(s.orbit) for s in satellites}) != 1
        ):
            raise InputError("An arc needs a list of one or more `Satellite`s, with orbits of one length.")
        if isinstance(start, Environment):
            start, environment = start.start[0].astype(int), start
        if not is_traced(start):
            start, fraction = split_epoch(start.item() if eqx.is_array(start) else start)
            if fraction:
                raise InputError("An arc starts at a whole GPS second. Round `start`.")
        self.start = start if is_traced(start) else np.int64(start)
        self.satellites = tuple(_starting_at(start, satellite) for satellite in satellites)
        self.measurements = tuple(measurements)
        self.environment = environment or environment_at(start, self.grid.extended_time, rotation)
        self.active = np.ones(self.steps + 1, bool) if active is None else active

    def __check_init__(self) -> None:
        if len(set(self.names)) < len(self.names):
            raise InputError(f"The satellites are named {', '.join(self.names)}. Give each its own name.")
        if len(self.environment.offset) != len(self.grid.extended_time):
            raise InputError("The environment does not span the arc. Make it by `arc_environment`.")
        for measurement in self.measurements:
            if strange := set(measurement.sensor.satellites) - set(self.names):
                raise InputError(
                    f"The sensor of {measurement.key} names the satellite {min(strange)}, but the arc has "
                    f"{', '.join(self.names)}."
                )
            count = len(measurement.values)
            is_even = count and not (self.steps % count or self.grid.segment % (self.steps // count))
            if measurement.time is None and (not is_even or self.steps % self.grid.segment):
                raise InputError(
                    f"{measurement.key} has {count} epochs in {self.grid.duration} s. Their step must be a "
                    f"multiple of {self.grid.step} s that divides 3 h, and the arc a multiple of 3 h. "
                    "`with_measurement` takes any times."
                )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the satellites."""
        return tuple(satellite.name for satellite in self.satellites)

    @property
    def steps(self) -> int:
        """How many steps of 5 s the arc has."""
        return len(self.satellites[0].orbit) - 1

    @property
    def grid(self) -> Grid:
        """The epochs at which the orbits are given."""
        return DAILY.with_steps(self.steps)

    @property
    def time(self) -> Float[np.ndarray, " step"]:
        """The epochs of the grid, in seconds from the start. Readings at these are the fastest to fit."""
        return self.grid.time[:-1]

    @property
    def keys(self) -> list[str]:
        """The names of the measurements in the results."""
        return numbered([measurement.key for measurement in self.measurements])

    @property
    def has_reading(self) -> dict[str, Bool[Series, " _epoch"]]:
        """Whether each epoch of each measurement has a reading, by its key."""
        return {key: each.weight > 0 for key, each in zip(self.keys, self.measurements, strict=True)}

    def stride(self, measurement: Measurement) -> int:
        """The number of 5 s steps between the epochs at which a measurement's partials are made."""
        return self.steps // len(measurement.values) if measurement.time is None else 1

    def times(self, measurement: Measurement) -> Float[Series, " epoch"]:
        """The seconds from the start to each epoch of a measurement."""
        return self.time[:: self.stride(measurement)] if measurement.time is None else measurement.time

    def spacing(self, measurement: Measurement) -> Spacing:
        """How a measurement's noise is sampled. At uneven epochs, each stands alone."""
        if measurement.time is not None:
            return measurement.spacing or Spacing(self.grid.step, 1)
        stride = self.stride(measurement)
        return Spacing(stride * self.grid.step, self.grid.segment // stride)

    def with_measurement(
        self,
        sensor: Sensor,
        time: Float[ArrayLike, " reading"] | Sequence[float],
        values: Float[ArrayLike, "_reading *channel"],
        *,
        weight: Float[ArrayLike, "..."] = 1.0,
        covariance: Float[ArrayLike, "..."] | None = None,
        given: Mapping[str, ArrayLike] | None = None,
    ) -> "Arc":
        """The arc with a sensor's `values`, taken at any increasing `time`, in seconds after its start.

        A `covariance` of each epoch's channels takes the place of the size that the sensor's noise states. `given`
        holds further arrays with a row for each reading, such as the weather, which the sensor asks for by name.
        """
        seconds, values = checked_times(time, self.grid), as_values(values)
        further: dict[str, Series] = {name: as_values(each) for name, each in (given or {}).items()}
        for name, each in ({"values": values} | further).items():
            if each.shape[:1] != seconds.shape:
                raise InputError(
                    f"There are {len(seconds)} times and {name} of shape {each.shape}. Give one for each."
                )
        gridded = None if further else on_grid(seconds, self.grid)
        places, count, own_time, spacing = gridded or own_epochs(seconds, self.grid, sensor.noise)

        def spread(series: Any, shape: tuple[int, ...] = ()) -> Series:
            if is_traced(series):
                return jnp.zeros((count, *shape)).at[places].set(series)
            whole = np.zeros((count, *shape))  # it stays plain under `jit`, so that the gaps stay known
            whole[places] = series
            return whole

        nearest = np.minimum(np.searchsorted(places, np.arange(count)), len(places) - 1)
        further = {name: each[nearest] for name, each in further.items()}
        measurement = Measurement(
            sensor, spread(values, values.shape[1:]), spread(weight), None, own_time, spacing, further
        )
        if covariance is not None:
            size = math.prod(values.shape[1:])
            if np.size(covariance) != len(places) * size**2:
                raise InputError(f"The covariance needs the shape {(len(places), size, size)}.")
            stated = jnp.sqrt(sensor.noise.autocovariance(1, self.spacing(measurement).step))
            inverse_root = jax.vmap(
                lambda matrix: solve_triangular(cholesky(matrix), jnp.eye(size), lower=True)
            )
            whitening = spread(
                stated * inverse_root(as_values(covariance).reshape(-1, size, size)), (size, size)
            )
            if not (is_traced(whitening) or np.isfinite(whitening).all()):
                raise InputError("A covariance is not positive definite. Leave that epoch out.")
            measurement = dataclasses.replace(measurement, whitening=whitening)
        return dataclasses.replace(self, measurements=(*self.measurements, measurement))
