"""What every sensor is: a function of its satellites' states, written once and differentiated by JAX."""

import abc
import re
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import GM_EARTH
from gracejax.errors import InputError
from gracejax.estimation import Noise, VarianceGroup
from gracejax.frames.environment import Environment, Series

_NO_ATTITUDE = (
    "A sensor asks for the attitude of a satellite that has none. Give the `Satellite` an `attitude`."
)
_NO_GRADIENT = "A sensor asks for the gravity gradient. Set `senses_gravity = True` in its class."


class SatelliteState(eqx.Module):
    """What a sensor sees of one satellite at a batch of epochs. Vectors are inertial, and units are SI."""

    position: Float[Series, "epoch 3"]
    """The inertial position of the center of mass, in m."""
    velocity: Float[Series, "epoch 3"]
    """The inertial velocity, in m/s."""
    acceleration: Float[Series, "epoch 3"]
    """The whole inertial acceleration, gravity included, in m/s^2."""
    environment: Environment
    """The time, the Earth's rotation and the positions of Sun and Moon at these epochs."""
    further: dict[str, Series]
    """By name: what was `given` with the readings, and any attitude, its rate and the gravity gradient."""

    def after(self, seconds: Float[ArrayLike, "..."]) -> "SatelliteState":
        """The state so many `seconds` later, for all epochs or for each, as for a light time or a clock's offset.

        In a low orbit its position is good to 0.01 mm for a second. That error grows with the cube of the time.
        """
        time = jnp.asarray(seconds, float)[..., None]
        square = jnp.sum(self.position**2, axis=-1, keepdims=True)
        rising = jnp.sum(self.position * self.velocity, axis=-1, keepdims=True) / square
        jerk = GM_EARTH * (3 * rising * self.position - self.velocity) / square**1.5
        further = dict(self.further)
        if "attitude" in further:
            turned = self.attitude + time * self.attitude_rate
            further["attitude"] = turned / jnp.linalg.norm(turned, axis=-1, keepdims=True)
        return SatelliteState(
            self.position + time * (self.velocity + time * (self.acceleration / 2 + time * jerk / 6)),
            self.velocity + time * (self.acceleration + time * jerk / 2),
            self.acceleration + time * jerk,
            self.environment.after(time[..., 0]),
            further,
        )

    def given(self, name: str) -> Float[Series, "epoch ..."]:
        """The values of that name that were `given` with the readings."""
        return self._looked_up(name, f"A sensor asks for {name!r}. Pass it with the readings, in `given`.")

    def _looked_up(self, name: str, otherwise: str) -> Series:
        if name not in self.further:
            raise InputError(otherwise)
        return self.further[name]

    @property
    def attitude(self) -> Float[Series, "epoch 4"]:
        """The quaternions from inertial to body axes."""
        return self._looked_up("attitude", _NO_ATTITUDE)

    @property
    def attitude_rate(self) -> Float[Series, "epoch 4"]:
        """The derivative in time of the attitude's quaternions, in 1/s."""
        return self._looked_up("attitude_rate", _NO_ATTITUDE)

    @property
    def gravity_gradient(self) -> Float[Series, "epoch 3 3"]:
        """The derivative by position of the forces that act on all satellites, in 1/s^2."""
        return self._looked_up("gravity_gradient", _NO_GRADIENT)


def _names(satellites: str | Sequence[str]) -> tuple[str, ...]:
    return (satellites,) if isinstance(satellites, str) else tuple(satellites)


class Sensor(eqx.Module):
    """An instrument whose readings are a function of the states of one or more satellites.

    Subclass this and write `measure`. Any array field of the subclass can be an `Unknown`.
    """

    satellites: Sequence[str] = eqx.field(static=True, converter=_names)
    """The names of the satellites that it depends on; one may be given alone."""
    noise: Noise
    """The errors of its readings, in their unit."""
    variance: VarianceGroup | None = eqx.field(default=None, static=True, kw_only=True)
    """How its noise level is estimated. By default it has one factor for each arc, named after its class."""

    senses_gravity: ClassVar[bool] = False
    """Set this in a class whose `measure` reads `gravity_gradient`."""
    is_band_limited: ClassVar[bool] = False
    """Set this if the sensor's derivative by the states varies as slowly as the orbit.

    If it reads one channel at every epoch, its equations are then compressed to the frequencies that gravity reaches,
    which is several times faster.
    """

    def __check_init__(self) -> None:
        if not isinstance(self.noise, Noise):
            raise InputError(
                "A sensor's `noise` must be a noise model, such as estimation.WhiteNoise(sigma)."
            )
        if not self.satellites or len(set(self.satellites)) < len(self.satellites):
            raise InputError(
                f"The sensor names the satellites {self.satellites}. Name one or more, each once."
            )

    @abc.abstractmethod
    def measure(self, *satellites: SatelliteState) -> Float[Array, "epoch *channel"]:
        """The noise-free readings, from one argument for each of `satellites`.

        An epoch's result must depend on that epoch's states alone.
        """

    @property
    def group(self) -> VarianceGroup:
        """The variance group of its readings: `variance` if given, and else one that is named after its class."""
        words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z\d]+", type(self).__name__.removesuffix("Sensor"))
        return self.variance or VarianceGroup("_".join(words).lower() or "sensor")
