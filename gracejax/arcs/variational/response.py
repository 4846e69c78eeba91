"""How the whitened rows of a whole arc respond to an Earth-fixed field."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from gracejax.arcs.arc import Arc
from gracejax.arcs.harmonic_design import Field, Places, Response
from gracejax.arcs.measuring import LinearMeasurement, at_epochs, reading_epochs
from gracejax.arcs.resampling import Resampling
from gracejax.arcs.variational.band_limit import BEYOND, Steps
from gracejax.arcs.variational.linearization import LinearOrbit
from gracejax.arcs.variational.partials import Sampling
from gracejax.arcs.variational.whitening import RowFilter
from gracejax.dynamics.green import Green
from gracejax.estimation.block import WEAK
from gracejax.frames.environment import Series
from gracejax.signal import stencils

_SENSED_CHUNK = 120  # epochs, at most
_STAIRCASE_HALF = 8  # taps of the quadrature on either side; a staircase need not be exact


class Sensed(eqx.Module):
    """How a measurement depends on the gravity gradient at its own epochs, in chunks."""

    places: Places
    by_gradient: Float[Series, "chunk epoch channel satellite 3 3"]
    """The partials by the gravity gradient, in Earth-fixed axes."""

    def __call__(self, field: Field) -> Float[Array, "_epoch channel column"]:
        def rows(chunk: tuple[Places, Array]) -> Array:
            places, by_gradient = chunk
            gradient = jax.jacfwd(lambda shift: field(Places(places.position + shift, places.time)))(
                jnp.zeros(3)
            )
            by_satellite = gradient.reshape(len(gradient), 3, len(by_gradient), -1, 3)
            return jnp.einsum("ecsij,kiesj->eck", by_gradient, by_satellite)

        return jnp.concatenate(lax.map(jax.checkpoint(rows), (self.places, self.by_gradient)))


class VariationalResponse(Response):
    """The response of an arc's rows to a field. It moves the orbits, and some sensors also sense it directly."""

    green: Green
    places: Places
    """All satellites at the input epochs of each chunk."""
    sensed: tuple[Sensed | None, ...]
    resamplings: tuple[Resampling | None, ...]
    filters: tuple[RowFilter, ...]
    sampling: Sampling = eqx.field(static=True)
    steps: Steps = eqx.field(default=(), static=True)
    """The steps of each segment's compressed rows, if they are a staircase."""

    @property
    def levels(self) -> Int[np.ndarray, " row"] | None:
        """The level of each row. Beside a compressed measurement such as ranging, the other rows count as weak."""
        if not self.steps or any(self.sensed) or any(self.resamplings):
            return None
        degrees, ends = zip(*self.steps, strict=True)
        segment = np.repeat(degrees, np.diff((0, *ends)))
        grid = self.sampling.grid
        levels = [
            np.full(grid.steps // stride * channels, WEAK) if stride else np.tile(segment, grid.segments)
            for stride, channels in zip(self._strides, self.sampling.channels, strict=True)
        ]
        return np.concatenate(levels)

    @property
    def _strides(self) -> list[int | None]:
        """The stride of each measurement's rows; None if they are compressed."""
        pairs = zip(self.sampling.strides, self.filters, strict=True)
        return [whiten.interpolation.stride if whiten.interpolation else stride for stride, whiten in pairs]

    def as_staircase(self, degree: int) -> "VariationalResponse":
        needed = min((rows for top, rows in self.steps if top >= degree + BEYOND), default=self.steps[-2][1])
        filters = (
            whiten if stride else dataclasses.replace(whiten, needed=needed)
            for whiten, stride in zip(self.filters, self._strides, strict=True)
        )
        stride = self.sampling.stride
        taps = stencils.band_limited(stride, stride * self.sampling.grid.step, _STAIRCASE_HALF)[0]
        chunks = dataclasses.replace(self.green.chunks, quadrature=tuple(taps))
        return dataclasses.replace(
            self, green=dataclasses.replace(self.green, chunks=chunks), filters=tuple(filters)
        )

    def __call__(self, field: Field, at_once: bool = False) -> Float[Array, "row column"]:
        rows = self.green.of_few(self.places.tables(field)) if at_once else self.green(field, self.places)
        parts = [
            part if to is None else to(part, self.sampling.stride)
            for part, to in zip(self.sampling.split(rows), self.resamplings, strict=True)
        ]
        series = zip(parts, self.sensed, self.filters, strict=True)
        return jnp.concatenate(
            [
                whiten(part if sensed is None else part + sensed(field)).astype(rows.dtype)
                for part, sensed, whiten in series
            ]
        )


@eqx.filter_jit
def field_response(
    arc: Arc,
    orbits: Sequence[LinearOrbit],
    measurements: Sequence[LinearMeasurement],
    sampling: Sampling,
    epoch: Array,
) -> tuple[Green, Places, tuple[Sensed | None, ...]]:
    """The `green`, `places` and `sensed` of a `VariationalResponse`. Time counts from the GPS second `epoch`."""
    earth = arc.environment
    fixed = jnp.stack([earth.to_earth_fixed(linear.orbit[:, :3]) for linear in orbits], axis=1)
    time = jnp.broadcast_to(((earth.start - epoch) + earth.offset)[:, None], fixed.shape[:2])
    by_state, sensed = [], list[Sensed | None]()
    for measurement, linear, stride in zip(arc.measurements, measurements, sampling.strides, strict=True):
        named = np.array([arc.names.index(name) for name in measurement.sensor.satellites])
        epochs = arc.grid.readings(arc.stride(measurement))
        own = linear.by_state[epochs] if stride and len(linear.by_state) > arc.steps else linear.by_state
        by_state.append(jnp.zeros((*own.shape[:2], len(orbits), 6)).at[:, :, named].set(own))
        if linear.by_gradient is None:
            sensed.append(None)
            continue
        inside = [each.orbit[arc.grid.inside] for each in orbits]
        readings = reading_epochs(arc, measurement, inside, arc.grid.margin)
        turn, position, seconds = at_epochs((earth.rotation, fixed[:, named], time[:, named]), readings)
        turned = jnp.einsum("eki,ecsij,elj->ecskl", turn, linear.by_gradient, turn)
        length = int(np.gcd(len(turned), _SENSED_CHUNK))
        count = len(turned) // length
        places = Places(position.reshape(count, -1, 3), seconds.reshape(count, -1))
        sensed.append(Sensed(places, turned.reshape(count, length, *turned.shape[1:])))
    green = sampling.green([linear.transition for linear in orbits], by_state, earth.rotation.mT)
    inputs = sampling.extended(sampling.chunks.input_epochs)
    position, time = (series[inputs].swapaxes(1, 2) for series in (fixed, time))
    return green, Places(position.reshape(len(inputs), -1, 3), time.reshape(len(inputs), -1)), tuple(sensed)
