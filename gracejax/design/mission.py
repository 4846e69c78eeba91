"""What a designer chooses: the satellites, their instruments, and the span of one solution."""

import dataclasses
import re
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from gracejax.design.drag import DragBudget
from gracejax.design.member import AccelerometerSpectrum, Member, check_position_sigma, on_board
from gracejax.dynamics.pair import Pair, Scalar
from gracejax.errors import InputError
from gracejax.forces import Dealiasing, ShortPeriodProcess, TideErrors
from gracejax.runtime.tracing import as_values
from gracejax.sensors.ranging import Ranging

Source = ShortPeriodProcess | TideErrors | Dealiasing
_OF_A_PAIR = re.compile(r"(altitude|inclination|separation|swing)(?:_([1-9]\d*))?")
_OF_A_NUMBER = re.compile(r"(.*?)(?:\[(\d+)\])?")


def _as_tuple(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) else (given,)


def _with_geometry(member: Pair | Member, **changes: Any) -> Pair | Member:
    if isinstance(member, Pair):
        return dataclasses.replace(member, **changes)
    return dataclasses.replace(member, pair=dataclasses.replace(member.pair, **changes))


class Mission(eqx.Module):
    """Satellites that observe for `duration` seconds."""

    members: tuple[Pair | Member, ...] = eqx.field(converter=_as_tuple)
    """Each is a `Pair`, which carries the instruments of the mission, or a `Member` with its own."""
    duration: Scalar
    ranging: Ranging | None = None
    """The ranging of each `Pair`."""
    accelerometer: AccelerometerSpectrum | None = None
    """The noise of its accelerometers. None is a perfect one, which needs no calibration either."""
    position_sigma: Scalar = 0.02
    """The error (m) of each coordinate of its GPS positions, one every 300 s. Only the numerical method uses them."""
    aliasing: tuple[Source, ...] = eqx.field(default=(), converter=_as_tuple)
    """Gravity that changes within the period and is missing from the models. It needs the numerical method.

    It is a random process, or a given series such as `io.read_aod1b` makes, with whose first set the mission starts.
    """
    drag: DragBudget | None = None
    """If given, drag adds to the accelerometers' noise, and an orbit that is too short-lived is not feasible."""
    plain: bool = eqx.field(default=False, static=True)
    """Whether the solution ignores its aliasing. Otherwise it estimates errors of the models, as `recover` does."""
    antenna_noise: Scalar = 0.0
    """What the attitude's noise adds to the range of each `Pair`, in m/sqrt(Hz)."""

    def __check_init__(self) -> None:
        if not self.members or not all(isinstance(member, Pair | Member) for member in self.members):
            raise InputError("The mission has no satellites. Give a `Pair` or a `Member`, or a list of them.")
        if self.ranging is None and any(isinstance(member, Pair) for member in self.members):
            raise InputError(
                "A `Pair` carries the mission's `ranging`. Give one, or make the pair a `Member`."
            )
        if not all(isinstance(source, Source) for source in self.aliasing):
            raise InputError(
                "aliasing takes a ShortPeriodProcess, TideErrors and series of Dealiasing. For other forces, such as "
                "two tide models, use reduced_scale_recovery."
            )
        check_position_sigma(self.position_sigma)

    @property
    def pairs(self) -> tuple[Pair, ...]:
        """The orbit and the formation of each member."""
        return tuple(member if isinstance(member, Pair) else member.pair for member in self.members)

    @property
    def equipped(self) -> tuple[Member, ...]:
        """Each member with its instruments."""
        instruments = self.ranging, self.accelerometer, self.position_sigma
        return tuple(
            Member(each, *instruments, antenna_noise=self.antenna_noise) if isinstance(each, Pair) else each
            for each in self.members
        )

    @property
    def flown(self) -> tuple[Member, ...]:
        """Each member with the noise that its instruments have on its orbit."""
        return tuple(member.flown(self.drag) for member in self.equipped)

    def with_values(self, values: Mapping[str, Any]) -> "Mission":
        """A copy with other values, in SI units and radians.

        The names are `altitude`, `inclination`, `separation` and `swing` for the first member, the same with
        `_2` for the second and so on, `formation` (of all but single satellites), and `ranging_noise` and
        `accelerometer_noise` for the level of each instrument (of its x axis; the others keep their ratio).
        Any other number is named by its path, such as `duration`, `ranging.knee` or `members[1].gradiometer.level`,
        also in a class of your own.
        """
        mission = self
        for name, value in values.items():
            mission = mission._with_value(name, value)
        ranging, accelerometer = (
            on_board(each, mission.pairs[0]) for each in (mission.ranging, mission.accelerometer)
        )
        return dataclasses.replace(mission, ranging=ranging, accelerometer=accelerometer)

    def _with_value(self, name: str, value: Any) -> "Mission":
        members = list(self.members)
        if (match := _OF_A_PAIR.fullmatch(name)) and (index := int(match[2] or 1) - 1) < len(members):
            members[index] = _with_geometry(members[index], **{match[1]: value})
        elif name == "formation":
            for index, member in enumerate(self.equipped):
                if member.satellites > 1:
                    members[index] = _with_geometry(members[index], formation=value)
        elif name in ("ranging_noise", "accelerometer_noise"):
            return self._with_level(name.removesuffix("_noise"), value)
        else:
            return self._with_number(name, value)
        return dataclasses.replace(self, members=tuple(members))

    def _with_level(self, instrument: str, value: Any) -> "Mission":
        own = getattr(self, instrument)
        if not hasattr(own, "level") or not any(isinstance(member, Pair) for member in self.members):
            raise InputError(
                f"{instrument}_noise cannot vary: the mission has no {instrument} with a noise level. Give it one, or "
                f"name that of a member, as in members[0].{instrument}.level."
            )
        level = jnp.asarray(own.level)
        return dataclasses.replace(
            self, **{instrument: dataclasses.replace(own, level=level / level.ravel()[0] * value)}
        )

    def _with_number(self, name: str, value: Any) -> "Mission":
        paths, structure = jax.tree.flatten_with_path(self)
        numbers = {jax.tree_util.keystr(path)[1:]: leaf for path, leaf in paths}
        # The optimizer must know the altitudes by their own names, and a budget's pair follows that of its member.
        known = [
            own
            for own in numbers
            if not re.search(r"^members.*\.altitude$|(ranging|accelerometer)\.pair\.", own)
        ]
        path, element = _OF_A_NUMBER.fullmatch(name).groups()  # type: ignore[union-attr]
        if name in known:
            numbers[name] = value * np.ones(np.shape(numbers[name]))
        elif path in known and np.ndim(numbers[path]) == 1 and int(element) < len(numbers[path]):
            numbers[path] = jnp.asarray(numbers[path], float).at[int(element)].set(value)
        else:
            raise InputError(
                f"{name!r} is no parameter of a mission of {len(self.members)} member(s). Use altitude, inclination, "
                "separation or swing (with _2 for a second member), ranging_noise, accelerometer_noise, or one of: "
                f"{', '.join(known)}."
            )
        return jax.tree.unflatten(structure, list(numbers.values()))

    def as_arrays(self) -> "Mission":
        """The mission with its numbers as arrays, so that one compiled program serves all their values."""
        for path, leaf in jax.tree.leaves_with_path(self):
            if not eqx.is_array_like(leaf):
                raise InputError(
                    f"The mission's {jax.tree_util.keystr(path)[1:]} is a {type(leaf).__name__}, which JAX cannot "
                    "trace. Derive your class from `equinox.Module`, and make each field that is no number static."
                )
        return jax.tree.map(as_values, self)
