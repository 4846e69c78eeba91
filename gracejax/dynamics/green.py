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

from gracejax.frames.environment import Series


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
    """H Phi."""
    excite: Float[Series, "chunk+1 satellite length 6 3"]
    """The velocity columns of Phi^-1, times the step, in the axes of the accelerations."""
    places: tuple[int, ...] = eqx.field(static=True)
    """Each row's epoch within its chunk."""
    chunks: Chunks = eqx.field(static=True)

    def __call__(
        self, table: Callable[[Any], Float[Array, "column 3 satellite*length"]], arguments: Any
    ) -> Float[Array, "chunk row column"]:
        """The rows for the accelerations `table(arguments[k])` at the input epochs of each chunk k."""
        chunks, rows = self.chunks, len(self.places)
        satellites = self.observe.shape[2]
        lead = np.arange(chunks.length) - chunks.half - np.array(self.places)[:, None]
        reach = chunks.integral_weight(np.stack([lead + chunks.length, lead]))
        observe = jnp.pad(self.observe, ((1, 1), (0, 0), (0, 0), (0, 0)))

        def advance(carry: tuple[Array, Array], chunk: Any) -> tuple[tuple[Array, Array], Array]:
            (pending, state), (previous, current, excite, before_start, argument) = carry, chunk
            excite = excite.transpose(2, 3, 0, 1)
            both = jnp.stack([previous, current]).transpose(3, 0, 1, 2)[:, :, :, None, :, None]
            local = sum(both[i] * excite[i] for i in range(6)) * (reach - before_start)[:, :, None, None]
            carried = np.eye(satellites)[:, None, None, :, None] * excite * (1 - before_start)
            matrix = jnp.concatenate([local.reshape(2 * rows, -1), carried.reshape(6 * satellites, -1)])
            columns = table(argument)
            product = matrix @ columns.reshape(len(columns), -1).T
            started = product[rows : 2 * rows] + current.reshape(rows, -1) @ state
            return (started, state + product[2 * rows :]), pending + product[:rows]

        width = eqx.filter_eval_shape(table, _first(arguments)).shape[0]
        zero = jnp.zeros((rows, width)), jnp.zeros((6 * satellites, width))
        before_start = chunks.integral_weight(chunks.input_epochs)
        return lax.scan(advance, zero, (observe[:-1], observe[1:], self.excite, before_start, arguments))[1][
            1:
        ]


def _first(arguments: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[0], arguments)
