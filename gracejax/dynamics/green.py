"""Observations as linear functions of added accelerations, without ever holding an arc's sensitivities.

Variation of constants gives `H Phi(t) integral Phi^-1(s) [0; a(s)] ds`. Chunk by chunk, that is one matrix
product of a local Green's matrix with a table of accelerations, plus a state carried from earlier chunks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from gracejax.estimation.linear_algebra import qr
from gracejax.frames.environment import Series, matrices_times
from gracejax.runtime import loops
from gracejax.runtime.device import chunk_size


@dataclass(frozen=True)
class Chunks:
    """How an arc of `steps` steps is cut. Epochs are counted in steps from the arc's start.

    Accelerations are needed from `2 * half` epochs before the arc to as many after it, and observations
    are available from `half` before to `half` after, where the quadrature has `2 * half` taps.
    """

    steps: int
    length: int
    quadrature: tuple[float, ...]

    @property
    def half(self) -> int:
        return len(self.quadrature) // 2

    @property
    def count(self) -> int:
        return -(-(self.steps + 2 * self.half) // self.length)

    @property
    def input_epochs(self) -> Int[np.ndarray, "input_chunk length"]:
        epochs = np.arange((self.count + 1) * self.length).reshape(-1, self.length) - 2 * self.half
        return np.minimum(epochs, self.steps + 2 * self.half)

    @property
    def output_epochs(self) -> Int[np.ndarray, "chunk length"]:
        return np.arange(self.count * self.length).reshape(-1, self.length) - self.half

    def integral_weight(self, lead: Int[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        """A sample's weight in the integral up to the epoch that it leads by `lead` steps."""
        tail = np.r_[np.cumsum(self.quadrature[::-1])[::-1], 0.0]
        return tail[np.clip(lead + self.half, 0, 2 * self.half)]


class Green(eqx.Module):
    """The response of each chunk's observation rows to accelerations of one or more satellites."""

    observe: Float[Series, "chunk row satellite 6"]
    """H Phi: the partials of each row by the initial state of each satellite."""
    excite: Float[Series, "chunk+1 satellite length 6 3"]
    """The velocity columns of Phi^-1, times the step, in the axes of the accelerations."""
    places: tuple[int, ...] = eqx.field(static=True)
    """Each row's epoch within its chunk."""
    chunks: Chunks = eqx.field(static=True)

    def __call__(
        self, table: Callable[[Any], Float[Array, "column 3 satellite*length"]], arguments: Any
    ) -> Float[Array, "chunk row column"]:
        """The rows for the accelerations `table(arguments[k])` at the input epochs of each chunk k.

        They have the precision of the table. The state that is carried from chunk to chunk is always double.
        """
        chunks, rows, (count, satellites) = self.chunks, len(self.places), self.excite.shape[:2]
        shape = eqx.filter_eval_shape(table, jax.tree.map(lambda leaf: leaf[0], arguments))
        width, dtype = shape.shape[0], shape.dtype
        together = -(-count // -(-count // chunk_size(1, 8 * shape.size)))
        lead = self._lead
        # A chunk reaches back to the last rows of the one before, or to all if it can itself precede the arc.
        tail = chunks.half - np.flatnonzero(chunks.quadrature)[0]
        reaches = (lead[:, 0] + chunks.length < tail) | (chunks.length < 2 * chunks.half + tail)
        reached = np.flatnonzero(reaches)
        reach, early = (
            np.tile(chunks.integral_weight(epochs), 3 * satellites)
            for epochs in (np.concatenate([lead, lead[reached] + chunks.length]), chunks.input_epochs)
        )

        def multiply(chunk: Any) -> tuple[Array, Array]:
            """What a chunk's accelerations add to its own rows and those before, and to the state."""
            previous, current, excite, carried, root, before_start, argument = chunk
            both = jnp.concatenate([current, previous[reached]]).reshape(len(reach), -1)
            # As a matrix product this does not compile for a GPU.
            local = sum(both[:, k, None] * excite[k] for k in range(len(excite))) * (reach - before_start)
            matrix = jnp.concatenate([local, carried * (1 - before_start)])
            columns = table(argument).reshape(width, -1)
            if dtype == np.float64:
                product = matrix @ columns.T
            else:  # a CPU repacks the right factor, which in single precision takes as long as the product
                product = lax.optimization_barrier(columns @ matrix.astype(dtype).T).T
            added = product[len(reach) :].reshape(satellites, 6, width)
            return product[: len(reach)], (added if root is None else root.mT @ added).reshape(-1, width)

        def advance(carry: tuple[Array, Array], group: Any) -> tuple[tuple[Array, Array], Array]:
            (pending, state), current = carry, group[1].reshape(together, rows, -1)
            local, added = _for_each(multiply, group)
            states = state + jnp.concatenate([jnp.zeros_like(added[:1]), jnp.cumsum(added, axis=0)])
            started = local[:, :rows] + (current @ states[:-1]).astype(dtype)
            late = local[:, rows:]
            if len(reached) < rows:
                late = jnp.pad(late, ((0, 0), (1, 0), (0, 0)))[:, reaches * np.cumsum(reaches)]
            return (started[-1], states[-1]), jnp.concatenate([pending[None], started[:-1]]) + late

        def grouped(series: Array) -> Array:
            padded = jnp.pad(series, [(0, -count % together)] + [(0, 0)] * (series.ndim - 1), "edge")
            return padded.reshape(-1, together, *series.shape[1:])

        observe = jnp.pad(self.observe, ((1, 1), (0, 0), (0, 0), (0, 0)))
        carried, root = (self.excite, None) if dtype == np.float64 else self._orthonormal_excitation()
        inputs = observe[:-1], observe[1:], _as_matrices(self.excite), _as_matrices(carried), root, early
        zero = jnp.zeros((rows, width), dtype), jnp.zeros((6 * satellites, width))
        found = loops.scan(advance, zero, jax.tree.map(grouped, (*inputs, arguments)))[1]
        return found.reshape(-1, rows, width)[1:count]

    def of_few(self, table: Float[Array, "input_chunk column 3 _point"]) -> Float[Array, "chunk row column"]:
        """The rows for a table of few columns, whose states cost less to integrate than Green's matrices to build."""
        chunks, rows, (count, satellites, length) = self.chunks, len(self.places), self.excite.shape[:3]
        acceleration = table.reshape(count, -1, 3, satellites, length).transpose(0, 4, 1, 3, 2)
        rates = matrices_times(self.excite.swapaxes(1, 2)[:, :, None], acceleration)
        # What each chunk adds to the states at its own rows, at those of the chunk before, and at all later ones.
        reach = np.r_[chunks.integral_weight(np.r_[self._lead, self._lead + length]), np.ones((1, length))]
        weights = jnp.subtract(reach, chunks.integral_weight(chunks.input_epochs)[:, None])
        sums = weights @ rates.reshape(count, length, -1)  # one product for all does not compile for a GPU
        own, late, whole = jnp.split(sums, [rows, 2 * rows], axis=1)
        states = (jnp.cumsum(whole, axis=0) - whole + own)[:-1] + late[1:]
        observe = self.observe.reshape(count - 1, rows, -1)
        return matrices_times(states.reshape(count - 1, rows, -1, 6 * satellites), observe)

    @property
    def _lead(self) -> Int[np.ndarray, "row length"]:
        """By how many steps each input epoch of a chunk leads each of its rows."""
        return np.arange(self.chunks.length) - self.chunks.half - np.array(self.places)[:, None]

    def _orthonormal_excitation(self) -> tuple[Array, Float[Array, "chunk satellite 6 6"]]:
        """The QR decomposition of `excite` in each chunk: `Q` in the same shape, and `R`.

        Over a day the columns of Phi^-1 become nearly parallel, and single precision would lose their differences.
        """
        columns = jnp.swapaxes(self.excite, -1, -2)
        basis, root = jax.vmap(qr)(columns.reshape(-1, 3 * self.chunks.length, 6))
        return basis.reshape(columns.shape).mT, root.reshape(*columns.shape[:2], 6, 6)


def _as_matrices(excite: Float[Series, "chunk satellite length 6 3"]) -> Float[Array, "chunk state input"]:
    """For each chunk, the matrix that takes a table's column to the states of all satellites."""
    count, satellites = excite.shape[:2]
    spread = jnp.transpose(excite, (0, 3, 4, 1, 2))[:, None] * np.eye(satellites)[:, None, None, :, None]
    return spread.reshape(count, 6 * satellites, -1)


def _for_each(function: Callable[[Any], Any], group: Any) -> Any:
    """Apply the function to each member of the group by `vmap`, or directly if there is only one."""
    if len(group[0]) > 1:
        return jax.vmap(function)(group)
    return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], group)))
