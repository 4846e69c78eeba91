"""A burn of a thruster, which starts and ends at any time."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.estimation.unknown import Unknown, values_or_unknown
from gracejax.forces.force import Force, State
from gracejax.frames import orbit_frame
from gracejax.frames.environment import matrices_times
from gracejax.runtime.tracing import Given, is_traced

_BLUR = 5.0  # seconds


class Burn(Force):
    """An even push along track, across track and radially, or an impulse if its `duration` is zero.

    Those axes are the `frames.orbit_frame` of each moment, and for an impulse the one just before it. The burn is
    integrated in closed form within each step. Each of its numbers can be differentiated, or be an `Unknown`.
    """

    time: Given = eqx.field(converter=values_or_unknown)
    """The seconds from the start of the orbit, or of the arc, to the start of the burn."""
    duration: Given = eqx.field(converter=values_or_unknown)
    """How long it lasts, in seconds."""
    delta_v: Given = eqx.field(converter=values_or_unknown)
    """The whole change of the velocity along the three axes, in m/s."""

    def __check_init__(self) -> None:
        fields = self.time, self.duration, self.delta_v
        if any(isinstance(field, Unknown) and field.basis is not None for field in fields):
            raise InputError("The numbers of a Burn do not vary in time. Give their `Unknown` no basis.")
        values = [field.value if isinstance(field, Unknown) else field for field in fields]
        if [value.shape for value in values] != [(), (), (3,)]:
            raise InputError("A Burn takes one time, one duration, and three numbers as its delta_v.")
        if not all(is_traced(value) or np.isfinite(value).all() for value in values):
            raise InputError("A number of a Burn is not finite. Give seconds and m/s.")
        if not is_traced(values[1]) and values[1] < 0:
            raise InputError(f"The duration of a Burn is {values[1]} s. Give zero or more.")

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        """The push at these epochs, whose `offset` counts from the orbit's start. An impulse shows at none."""
        elapsed = state.environment.offset - self.time
        rate = ((elapsed >= 0) & (elapsed < self.duration)) / jnp.where(self.duration > 0, self.duration, 1)
        return rate[:, None] * _inertial(self.delta_v, state)

    def approximation(self) -> Force:
        return _BlurredBurn(self.time, self.duration, self.delta_v)

    def central_term(self) -> float:
        return 0.0


class _BlurredBurn(Force):
    """A burn that is smooth enough for the grid, and so brings a starting orbit near the true one."""

    time: Given
    duration: Given
    delta_v: Given

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        elapsed, duration = state.environment.offset - self.time, jnp.maximum(self.duration, _BLUR / 100)
        rate = (ndtr(elapsed / _BLUR) - ndtr((elapsed - duration) / _BLUR)) / duration
        return rate[:, None] * _inertial(self.delta_v, state)


def _inertial(delta_v: Given, state: State) -> Float[Array, "epoch 3"]:
    return matrices_times(orbit_frame(state.position, state.velocity).mT, delta_v)
