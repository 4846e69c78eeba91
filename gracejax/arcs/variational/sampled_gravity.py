"""A static field along an arc's orbit, summed at few epochs and interpolated between them.

Along an orbit the field is band-limited, as its partials are. The lowest degrees are too strong to be interpolated,
and are cheap, so they are still summed at every epoch.
"""

import dataclasses
from collections.abc import Iterable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.arcs import grid
from gracejax.arcs.variational.band_limit import coarse_stride
from gracejax.forces import Force, State, StaticGravity
from gracejax.gravity import GravityField
from gracejax.signal import stencils

_LEAST_DEGREE = 50  # below it, the sum costs hardly more than the interpolation
_WHOLE_STRIDE = 2  # for the Earth's whole field; a longer one would leave errors that laser ranging can see


class _SampledGravity(Force):
    """The degrees of a field from `min_degree` on. It needs the states at all epochs of an arc, in their order."""

    field: GravityField
    min_degree: int = eqx.field(static=True)
    stride: int = eqx.field(static=True)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        kept = np.arange(self.field.max_degree + 1)[:, None] >= self.min_degree
        force = StaticGravity(dataclasses.replace(self.field, c=self.field.c * kept, s=self.field.s * kept))
        taps = stencils.band_limited(self.stride, self.stride * grid.STEP)[1]
        epochs, reach = np.arange(len(state.position)), (stencils.BAND_LIMITED_HALF - 1) * self.stride
        samples = epochs[:: self.stride]
        windows = np.lib.stride_tricks.sliding_window_view(np.arange(len(samples)), taps.shape[1])
        before, after = epochs[:reach], epochs[reach + len(windows) * self.stride :]  # no stencil fits there
        summed = force.acceleration(jax.tree.map(lambda series: series[np.r_[samples, before, after]], state))
        between = jnp.einsum("pt,wtc->wpc", taps, summed[windows]).reshape(-1, 3)
        first, last = jnp.split(summed[len(samples) :], [reach])
        return jnp.concatenate([first, between, last])

    def approximation(self) -> None:
        return None


def with_sampled_gravity(
    forces: Iterable[Force], angular_rate: float, are_weak: bool = False
) -> Iterator[Force]:
    """The forces along an orbit of at most that rate (rad/s), with static fields summed as seldom as they allow.

    Fields that `are_weak`, such as the steps of an adjustment, are interpolated whole.
    """
    for force in forces:
        degree = force.field.max_degree if type(force) is StaticGravity else 0
        if degree < _LEAST_DEGREE or (stride := coarse_stride(degree, angular_rate, ())) == 1:
            yield force
            continue
        assert isinstance(force, StaticGravity)
        if are_weak:
            yield _SampledGravity(force.field, 0, stride)
        else:
            yield (strong := force.approximation())
            yield _SampledGravity(force.field, strong.field.max_degree + 1, _WHOLE_STRIDE)
