"""What a member measures along one nominal arc, by the sensors and the noise model of `recover`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs.measuring import state_partials
from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.design.drag import dated_state
from gracejax.design.member import Member
from gracejax.design.noise_model import fast_noise
from gracejax.design.nominal_arc import NominalArc
from gracejax.dynamics.green import Green
from gracejax.dynamics.pair import Pair
from gracejax.dynamics.transition import central_gradient
from gracejax.estimation import ColoredNoise
from gracejax.estimation.whitening import Whitening
from gracejax.frames.satellite import unit
from gracejax.gravity import Numbering
from gracejax.recovery import unknowns
from gracejax.recovery.swing import Swing
from gracejax.sensors import GradiometerSensor, SatelliteState, Sensor
from gracejax.settings import RecoveryOptions
from gracejax.signal.grid import DAILY
from gracejax.signal.noise import autocovariance


def unit_accelerations(
    numbering: Numbering, places: Float[Array, "point 3"]
) -> Float[Array, "parameter 3 point"]:
    """The Earth-fixed acceleration (m/s^2) of each unit coefficient, at Earth-fixed places in metres."""
    return GM_EARTH / EARTH_RADIUS**2 * numbering.basis_gradients(places / EARTH_RADIUS)


class ArcReadings(eqx.Module):
    """The range rates of each link, then the positions, then the gravity gradients, as rows of unit white noise."""

    arc: NominalArc
    green: Green
    """Each chunk has the rows of these three kinds in turn, epoch by epoch."""
    of_links: Float[Array, "link step step"]
    """The whitening of a segment, for each of the combinations of links whose noise is independent."""
    position_sigma: Float[Array, ""]
    """In metres, for a coordinate of the positions that stand for those of `recover`."""
    gradiometers: tuple[GradiometerSensor, ...]
    of_gradients: Float[Array, "axis step step"]
    """The whitening of a segment of their readings, for all three gradients or for each."""

    @classmethod
    def of(
        cls, member: Member, arc: NominalArc, swing: Swing | None, options: RecoveryOptions
    ) -> "ArcReadings":
        names = [str(index) for index in range(member.satellites)]
        links = len(names) - 1 if member.ranging is not None else 0
        # Neighboring links share an accelerometer, whose noise gives each combination its own multiple of a pair's.
        noises = [fast_noise(member, swing, 1 - np.cos(np.pi * (k + 1) / (links + 1))) for k in range(links)]
        ranging = [
            unknowns.range_rate_sensor(names[k : k + 2], noise, options) for k, noise in enumerate(noises)
        ]
        receivers = [unknowns.position_sensor(name, options) for name in names]
        spectrum = member.gradiometer
        gradiometers = [
            GradiometerSensor(name, ColoredNoise(spectrum)) for name in names if spectrum is not None
        ]
        positions = arc.grid.steps // arc.grid.spacing
        return cls(
            arc,
            _green(arc, [(ranging, 1), (receivers, arc.grid.spacing), (gradiometers, 1)]),
            _segment_whitening(noises, arc),
            jnp.sqrt(positions * options.position_step / arc.duration) * member.position_sigma,
            tuple(gradiometers),
            _segment_whitening([sensor.noise for sensor in gradiometers[:1]], arc),
        )

    @property
    def time(self) -> Float[np.ndarray, " row"]:
        """The time of each row, as a share of the arc."""
        grid, satellites = self.arc.grid, len(self.arc.states)
        steps = np.arange(grid.steps) / grid.steps
        gradients = 3 * len(self.gradiometers)
        positions = np.repeat(steps[:: grid.spacing], 3 * satellites)
        return np.r_[np.tile(steps, len(self.of_links)), positions, np.tile(steps, gradients)]

    def whitened(self, response: Float[Array, "chunk _row column"]) -> Float[Array, "row column"]:
        """The rows from those of `green`."""
        grid, links = self.arc.grid, len(self.of_links)
        chunks = grid.chunks
        coordinates = 3 * len(self.arc.states)

        def series(rows: Array, spacing: int, channels: int) -> Array:
            by_epoch = rows.reshape(chunks.count * chunks.length // spacing, channels, rows.shape[-1])
            return by_epoch[chunks.half // spacing :][: grid.steps // spacing]

        ends = np.cumsum([links * chunks.length, coordinates * chunks.length // grid.spacing])
        rates, positions, gradients = jnp.split(response, ends, axis=1)
        link = np.arange(1, links + 1)
        combinations = np.sqrt(2 / (links + 1)) * np.sin(np.pi * np.outer(link, link) / (links + 1))
        return jnp.concatenate(
            [
                _by_segment(self.of_links, combinations @ series(rates, 1, links)),
                series(positions, grid.spacing, coordinates).reshape(-1, response.shape[-1])
                / self.position_sigma,
                self._of_gradients(series(gradients, 1, 3 * len(self.gradiometers))),
            ]
        )

    def _of_gradients(self, series: Float[Array, "epoch channel column"]) -> Float[Array, "row column"]:
        copies = series.shape[1] // max(len(self.of_gradients), 1)
        return _by_segment(jnp.tile(self.of_gradients, (copies, 1, 1)), series)

    def by_states(self, pair: Pair) -> Float[Array, "chunk row element"]:
        """The rows of `green` for the orbital elements of each satellite.

        J2 stretches an inline pair twice a revolution, in proportion to a separation that only the positions tell.
        That ties C20 to the elements, which Kepler's ellipses would miss.
        """
        observe = jnp.asarray(self.green.observe)
        links, length = len(self.of_links), self.arc.grid.chunks.length
        if links and pair.formation == "inline":
            degree_2 = Numbering(2, 2)
            c20 = np.flatnonzero(degree_2.index[2] == 0)
            of_c20 = self.green(
                lambda at: unit_accelerations(degree_2, at)[c20], self.arc.by_chunk(self.arc.places)
            )
            stretch = of_c20[:, : links * length, :, None] * -pair.j2 / np.sqrt(5) / pair.separation
            observe = observe.at[:, : links * length].add(
                stretch * jnp.tile(_by_separation(self.arc), (length, 1, 1))
            )
        return observe.reshape(*observe.shape[:2], -1)

    def design(self, numbering: Numbering) -> Float[Array, "row parameter"]:
        """The partials by the gravity coefficients, which move the orbits and which a gradiometer senses."""
        table = jax.checkpoint(lambda places: unit_accelerations(numbering, places))
        rows = self.whitened(self.green(table, self.arc.by_chunk(self.arc.places)))
        if not self.gradiometers:
            return rows
        sensed = [_gradients(sensor, self.arc, numbering) for sensor in self.gradiometers]
        direct = self._of_gradients(jnp.concatenate(sensed, axis=1))
        return rows.at[-len(direct) :].add(direct)


def _by_separation(arc: NominalArc) -> Float[Array, "link satellite 6"]:
    """The partials of each link's length at the start of the arc by the orbital elements."""
    first, links = arc.grid.inside.start, len(arc.states) - 1
    sight = unit(arc.states[:-1, first, :3] - arc.states[1:, first, :3])
    sign = np.eye(links, links + 1) - np.eye(links, links + 1, 1)
    return jnp.einsum("ls,li,sik->lsk", sign, sight, arc.partials[:, first, :3])


def _seen(states: Float[Array, "epoch 6"]) -> SatelliteState:
    state = dated_state(states)
    further: dict[str, Any] = {"gravity_gradient": central_gradient(state.position)}
    return SatelliteState(
        state.position, state.velocity, jnp.zeros_like(state.position), state.environment, further
    )


def _by_state(sensors: Sequence[Sensor], arc: NominalArc) -> Float[Array, "epoch channel satellite 6"]:
    """The partials of the sensors' readings, whose satellites are named by their numbers."""
    satellites = len(arc.states)
    parts = [jnp.zeros((len(arc.time), 0, satellites, 6))]
    for sensor in sensors:
        own = [int(name) for name in sensor.satellites]
        partials = state_partials(sensor, [_seen(arc.states[index]) for index in own])
        parts.append(jnp.matmul(np.eye(satellites)[:, own], partials))
    return jnp.concatenate(parts, axis=1)


def _green(arc: NominalArc, kinds: Sequence[tuple[Sequence[Sensor], int]]) -> Green:
    """The response of each kind of sensors, which read once in so many steps."""
    chunks, satellites = arc.grid.chunks, len(arc.states)
    outputs = chunks.output_epochs + 2 * chunks.half
    observe, places = [], list[int]()
    for sensors, spacing in kinds:
        by_state = _by_state(sensors, arc)
        within = np.flatnonzero(chunks.output_epochs[0] % spacing == 0)
        epochs = outputs[:, within].ravel()
        by_elements = jnp.einsum("ecsi,seik->ecsk", by_state[epochs], arc.partials[:, epochs])
        observe.append(by_elements.reshape(chunks.count, len(within) * by_state.shape[1], satellites, 6))
        places += np.repeat(within, by_state.shape[1]).tolist()
    excite = arc.excite.reshape(satellites, -1, chunks.length, 6, 3).swapaxes(0, 1)
    return Green(jnp.concatenate(observe, axis=1), excite, tuple(places), chunks)


def _gradients(
    sensor: GradiometerSensor, arc: NominalArc, numbering: Numbering
) -> Float[Array, "epoch 3 parameter"]:
    """The readings of a gradiometer in the field of each unit coefficient."""
    satellite, inside = int(sensor.satellites[0]), arc.grid.inside
    seen = _seen(arc.states[satellite, inside])

    def readings(gradient: Array) -> Array:
        inertial = arc.to_earth_fixed[inside].mT @ gradient @ arc.to_earth_fixed[inside]
        return sensor.measure(dataclasses.replace(seen, further={"gravity_gradient": inertial}))

    @jax.checkpoint
    def of_segment(segment: tuple[Array, Array]) -> Array:
        places, by_gradient = segment
        gradient = jax.jacfwd(lambda shift: unit_accelerations(numbering, places + shift))(jnp.zeros(3))
        return jnp.einsum("ecij,kiej->eck", by_gradient, gradient)

    given = arc.places[satellite, inside], jax.jacfwd(readings)(jnp.zeros((3, 3)))
    segments = jax.tree.map(lambda series: series.reshape(DAILY.segments, -1, *series.shape[1:]), given)
    return jnp.concatenate(jax.lax.map(of_segment, segments))


def _segment_whitening(spectra: Sequence[Any], arc: NominalArc) -> Float[Array, "channel step step"]:
    """The matrix that decorrelates one segment, for each axis of each spectrum."""
    length = arc.grid.steps // DAILY.segments
    step: Any = arc.duration / arc.grid.steps
    by_spectrum = [autocovariance(each, length, step) for each in spectra]
    covariances = jnp.vstack([jnp.zeros((0, length)), *by_spectrum])
    return jax.lax.map(lambda lags: Whitening(lags, np.ones(length))(jnp.eye(length)), covariances)


def _by_segment(
    whitening: Float[Array, "channel step step"], series: Float[Array, "epoch channel column"]
) -> Float[Array, "row column"]:
    epochs, channels, width = series.shape
    segments = series.swapaxes(0, 1).reshape(channels, DAILY.segments, whitening.shape[1], width)
    return (whitening[:, None] @ segments).reshape(channels * epochs, width)
