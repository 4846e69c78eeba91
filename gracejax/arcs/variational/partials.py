"""Partials of measurements by added accelerations, and so by the unknowns of the forces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.binding import burns_in, expansions_in, force_partials, is_burn, with_coefficients
from gracejax.arcs.resampling import Resampling
from gracejax.arcs.variational.linearization import LinearOrbit
from gracejax.dynamics.burns import burn_defects
from gracejax.dynamics.green import Chunks, Green
from gracejax.dynamics.transition import Transition, state_of
from gracejax.forces import Force
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.signal import stencils
from gracejax.signal.grid import Grid


@dataclass(frozen=True)
class Sampling:
    """A grid of every `stride`-th epoch of an arc's `grid`, and the rows that some measurements have on it."""

    grid: Grid
    stride: int
    strides: tuple[int | None, ...]
    """Each measurement's stride, a multiple of `stride`. None takes every epoch of the grid, margins included."""
    channels: tuple[int, ...]

    @classmethod
    def of(cls, arc: Arc, stride: int, on_grid: Sequence[bool]) -> "Sampling":
        """The grid for all of an arc's measurements. Those that are `on_grid` take each of its epochs."""
        strides = (None if flag else arc.stride(m) for m, flag in zip(arc.measurements, on_grid, strict=True))
        channels = (
            6 * len(m.sensor.satellites) if m.follows_states else m.channels for m in arc.measurements
        )
        return cls(arc.grid, stride, tuple(strides), tuple(channels))

    def only(self, indices: Sequence[int]) -> "Sampling":
        """The grid for some of its measurements."""
        strides, channels = zip(*((self.strides[i], self.channels[i]) for i in indices), strict=True)
        return Sampling(self.grid, self.stride, strides, channels)

    @property
    def _spacings(self) -> list[int]:
        return [1 if stride is None else stride // self.stride for stride in self.strides]

    @property
    def chunks(self) -> Chunks:
        taps = (
            stencils.INTEGRAL
            if self.stride == 1
            else stencils.band_limited(self.stride, self.stride * self.grid.step)[0]
        )
        period = math.lcm(*self._spacings)
        return Chunks(self.grid.steps // self.stride, math.ceil(32 / period) * period, tuple(taps))

    def extended(self, epochs: np.ndarray) -> np.ndarray:
        """The indices in the extended arc of these epochs of the grid."""
        return np.minimum(epochs * self.stride, self.grid.steps + self.grid.margin) + self.grid.margin

    def green(
        self,
        transitions: Sequence[Transition],
        by_state: Sequence[Float[Series, "_epoch _channel satellite 6"]],
        axes: Series | None = None,
    ) -> Green:
        """The response to accelerations that `axes` turn into inertial ones, if they are not inertial."""
        chunks, observe, places = self.chunks, [], []
        for partials, stride, spacing in zip(by_state, self.strides, self._spacings, strict=True):
            within = np.flatnonzero(chunks.output_epochs[0] % spacing == 0)
            epochs = chunks.output_epochs[:, within]
            outputs = self.extended(epochs)
            rows = partials[outputs if stride is None else np.clip(epochs // spacing, 0, len(partials) - 1)]
            forward = jnp.stack([transition.forward[outputs] for transition in transitions], axis=2)
            product = jnp.sum(rows[..., None] * forward[:, :, None], axis=-2)
            observe.append(product.reshape(chunks.count, -1, len(transitions), 6))
            places += np.repeat(within, partials.shape[1]).tolist()
        inputs = self.extended(chunks.input_epochs)
        excite = jnp.stack([transition.backward[inputs, :, 3:] for transition in transitions], axis=1)
        if axes is not None:
            excite = jnp.sum(excite[..., None] * axes[inputs][:, None, :, None], axis=-2)
        return Green(
            jnp.concatenate(observe, axis=1), excite * self.stride * self.grid.step, tuple(places), chunks
        )

    def split(self, rows: Float[Array, "chunk row column"]) -> list[Float[Array, "_epoch _channel column"]]:
        """Each measurement's rows. Those on the whole grid begin `chunks.half` epochs before the arc."""
        chunks, parts, first = self.chunks, [], 0
        for stride, spacing, channels in zip(self.strides, self._spacings, self.channels, strict=True):
            count = chunks.length // spacing * channels
            series = rows[:, first : first + count].reshape(-1, channels, rows.shape[-1])
            before = chunks.half // spacing
            parts.append(series if stride is None else series[before : before + chunks.steps // spacing])
            first += count
        return parts


@eqx.filter_jit
def orbit_partials(
    forces: tuple[Force, ...],
    linear: LinearOrbit,
    environment: Environment,
    by_state: Sequence[Float[Array, "_epoch _channel _satellite 6"]],
    places: Sequence[np.integer | Array],
    sampling: Sampling,
    resamplings: Sequence[Resampling | None],
) -> list[Float[Array, "_epoch _channel column"]]:
    """The partials of measurements by one satellite's initial state, and by the unknowns in its bound `forces`.

    `places` tell which of each sensor's satellites it is. The `sampling` must be at the full rate, and any
    burns must be the last of the forces.
    """
    grid = sampling.grid
    seen, pieces = [], list[list[Array]]()
    for partials, place, stride in zip(by_state, places, sampling.strides, strict=True):
        epochs = grid.readings(stride or 1)
        own = partials[epochs if len(partials) > grid.steps else slice(None), :, place]
        seen.append(own[:, :, None])
        forward = linear.transition.forward[epochs, None]
        pieces.append([jnp.sum(own[..., None] * forward, axis=-2)])

    def table(chunk: list[tuple[Array, Array]]) -> Array:
        products = (a.T[:, None] * functions.T[:, None] for a, functions in chunk)
        return jnp.concatenate([product.reshape(-1, *product.shape[2:]) for product in products])

    if smooth := tuple(force for force in forces if not is_burn(force)):
        factors = force_partials(smooth, state_of(linear.orbit[grid.inside], environment[grid.inside]))
        green = sampling.green([linear.transition], seen)
        inputs = np.clip(sampling.chunks.input_epochs, 0, grid.steps)
        rows = green(table, jax.tree.map(lambda series: series[inputs], factors))
        pieces = [[*before, forced] for before, forced in zip(pieces, sampling.split(rows), strict=True)]
    if burns := tuple(filter(is_burn, forces)):
        states = _burn_partials(burns, linear)
        for each, own, stride in zip(pieces, seen, sampling.strides, strict=True):
            each.append(own[:, :, 0] @ states[:-1:stride])
    joined = (jnp.concatenate(each, axis=-1) for each in pieces)
    return [rows if to is None else to(rows) for rows, to in zip(joined, resamplings, strict=True)]


def _burn_partials(burns: tuple[Force, ...], linear: LinearOrbit) -> Float[Array, "epoch 6 column"]:
    """The partials of the states by the unknowns of bound burns."""
    grid = linear.grid

    def shift(coefficients: list[Series]) -> Array:
        moved = burns_in(with_coefficients(burns, coefficients))
        pushes = burn_defects(moved, jnp.asarray(linear.orbit[grid.inside]), grid.time, grid.step)
        return linear.transition[grid.inside].carried(pushes)

    return jnp.concatenate(jax.jacfwd(shift)([node.coefficients for node in expansions_in(burns)]), axis=-1)
