"""A member of a mission: one satellite, a pair or a chain, with its own instruments."""

import dataclasses
from typing import Any, Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.design.budgets import AccelerometerBudget, LaserBudget
from gracejax.design.drag import DragBudget
from gracejax.dynamics.pair import Pair, Scalar
from gracejax.errors import InputError
from gracejax.estimation.noise import as_pytree
from gracejax.runtime.tracing import is_traced
from gracejax.sensors.ranging import AntennaCorrected, Ranging
from gracejax.signal.noise import Spectrum

_MOST_SATELLITES = 12


class WhiteRangeRate(Ranging):
    """Ranging whose rate has white noise of `level` m/s/sqrt(Hz)."""

    level: Scalar = 1e-6

    def range_asd(self, frequency: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The noise of the range in m/sqrt(Hz)."""
        return jnp.divide(self.level / (2 * jnp.pi), frequency)


class AccelerometerSpectrum(Protocol):
    """Anything that states the noise of an accelerometer's three axes."""

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        """Noise in m/s^2/sqrt(Hz), with x along the line of sight and z towards the Earth."""


class _InDrag(eqx.Module):
    """An accelerometer's own noise plus the error that drag causes. Any axis may face the wind, so all get it."""

    own: AccelerometerSpectrum | None
    drag: DragBudget
    altitude: Scalar

    def asd(self, frequency: Float[ArrayLike, " frequency"]) -> Float[Array, "3 frequency"]:
        error = jnp.tile(self.drag.error_asd(self.altitude, frequency), (3, 1))
        return error if self.own is None else jnp.hypot(self.own.asd(frequency), error)


def on_board(instrument: Any, pair: Pair) -> Any:
    """The instrument as that pair carries it. Only a budget depends on the pair."""
    is_budget = isinstance(instrument, LaserBudget | AccelerometerBudget)
    return dataclasses.replace(instrument, pair=pair) if is_budget else instrument


def check_position_sigma(sigma: Scalar) -> None:
    if not (is_traced(sigma) or np.all(np.asarray(sigma) > 0)):
        raise InputError(f"position_sigma is {sigma} m. Give a positive one.")


class Member(eqx.Module):
    """Satellites that fly together, with the instruments that each of them carries. `single` makes a lone one.

    More than two are a chain, in which each ranges to the next.
    """

    pair: Pair
    """The mean orbit, and the formation that each satellite keeps with the next."""
    ranging: Ranging | None = None
    """The instrument of each link, if there are links."""
    accelerometer: AccelerometerSpectrum | None = None
    """The noise of each accelerometer.

    None is a perfect one where there is ranging, and elsewhere stands for the empirical accelerations of `recover`.
    """
    position_sigma: Scalar = 0.02
    """The error (m) of each coordinate of the GPS positions: one every 300 s, or every 30 s of a single satellite."""
    gradiometer: Spectrum | None = eqx.field(default=None, converter=lambda given: given and as_pytree(given))
    """The noise of each satellite's `sensors.GradiometerSensor` in 1/s^2/sqrt(Hz), for all gradients or for each."""
    satellites: int = eqx.field(default=2, static=True)
    """How many there are, from 1 to 12."""
    antenna_noise: Scalar = 0.0
    """What the attitude's noise adds to each range, in m/sqrt(Hz), as `Instruments.antenna_noise` gives it."""

    def __check_init__(self) -> None:
        if not isinstance(self.pair, Pair):
            raise InputError("A `Member` needs a `dynamics.Pair`. For a lone satellite, use `Member.single`.")
        if self.satellites not in range(1, _MOST_SATELLITES + 1):
            raise InputError(f"A member has {self.satellites} satellites. Give 1 to {_MOST_SATELLITES}.")
        if self.satellites == 1 and self.ranging is not None:
            raise InputError("A single satellite has nothing to range to. Leave out its `ranging`.")
        check_position_sigma(self.position_sigma)

    @classmethod
    def single(
        cls,
        altitude: Scalar,
        inclination: Scalar,
        *,
        node: Scalar = 0.0,
        phase: Scalar = 0.0,
        **instruments: Any,
    ) -> "Member":
        """One satellite on the orbit that a `Pair` has for these arguments."""
        return cls(Pair(altitude, inclination, 0.0, node=node, phase=phase), satellites=1, **instruments)

    @property
    def is_plain_pair(self) -> bool:
        """Whether it is two satellites with ranging and no gradiometer, as the fast methods assume."""
        return self.satellites == 2 and self.ranging is not None and self.gradiometer is None

    @property
    def has_empirical_accelerations(self) -> bool:
        """Whether its surface forces are not measured, but estimated."""
        return self.accelerometer is None and self.ranging is None

    def flown(self, drag: DragBudget | None) -> "Member":
        """The member with its budgets worked out, and with the errors from attitude and drag in its noise."""
        accelerometer = on_board(self.accelerometer, self.pair)
        if drag is not None and not self.has_empirical_accelerations:
            accelerometer = _InDrag(accelerometer, drag, self.pair.altitude)
        ranging = self.ranging and AntennaCorrected(on_board(self.ranging, self.pair), self.antenna_noise)
        return dataclasses.replace(self, ranging=ranging, accelerometer=accelerometer, antenna_noise=0.0)

    def accelerometer_psd(self, frequency: Float[Array, "..."]) -> Float[Array, "3 ..."]:
        """The noise power ((m/s^2)^2/Hz) of the difference between a pair's two accelerometers, by axis."""
        if self.accelerometer is None:
            return jnp.zeros((3, *frequency.shape))
        return 2 * self.accelerometer.asd(frequency.ravel()).reshape(3, *frequency.shape) ** 2

    def range_acceleration_asd(self, frequency: Float[Array, "..."]) -> Float[Array, "..."]:
        """The noise of the ranging and of both accelerometers along the line of sight, in m/s^2/sqrt(Hz)."""
        assert self.ranging is not None
        ranging = 2 * jnp.pi * frequency * self.ranging.range_rate_asd(frequency)
        return jnp.sqrt(ranging**2 + self.accelerometer_psd(frequency)[0])
