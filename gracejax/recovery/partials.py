"""Partials of range rates and positions by added accelerations, and by an arc's own parameters."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.dynamics.green import Chunks, Green
from gracejax.dynamics.transition import Transition, state_of
from gracejax.frames import Environment
from gracejax.frames.environment import Series
from gracejax.recovery import grid
from gracejax.recovery.arc import SatelliteArc
from gracejax.recovery.linearization import LinearOrbit
from gracejax.sensors import range_rate
from gracejax.signal import stencils


class Sampling(eqx.Module):
    """A grid of every `stride`-th epoch, with positions at every `position_stride`-th epoch of the arc."""

    stride: int = eqx.field(static=True)
    position_stride: int = eqx.field(static=True)

    @property
    def _spacing(self) -> int:
        return self.position_stride // self.stride

    @property
    def chunks(self) -> Chunks:
        taps = (
            stencils.INTEGRAL
            if self.stride == 1
            else stencils.band_limited(self.stride, self.stride * grid.STEP)[0]
        )
        return Chunks(grid.STEPS // self.stride, math.ceil(32 / self._spacing) * self._spacing, tuple(taps))

    def extended(self, epochs: np.ndarray) -> np.ndarray:
        """Indices into the extended arc."""
        return np.minimum(epochs * self.stride, grid.STEPS + grid.MARGIN) + grid.MARGIN

    def green(
        self,
        transitions: Sequence[Transition],
        ranging: Float[Array, "satellite extended 6"],
        axes: Series | None = None,
    ) -> Green:
        """The response to accelerations that `axes` turn into inertial ones, if they are not inertial."""
        chunks, count = self.chunks, len(transitions)
        outputs, inputs = self.extended(chunks.output_epochs), self.extended(chunks.input_epochs)
        positioned = np.flatnonzero(chunks.output_epochs[0] % self._spacing == 0)
        forward = jnp.stack([transition.forward[outputs] for transition in transitions], axis=2)
        ranges = jnp.sum(jnp.moveaxis(ranging[:, outputs], 0, 2)[..., None] * forward, axis=-2)
        positions = forward[:, positioned, :, :3, None] * np.eye(count)[:, None, :, None]
        observe = jnp.concatenate([ranges, positions.reshape(chunks.count, -1, count, 6)], axis=1)
        excite = jnp.stack([transition.backward[inputs, :, 3:] for transition in transitions], axis=1)
        if axes is not None:
            excite = jnp.sum(excite[..., None] * axes[inputs][:, None, :, None], axis=-2)
        places = (*range(chunks.length), *np.repeat(positioned, 3 * count).tolist())
        return Green(observe, excite * self.stride * grid.STEP, places, chunks)

    def split(
        self, rows: Float[Array, "chunk row column"]
    ) -> tuple[Float[Array, "output column"], Float[Array, "position satellite 3 column"]]:
        """Range rates from `chunks.half` epochs before the arc on, and the arc's positions."""
        chunks, width = self.chunks, rows.shape[-1]
        positions = rows[:, chunks.length :].reshape(
            chunks.count * chunks.length // self._spacing, -1, 3, width
        )
        first = chunks.half // self._spacing
        return rows[:, : chunks.length].reshape(-1, width), positions[
            first : first + chunks.steps // self._spacing
        ]


@jax.jit
def ranging_partials(
    first: Float[Series, "extended 6"], second: Float[Series, "extended 6"]
) -> Float[Array, "2 extended 6"]:
    """The range rate by each satellite's state."""
    return jax.grad(lambda states: range_rate(states).sum())(jnp.stack([first, second]))


@eqx.filter_jit
def own_partials(
    satellite: SatelliteArc,
    linear: LinearOrbit,
    ranging: Float[Array, "extended 6"],
    environment: Environment,
    position_stride: int,
) -> tuple[Float[Array, "step own"], Float[Array, "position 3 own"]]:
    """Range rates and this satellite's positions by its own parameters, at full rate."""
    observed = slice(grid.MARGIN, grid.MARGIN + grid.STEPS)
    forward = jnp.asarray(linear.transition.forward[observed])
    ranges, positions = jnp.sum(ranging[observed, :, None] * forward, axis=1), forward[::position_stride, :3]
    if not satellite.parameters:
        return ranges, positions
    sampling, state = Sampling(1, position_stride), state_of(satellite.orbit, environment[grid.INSIDE])
    inputs = np.clip(sampling.chunks.input_epochs, 0, grid.STEPS)
    factors = []
    for parameter, coefficients in zip(satellite.parameters, satellite.values, strict=True):
        basis = parameter.basis(state.environment.offset)
        value = basis @ coefficients.T
        by_component = jax.jacfwd(lambda shift, p=parameter, v=value: p.acceleration(v + shift, state))(  # type: ignore[misc]
            jnp.zeros(len(coefficients))
        )
        factors.append((by_component[inputs].transpose(0, 3, 2, 1), basis[inputs].mT))

    def table(chunk: list[tuple[Array, Array]]) -> Array:
        return jnp.concatenate([(a[:, None] * b[:, None]).reshape(-1, *a.shape[1:]) for a, b in chunk])

    more_ranges, more_positions = sampling.split(
        sampling.green([linear.transition], ranging[None])(table, factors)
    )
    half = sampling.chunks.half
    return (
        jnp.concatenate([ranges, more_ranges[half : half + grid.STEPS]], axis=-1),
        jnp.concatenate([positions, more_positions[:, 0]], axis=-1),
    )
