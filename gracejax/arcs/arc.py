"""An arc: a span of time, the satellites that fly through it, and what was measured of them."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from gracejax.dynamics import Orbit
from gracejax.errors import InputError
from gracejax.estimation.linear_algebra import cholesky, solve_triangular
from gracejax.forces import Force
from gracejax.frames import EarthRotation, Environment, environment_at, iso_time
from gracejax.frames.environment import Series
from gracejax.frames.time import EpochLike, split_epoch
from gracejax.runtime.tracing import as_values, is_traced
from gracejax.sensors import Sensor
from gracejax.signal.grid import DAILY, Grid


def numbered(names: Sequence[str]) -> list[str]:
    """The names, with #2, #3 and so on after those that came before."""
    return [f"{n}#{names[:i].count(n) + 1}" if n in names[:i] else n for i, n in enumerate(names)]


def _start_of(orbit: Orbit, name: str) -> np.float64 | None:
    """The GPS second of the orbit's first epoch, unless its epochs are traced. They must lie on the grid."""
    if is_traced(orbit.offset):
        return None
    offset = np.asarray(orbit.offset).ravel()
    if np.abs(np.diff(offset) - DAILY.step).max(initial=0) > 1e-9:
        raise InputError(
            f"The orbit of {name} has steps of {offset[1] - offset[0]:g} s. Propagate it with step={DAILY.step}."
        )
    return np.float64(orbit.start + offset[0])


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
        self.orbit = as_values(orbit.state if isinstance(orbit, Orbit) else orbit)
        self.forces = tuple(forces)
        self.attitude = attitude
        self.start = _start_of(orbit, name) if isinstance(orbit, Orbit) else start

    def __check_init__(self) -> None:
        if self.orbit.shape[1:] != (6,) or len(self.orbit) % DAILY.segment != 1 or len(self.orbit) == 1:
            raise InputError(
                f"The orbit of {self.name} has the shape {self.orbit.shape}. Give position and velocity every "
                f"{DAILY.step} s over a multiple of 3 h, both ends included: ({DAILY.epochs}, 6) for a day."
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
    """A sensor's readings at even steps from the start of an arc; the arc's end belongs to the next one.

    `Arc.with_measurement` makes one from readings at any epochs of the grid.
    """

    sensor: Sensor
    """The sensor that took the readings, and that the adjustment fits to them."""
    values: Float[Series, "epoch *channel"] = eqx.field(converter=as_values)
    """The readings, in the sensor's unit. They are ignored where the weight is zero."""
    weight: Float[Series, " epoch"] = eqx.field(converter=as_values)
    """The weight of each epoch, which divides its variance: one, less for a doubtful reading, and zero in a gap."""
    whitening: Float[Series, "epoch _channel _channel"] | None = None
    """For each epoch, a matrix that makes its errors independent and of the size that the sensor's noise states."""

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
            if not count or self.steps % count or self.grid.segment % (self.steps // count):
                raise InputError(
                    f"{measurement.key} has {count} epochs in {self.grid.duration} s. Their step must be a "
                    f"multiple of {self.grid.step} s that divides 3 h; `with_measurement` takes any epochs of the grid."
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
        """The epochs at which a sensor can measure, in seconds from the start."""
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
        """The number of 5 s steps from one epoch of a measurement to the next."""
        return self.steps // len(measurement.values)

    def places(self, time: Float[ArrayLike, " reading"] | Sequence[float]) -> tuple[np.ndarray, int]:
        """Where these epochs lie in the shortest evenly spaced series that holds them, and its length."""
        steps = np.asarray(time, float) / self.grid.step
        epochs = np.round(steps).astype(int)
        if epochs.ndim != 1 or not (np.abs(steps - epochs) < 1e-10).all() or (np.diff(epochs) <= 0).any():
            raise InputError(
                f"The times must increase, and be multiples of {self.grid.step} s from the arc's start. "
                "`signal.TimeSeries.interpolate` brings readings onto that grid."
            )
        if len(epochs) and not (epochs[0] >= 0 and epochs[-1] < self.steps):
            first, last = epochs[[0, -1]] * self.grid.step
            raise InputError(
                f"The times run from {first} to {last} s. Keep them from zero to under {self.grid.duration} s: "
                "the arc's end belongs to the next arc."
            )
        stride = int(np.gcd.reduce(np.r_[self.grid.segment // 12, epochs]))
        return epochs // stride, self.steps // stride

    def with_measurement(
        self,
        sensor: Sensor,
        time: Float[ArrayLike, " reading"] | Sequence[float],
        values: Float[ArrayLike, "_reading *channel"],
        *,
        weight: Float[ArrayLike, "..."] = 1.0,
        covariance: Float[ArrayLike, "..."] | None = None,
    ) -> "Arc":
        """The arc with a sensor's `values`, taken `time` seconds after its start, at multiples of 5 s.

        A `covariance` of each epoch's channels takes the place of the size that the sensor's noise states.
        """
        (places, count), values = self.places(time), as_values(values)
        if values.shape[:1] != places.shape:
            raise InputError(
                f"There are {len(places)} times and values of shape {values.shape}. Give one for each."
            )

        def spread(series: Any, shape: tuple[int, ...] = ()) -> Series:
            if is_traced(series):
                return jnp.zeros((count, *shape)).at[places].set(series)
            whole = np.zeros((count, *shape))  # it stays plain under `jit`, so that the gaps stay known
            whole[places] = series
            return whole

        whitening = None
        if covariance is not None:
            size = math.prod(values.shape[1:])
            if np.size(covariance) != len(places) * size**2:
                raise InputError(f"The covariance needs the shape {(len(places), size, size)}.")
            stated = jnp.sqrt(sensor.noise.autocovariance(1, self.grid.duration // count))
            inverse_root = jax.vmap(
                lambda matrix: solve_triangular(cholesky(matrix), jnp.eye(size), lower=True)
            )
            whitening = spread(
                stated * inverse_root(as_values(covariance).reshape(-1, size, size)), (size, size)
            )
            if not (is_traced(whitening) or np.isfinite(whitening).all()):
                raise InputError("A covariance is not positive definite. Leave that epoch out.")
        measurement = Measurement(sensor, spread(values, values.shape[1:]), spread(weight), whitening)
        return dataclasses.replace(self, measurements=(*self.measurements, measurement))
