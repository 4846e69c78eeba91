"""A pair of satellites, flown day after day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from gracejax.data.constants import DAY
from gracejax.data.interpolation import lagrange
from gracejax.dynamics import propagate
from gracejax.dynamics.pair import Pair, pair_of
from gracejax.dynamics.starting import window_orbit
from gracejax.dynamics.transition import state_of
from gracejax.errors import InputError
from gracejax.forces import Burn, Force, StaticGravity, SurfaceModel, iers2010_forces
from gracejax.forces.force import approximations, total_acceleration
from gracejax.forces.gridded_gravity import grids_hold, with_gridded_gravity
from gracejax.frames import (
    IERS2010,
    EarthRotation,
    EarthRotationAngle,
    Environment,
    environment_at,
    gps_seconds,
)
from gracejax.frames.time import midnight_before
from gracejax.gravity import GravityField, bundled_field
from gracejax.runtime import fourier
from gracejax.runtime.cache import SharedResults
from gracejax.runtime.tracing import Traceable, array_module, as_values, is_tracing, outside_tracing, pytree
from gracejax.runtime.workers import Workers
from gracejax.sensors import Accelerometer, Observations, SatelliteData, range_rate, separation
from gracejax.sensors.ranging import PHASE_CENTERS, Ranging, antenna_offset
from gracejax.settings import SimulationOptions
from gracejax.signal import TimeSeries
from gracejax.signal.grid import DAILY
from gracejax.simulation.aliasing import Aliasing
from gracejax.simulation.instruments import (
    LASER_STEP,
    Instruments,
    SimulatedReadings,
    pointing,
    read_instruments,
)
from gracejax.simulation.sphere import SphereSurfaceForces
from gracejax.simulation.surface import DragCompensated, forces_on_pair
from gracejax.simulation.water_and_ice import water_and_ice

_GRIDDED_DEGREE = 100  # of the field; below, a grid does not repay its making in a few days
_SPHERE = (SphereSurfaceForces(),)
_total_acceleration = eqx.filter_jit(total_acceleration)
_ranging_noise = eqx.filter_jit(Ranging.noise)


@pytree("start", "names", "main_ranging", "is_inline")
@dataclass(frozen=True)
class SimulatedDay:
    """The truth and the measurements of one day. Arrays hold both midnights, and time series only the first."""

    start: int
    """The GPS second of the day's first midnight."""
    names: tuple[str, str]
    """The names of the two satellites."""
    orbits: Float[Traceable, "2 epoch 6"]
    """The true inertial position (m) and velocity (m/s) of both satellites, every 5 s."""
    attitudes: Float[Traceable, "2 epoch 4"]
    """The true quaternions from inertial axes to each satellite's SRF."""
    accelerometers: tuple[Accelerometer, ...]
    """Each satellite's accelerometer, with its true scale and bias."""
    readings: tuple[SimulatedReadings, ...]
    """What each satellite measured."""
    ranging: dict[str, TimeSeries]
    """The measured range (m), rate and acceleration between the centers of mass, under "kbr" and any "lri"."""
    antenna_offset: Float[Traceable, "epoch 3"]
    """The K-band antenna correction (m) by the measured attitudes, with its rate and acceleration."""
    main_ranging: Literal["kbr", "lri"] = "kbr"
    """The ranging instrument that the field is to be recovered from."""
    is_inline: bool | None = None
    """Whether the pair flies inline; None if it began from given states."""

    def observations(self, ranging: Literal["kbr", "lri"] | None = None) -> Observations:
        """The day as `recovery.recover` takes it, with the range rates of `ranging` or else of `main_ranging`."""
        ranging = ranging or self.main_ranging
        if ranging not in self.ranging:
            raise InputError(f"This mission has no {ranging} ranging. Simulate GRACE-FO, or use kbr.")

        def satellite(name: str, readings: SimulatedReadings) -> SatelliteData:
            orbit, acceleration, attitude, temperature = (
                TimeSeries(self.start, DAILY.time[:-1], as_values(part)[:-1]) for part in readings
            )
            return SatelliteData(name, orbit, "earth_fixed", acceleration, attitude, temperature=temperature)

        first, second = map(satellite, self.names, self.readings)
        series = self.ranging[ranging]
        rate = TimeSeries(self.start, series.offset, series.values[:, 1])
        return Observations(self.start, (first, second), rate, ranging, self.is_inline)


class Simulation:
    """A simulated pair, which yields its days when iterated. The truth is the bundled field plus `water_and_ice`.

    With the option `aliasing`, the attribute of that name holds the signal and the tide errors that were drawn, and
    `true_field` is the mean of the period.

    A `pair`, or `states` (inertial, at the first midnight), replace the orbit and the formation of the options,
    `surface_forces` (a `SurfaceModel`, or forces for both satellites) the sphere, and `instruments` those that the
    options describe. `forces` are added to the truth. `reference`, `background` and `rotation` take the place of
    the bundled field and of the models that the options name.

    `jit`, `vmap` and `grad` work for every number in these arguments. Where a failure cannot raise, an orbit that
    does not converge is NaN.
    """

    def __init__(
        self,
        options: SimulationOptions | None = None,
        *,
        pair: Pair | None = None,
        states: Float[Traceable, "2 6"] | None = None,
        surface_forces: SurfaceModel | Sequence[Force] = _SPHERE,
        forces: Sequence[Force] = (),
        instruments: Instruments | None = None,
        reference: GravityField | None = None,
        background: Sequence[Force] | None = None,
        rotation: EarthRotation | None = None,
    ) -> None:
        self.options = options = options or SimulationOptions()
        self.start = gps_seconds(options.start)
        if self.start != midnight_before(self.start):
            raise InputError(f"The start, {options.start}, is not a midnight. Give a date alone.")
        if any(isinstance(force, Burn) for force in forces):
            raise InputError(
                "A Burn would repeat each day, and no accelerometer would sense it. Use `propagate`."
            )
        if pair is not None and states is not None:
            raise InputError("Both `pair` and `states` say where the satellites start. Leave one out.")
        static = options.background == "static"
        self.rotation = rotation or (EarthRotationAngle() if static else IERS2010())
        usual = () if static else iers2010_forces().values()
        self.background: tuple[Force, ...] = tuple(usual if background is None else background)
        self.instruments = instruments or Instruments.from_options(options)
        self.surface_forces = surface_forces
        self._grids = SharedResults()
        with outside_tracing():
            self.reference = reference or bundled_field(options.reference_degree)
            self.true_field = self.reference.plus(water_and_ice(options.max_degree, options.seed))
            self.aliasing = Aliasing.drawn(options, self.start, self.rotation) if options.aliasing else None
        self._forces = (StaticGravity(self.true_field), *self.background, *forces)
        if self.aliasing is not None:
            self._forces += self.aliasing.signal, self.aliasing.tides
            self.true_field = self.true_field.plus(self.aliasing.mean)
        for force in self._forces:
            force.check_span(self.start, self.start + options.days * DAY)
        environment_at(self.start, [0, options.days * DAY + 3600], self.rotation)  # fail before any work
        if pair is None and (options.formation != "inline" or options.repeat):
            with outside_tracing():
                pair = pair_of(options)
        self._is_inline = None if states is not None else pair is None or pair.formation == "inline"
        if states is None and pair is not None:
            states = pair.initial_states(self.true_field, self.start, self.rotation)
        self.states = self._inline_states() if states is None else as_values(states)

    def _inline_states(self) -> Float[Traceable, "2 6"]:
        """The follower crosses the equator, and the leader is where that orbit takes it a little later."""
        gm, radius, inclination = (
            self.reference.gm,
            self.reference.radius,
            np.radians(self.options.inclination),
        )
        mean_axis = radius + 1e3 * self.options.altitude
        axis = (
            mean_axis + 1.5 * 1.0826e-3 * radius**2 / mean_axis * np.sin(inclination) ** 2
        )  # osculating, by J2
        perigee = 0.999 * axis
        speed = np.sqrt(gm * (2 / perigee - 1 / axis))
        follower = np.array([perigee, 0, 0, 0, speed * np.cos(inclination), speed * np.sin(inclination)])
        step = np.array(1e3 * self.options.separation / speed / 16)
        environment = environment_at(self.start, step * np.arange(17), self.rotation)
        ahead = eqx.filter_jit(window_orbit)(
            approximations(self._forces), jnp.asarray(follower), environment, step
        )
        return as_values([as_values(ahead)[-1], follower])

    def __len__(self) -> int:
        return self.options.days

    def __iter__(self) -> Iterator[SimulatedDay]:
        states, workers = self.states, Workers.local()
        for index in range(len(self)):
            day = self._fly(index, states, workers)
            states = day.orbits[:, -1]
            yield day

    def key(self, start: int, stream: int) -> PRNGKeyArray:
        """The seed of one further source of noise on the day that begins at `start`."""
        index = (start - self.start) // DAY
        return jax.random.fold_in(jax.random.fold_in(jax.random.key(self.options.seed), index), stream)

    def surface_forces_of(
        self, states: Float[Traceable, "2 6"], environment: Environment
    ) -> list[tuple[Force, ...]]:
        """Each satellite's surface forces and thrust, on the day of `environment` that begins with these states."""
        names, share = self.instruments.names, self.instruments.drag_compensation
        pair = forces_on_pair(self.surface_forces, names, states, self._forces[:1], environment)
        return [(DragCompensated(forces, share),) for forces in pair] if share else pair

    def _orbit(
        self, forces: Sequence[Force], state: Float[Traceable, "6"], start: int
    ) -> Float[Traceable, "epoch 6"]:
        """A day's orbit. A field of high degree comes from a grid about the heights at which that is expected."""

        def flown(forces: Sequence[Force]) -> np.ndarray:
            orbit = propagate(forces, state, start, DAY, DAILY.step, rotation=self.rotation)
            return array_module(orbit).where(orbit.converged, as_values(orbit.state), np.nan)

        if self.reference.max_degree < _GRIDDED_DEGREE or is_tracing(forces, state):
            return flown(forces)
        gridded = list(with_gridded_gravity(forces, _apsides(state, float(self.reference.gm)), self._grids))
        orbit = flown(gridded)
        return (
            orbit
            if grids_hold(gridded, orbit)
            else flown(list(with_gridded_gravity(forces, orbit, self._grids)))
        )

    def _fly(self, index: int, states: Float[Traceable, "2 6"], workers: Workers) -> SimulatedDay:
        start, seed, instruments = self.start + index * DAY, self.options.seed, self.instruments
        environment = environment_at(start, DAILY.time, self.rotation)
        forces = [force.around(start, DAY) for force in self._forces]
        surface = self.surface_forces_of(states, environment)

        def flown(index: int) -> np.ndarray:
            return self._orbit([*forces, *surface[index]], states[index], start)

        # A transformation holds only in the thread that began it.
        each = map if is_tracing(forces, surface, states, instruments) else workers.map
        orbits = as_values(list(each(flown, [0, 1])))
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), index), 6)
        attitudes = as_values([pointing(orbits[i], orbits[1 - i], keys[i]) for i in range(2)])
        arrays = array_module(states)
        normal = arrays.cross(states[:, :3], states[:, 3:])
        inclination = arrays.degrees(arrays.arccos(normal[:, 2] / arrays.linalg.norm(normal, axis=1)))
        accelerometers = tuple(instruments.calibrated(i, seed, index, inclination[i]) for i in range(2))

        def read(i: int) -> SimulatedReadings:
            force = _total_acceleration(surface[i], state_of(orbits[i], environment))
            given = instruments, accelerometers[i], orbits[i], attitudes[i], force, environment, keys[2 + i]
            return SimulatedReadings(*map(as_values, read_instruments(*given)))

        readings = tuple(each(read, [0, 1]))
        measured = as_values([each.attitude for each in readings])
        distance, rate, offset, error = map(as_values, _geometry(orbits, attitudes, measured))
        truth = as_values([distance, rate, _derivative(rate)]).T

        def ranged(instrument: Ranging, truth: Traceable, step: int, key: PRNGKeyArray) -> TimeSeries:
            time = np.arange(0.0, DAY, step)
            noise = as_values(_ranging_noise(instrument, key, len(time), step))
            return TimeSeries(start, time, lagrange(DAILY.time, truth, time, 10) + noise)

        ranging = {"kbr": ranged(instruments.k_band, truth + error, DAILY.step, keys[4])}
        if instruments.laser is not None:
            ranging["lri"] = ranged(instruments.laser, truth, LASER_STEP, keys[5])
        offsets = as_values([offset, _derivative(offset), _derivative(_derivative(offset))]).T
        return SimulatedDay(
            start,
            instruments.names,
            orbits,
            attitudes,
            accelerometers,
            readings,
            ranging,
            offsets + error,
            instruments.ranging,
            self._is_inline,
        )


def _apsides(state: Float[Traceable, "6"], gm: float) -> Float[Traceable, "2 6"]:
    """States at the least and the greatest radius of the osculating ellipse. Only those radii are meant."""
    position, velocity = state[:3], state[3:]
    axis = 1 / (2 / np.linalg.norm(position) - velocity @ velocity / gm)
    eccentricity = np.sqrt(max(1 - np.sum(np.cross(position, velocity) ** 2) / (gm * axis), 0))
    return axis * np.outer([1 - eccentricity, 1 + eccentricity], np.eye(6)[0])


@eqx.filter_jit
def _geometry(
    orbits: Any, attitudes: Any, measured: Any
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """The range, its rate, the true antenna correction, and the error of the measured one with two derivatives."""
    offset, corrected = (
        antenna_offset(orbits[..., :3], each, PHASE_CENTERS) for each in (attitudes, measured)
    )
    # The error reaches the highest frequencies, which a polynomial's derivative would weaken.
    error = corrected - offset
    transform = fourier.rfft(jnp.concatenate([error, error[-2:0:-1]]))
    turn = 2j * np.pi * np.fft.rfftfreq(2 * DAILY.steps, DAILY.step)
    errors = fourier.irfft(transform * turn ** np.arange(3)[:, None])[:, : DAILY.epochs].T
    return separation(orbits), range_rate(orbits), offset, errors


def _derivative(values: Float[Traceable, " epoch"]) -> Float[Traceable, " epoch"]:
    before, after = (lagrange(DAILY.time, values, DAILY.time + shift, 8) for shift in (-0.0625, 0.0625))
    return 8 * (after - before)
