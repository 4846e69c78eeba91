"""What a member measures along one nominal arc, by the sensors and the noise model of `recover`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.design.drag import dated_state
from gracejax.design.member import Member
from gracejax.design.noise_model import fast_noise
from gracejax.design.nominal_arc import NominalArc
from gracejax.dynamics.green import Green
from gracejax.estimation import ColoredNoise
from gracejax.estimation.whitening import Whitening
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
    """Each chunk has the links' rows at every step, and then those of the coordinates at each position."""
    of_links: Float[Array, "link step step"]
    """The whitening of a segment, for each of the combinations of links whose noise is independent."""
    position_sigma: Float[Array, ""]
    """In metres, for a coordinate of the positions that stand for those of `recover`."""
    gradiometer: GradiometerSensor | None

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
        positions = arc.grid.steps // arc.grid.spacing
        return cls(
            arc,
            _green(arc, _by_state(ranging, arc), _by_state(receivers, arc)),
            _segment_whitening(noises, arc),
            jnp.sqrt(positions * options.position_step / arc.duration) * member.position_sigma,
            None if member.gradiometer is None else GradiometerSensor("0", ColoredNoise(member.gradiometer)),
        )

    @property
    def time(self) -> Float[np.ndarray, " row"]:
        """The time of each row, as a share of the arc."""
        grid, satellites = self.arc.grid, len(self.arc.states)
        steps = np.arange(grid.steps) / grid.steps
        gradients = 0 if self.gradiometer is None else 3 * satellites
        positions = np.repeat(steps[:: grid.spacing], 3 * satellites)
        return np.r_[np.tile(steps, len(self.of_links)), positions, np.tile(steps, gradients)]

    def whitened(self, response: Float[Array, "chunk _row column"]) -> Float[Array, "row column"]:
        """The rows from those of `green`. The gradients do not depend on the orbit to speak of, and get zeros."""
        grid, links, width = self.arc.grid, len(self.of_links), response.shape[-1]
        chunks = grid.chunks
        rates, positions = jnp.split(response, [links * chunks.length], axis=1)
        rates = rates.reshape(chunks.count * chunks.length, links, width)[chunks.half :][: grid.steps]
        positions = positions.reshape(-1, 3 * len(self.arc.states), width)[chunks.half // grid.spacing :]
        link = np.arange(1, links + 1)
        combinations = np.sqrt(2 / (links + 1)) * np.sin(np.pi * np.outer(link, link) / (links + 1))
        rows = jnp.concatenate(
            [
                _by_segment(self.of_links, jnp.einsum("kl,elc->kec", combinations, rates)),
                positions[: grid.steps // grid.spacing].reshape(-1, width) / self.position_sigma,
            ]
        )
        return jnp.pad(rows, ((0, len(self.time) - len(rows)), (0, 0)))

    def design(self, numbering: Numbering) -> Float[Array, "row parameter"]:
        """The partials by the gravity coefficients."""
        table = jax.checkpoint(lambda places: unit_accelerations(numbering, places))
        rows = self.whitened(self.green(table, self.arc.by_chunk(self.arc.places)))
        if self.gradiometer is None:
            return rows
        whitening = _segment_whitening([self.gradiometer.noise], self.arc)
        sensed = [
            _by_segment(whitening, _gradients(self.gradiometer, self.arc, k, numbering))
            for k in range(len(self.arc.states))
        ]
        return rows.at[-sum(map(len, sensed)) :].set(jnp.concatenate(sensed))


def _seen(states: Float[Array, "epoch 6"], **further: Any) -> SatelliteState:
    state = dated_state(states)
    return SatelliteState(
        state.position, state.velocity, jnp.zeros_like(state.position), state.environment, further
    )


def _by_state(sensors: Sequence[Sensor], arc: NominalArc) -> Float[Array, "epoch channel satellite 6"]:
    """The partials of the sensors' readings, whose satellites are named by their numbers."""

    def readings(shift: Array) -> Array:
        seen = list(map(_seen, arc.states + shift[:, None]))
        each = [sensor.measure(*(seen[int(name)] for name in sensor.satellites)) for sensor in sensors]
        return jnp.column_stack([jnp.zeros((len(arc.time), 0)), *each])

    return jax.jacfwd(readings)(jnp.zeros((len(arc.states), 6)))


def _green(
    arc: NominalArc,
    of_links: Float[Array, "epoch link satellite 6"],
    of_positions: Float[Array, "epoch coordinate satellite 6"],
) -> Green:
    chunks, satellites = arc.grid.chunks, len(arc.states)
    outputs = chunks.output_epochs + 2 * chunks.half
    positioned = np.flatnonzero(chunks.output_epochs[0] % arc.grid.spacing == 0)
    observe, places = [], list[int]()
    for by_state, within in ((of_links, np.arange(chunks.length)), (of_positions, positioned)):
        epochs = outputs[:, within].ravel()
        by_elements = jnp.einsum("ecsi,seik->ecsk", by_state[epochs], arc.partials[:, epochs])
        observe.append(by_elements.reshape(chunks.count, len(within) * by_state.shape[1], satellites, 6))
        places += np.repeat(within, by_state.shape[1]).tolist()
    excite = arc.excite.reshape(satellites, -1, chunks.length, 6, 3).swapaxes(0, 1)
    return Green(jnp.concatenate(observe, axis=1), excite, tuple(places), chunks)


def _gradients(
    sensor: GradiometerSensor, arc: NominalArc, satellite: int, numbering: Numbering
) -> Float[Array, "channel epoch parameter"]:
    """The readings of one satellite's gradiometer in the field of each unit coefficient."""
    inside = arc.grid.inside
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
    return jnp.concatenate(jax.lax.map(of_segment, segments)).swapaxes(0, 1)


def _segment_whitening(spectra: Sequence[Any], arc: NominalArc) -> Float[Array, "channel step step"]:
    """The matrix that decorrelates one segment, for each axis of each spectrum."""
    length = arc.grid.steps // DAILY.segments
    step: Any = arc.duration / arc.grid.steps
    by_spectrum = [autocovariance(each, length, step) for each in spectra]
    covariances = jnp.vstack([jnp.zeros((0, length)), *by_spectrum])
    return jax.lax.map(lambda lags: Whitening(lags, np.ones(length))(jnp.eye(length)), covariances)


def _by_segment(
    whitening: Float[Array, "_channel step step"], series: Float[Array, "channel epoch column"]
) -> Float[Array, "row column"]:
    channels, epochs, width = series.shape
    segments = series.reshape(channels, DAILY.segments, whitening.shape[1], width)
    return (whitening[:, None] @ segments).reshape(channels * epochs, width)
