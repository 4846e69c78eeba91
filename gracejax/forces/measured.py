"""Surface forces as an accelerometer measured them."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.estimation import Unknown
from gracejax.forces.force import Perturbation, State
from gracejax.forces.spacecraft import Attitude, check_covered
from gracejax.frames import iso_time, quaternion
from gracejax.frames.environment import Series
from gracejax.runtime.tracing import is_traced


class MeasuredAcceleration(Perturbation):
    """The surface forces as an accelerometer measured them.

    They are `scale @ readings + bias` in the SRF, turned to inertial axes by the `attitude`. The readings are
    interpolated linearly, so those faster than the integration's step must be low-passed first.
    `io.read_measured_acceleration` does that, and makes this force from Level-1B files.
    """

    gps_time: Float[Series, " sample"]
    readings: Float[Series, "sample 3"]
    """The accelerometer's readings at the GPS seconds `gps_time`, in m/s^2 in the SRF."""
    attitude: Attitude
    scale: Any = eqx.field(default_factory=lambda: np.eye(3))
    """The scale matrix of 3 by 3, or an `Unknown` of that shape."""
    bias: Any = eqx.field(default_factory=lambda: np.zeros(3))
    """The three biases in m/s^2 in the SRF, or an `Unknown` of that shape."""

    def __check_init__(self) -> None:
        scale, bias = (np.shape(x.value if isinstance(x, Unknown) else x) for x in (self.scale, self.bias))
        if (np.shape(self.readings), scale, bias) != ((len(self.gps_time), 3), (3, 3), (3,)):
            raise InputError("Give three readings for each time, a scale matrix of 3 by 3, and three biases.")

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        readings = jax.vmap(jnp.interp, (None, None, 1), 1)(
            state.environment.gps_time, self.gps_time, self.readings
        )
        calibrated = jnp.sum(readings[:, None] * self.scale, axis=-1) + self.bias
        return quaternion.to_inertial(self.attitude(state), calibrated)

    def check_span(self, first: float, last: float) -> None:
        if is_traced(self.gps_time):
            return
        check_covered("accelerometer's series", self.gps_time, first, last)
        self.attitude.check_span(first, last)
        time = np.asarray(self.gps_time)
        gaps = (np.diff(time) > 2 * np.median(np.diff(time))) & (time[:-1] < last) & (time[1:] > first)
        if gaps.any():
            begin, end = time[np.argmax(gaps) + np.arange(2)]
            raise InputError(
                f"The measured accelerations have a gap from {iso_time(begin)} to {iso_time(end)}. Keep to one "
                "side of it, or fill it."
            )
