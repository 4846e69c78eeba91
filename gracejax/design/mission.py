"""What a designer chooses: pairs of satellites, their instruments, and the span of one solution."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.design.budgets import AccelerometerBudget, LaserBudget
from gracejax.design.drag import DragBudget
from gracejax.dynamics.pair import Pair, Scalar
from gracejax.errors import InputError
from gracejax.forces import ShortPeriodProcess, TideErrors
from gracejax.runtime.tracing import is_traced
from gracejax.sensors.ranging import Ranging

_OF_A_PAIR = re.compile(r"(altitude|inclination|separation|swing)(?:_([1-9]\d*))?")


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


def _as_tuple(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) else (given,)


class Mission(eqx.Module):
    """One pair or several, each with the same instruments, observing for `duration` seconds."""

    pairs: tuple[Pair, ...] = eqx.field(converter=_as_tuple)
    duration: Scalar
    ranging: Ranging
    accelerometer: AccelerometerSpectrum | None = None
    """The noise of each satellite's accelerometer. None is a perfect one, which needs no calibration either."""
    position_sigma: Scalar = 0.02
    """The error (m) of each coordinate of the GPS positions, one every 300 s. Only the numerical method uses them."""
    aliasing: tuple[ShortPeriodProcess | TideErrors, ...] = eqx.field(default=(), converter=_as_tuple)
    """Gravity that changes within the period and is missing from the models. It needs the numerical method."""
    drag: DragBudget | None = None
    """If given, drag adds to the accelerometers' noise, and an orbit that is too short-lived is not feasible."""

    def __check_init__(self) -> None:
        if not self.pairs:
            raise InputError("The mission has no satellites. Give a pair, or a list of pairs.")
        if not all(isinstance(source, ShortPeriodProcess | TideErrors) for source in self.aliasing):
            raise InputError(
                "aliasing takes a ShortPeriodProcess, TideErrors or both. For given forces, such as two tide "
                "models, use reduced_scale_recovery."
            )
        if not (is_traced(self.position_sigma) or np.all(np.asarray(self.position_sigma) > 0)):
            raise InputError(f"position_sigma is {self.position_sigma} m. Give a positive one.")

    def of_pair(self, pair: Pair) -> "Mission":
        """The mission of that pair alone, with the error from drag at its altitude in the accelerometer's noise."""
        own = self._flown_by([pair])
        accelerometer = (
            _InDrag(own.accelerometer, self.drag, pair.altitude) if self.drag else own.accelerometer
        )
        return dataclasses.replace(own, accelerometer=accelerometer, drag=None)

    def _flown_by(self, pairs: Sequence[Pair]) -> "Mission":
        """The mission with these pairs. An instrument that is a budget becomes that of the first."""

        def on_board(instrument: Any) -> Any:
            is_budget = isinstance(instrument, LaserBudget | AccelerometerBudget)
            return dataclasses.replace(instrument, pair=pairs[0]) if is_budget else instrument

        return dataclasses.replace(
            self,
            pairs=tuple(pairs),
            ranging=on_board(self.ranging),
            accelerometer=on_board(self.accelerometer),
        )

    def with_values(self, values: Mapping[str, Any]) -> "Mission":
        """A copy with other values, in SI units and radians.

        The names are `altitude`, `inclination`, `separation` and `swing` for the first pair, the same with
        `_2` for the second and so on, `formation` (of all pairs), `duration`, and `ranging_noise` and
        `accelerometer_noise` for the level of each instrument (of its x axis; the others keep their ratio).
        """
        pairs, changes = list(self.pairs), dict[str, Any]()
        for name, value in values.items():
            if (match := _OF_A_PAIR.fullmatch(name)) and (index := int(match[2] or 1) - 1) < len(pairs):
                pairs[index] = dataclasses.replace(pairs[index], **{match[1]: value})
            elif name == "formation":
                pairs = [dataclasses.replace(pair, formation=value) for pair in pairs]
            elif name == "duration":
                changes[name] = value
            elif name in ("ranging_noise", "accelerometer_noise"):
                instrument = getattr(self, key := name.removesuffix("_noise"))
                if not hasattr(instrument, "level"):
                    raise InputError(
                        f"{name} cannot vary: the mission has no {key} with a noise level. Give it one."
                    )
                level = jnp.asarray(instrument.level)
                changes[key] = dataclasses.replace(instrument, level=level / level.ravel()[0] * value)
            else:
                raise InputError(
                    f"{name!r} is no parameter of a mission of {len(pairs)} pair(s). Use altitude, inclination, "
                    "separation or swing (with _2 for a second pair), duration, ranging_noise or accelerometer_noise."
                )
        return Mission._flown_by(dataclasses.replace(self, **changes), pairs)

    def as_arrays(self) -> "Mission":
        """The mission with its numbers as arrays, so that one compiled program serves all their values."""
        return jax.tree.map(lambda x: x if isinstance(x, jax.core.Tracer) else np.asarray(x, float), self)

    def accelerometer_psd(self, frequency: Float[Array, "..."]) -> Float[Array, "3 ..."]:
        """The noise power ((m/s^2)^2/Hz) of the difference between a pair's two accelerometers, by axis."""
        if self.accelerometer is None:
            return jnp.zeros((3, *frequency.shape))
        return 2 * self.accelerometer.asd(frequency.ravel()).reshape(3, *frequency.shape) ** 2

    def range_acceleration_asd(self, frequency: Float[Array, "..."]) -> Float[Array, "..."]:
        """The noise of the ranging and of both accelerometers along the line of sight, in m/s^2/sqrt(Hz)."""
        ranging = 2 * jnp.pi * frequency * self.ranging.range_rate_asd(frequency)
        return jnp.sqrt(ranging**2 + self.accelerometer_psd(frequency)[0])
