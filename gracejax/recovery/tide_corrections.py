"""Corrections to chosen waves of the ocean tide model, as unknown coefficients with a time basis."""

from collections.abc import Mapping
from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.arcs import Adjustment
from gracejax.errors import InputError
from gracejax.estimation import VarianceGroup
from gracejax.forces import Harmonics, OceanTides, TideErrors
from gracejax.forces.ocean_tides import MAIN_WAVES, doodson_frequency, doodson_multipliers
from gracejax.frames import Environment
from gracejax.gravity import Numbering
from gracejax.signal import TimeBasis

TIDES = "tide_corrections"


class _Waves(TimeBasis):
    """The cosine and the sine of each wave's Doodson argument."""

    names: tuple[str, ...] = eqx.field(static=True)
    phase: Float[np.ndarray, " wave"]
    """The arguments at the adjustment's epoch, in radians."""

    @property
    def size(self) -> int:
        return 2 * len(self.names)

    def labels(self) -> list[str]:
        return [f"{name}_{part}" for name in self.names for part in ("cos", "sin")]

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        frequency = np.array([doodson_frequency(MAIN_WAVES[name]) for name in self.names])
        angle = self.phase + 2 * jnp.pi * jnp.asarray(time)[:, None] * frequency
        return jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1).reshape(len(angle), -1)


def _multipliers(waves: tuple[str, ...]) -> Float[np.ndarray, "wave 6"]:
    return np.array([doodson_multipliers(MAIN_WAVES[name]) for name in waves], float)


def named_waves(text: str) -> tuple[str, ...]:
    """The waves in a value of the option `tide_corrections`, by their own spelling."""
    known = {name.lower(): name for name in MAIN_WAVES}
    given = [word.strip() for word in text.split(",")]
    if [word.lower() for word in given] == ["none"]:
        return ()
    if strange := [word for word in given if word.lower() not in known]:
        raise InputError(
            f"tide_corrections names the wave {strange[0]!r}. Choose from: {', '.join(MAIN_WAVES)}; or say none."
        )
    return tuple(dict.fromkeys(known[word.lower()] for word in given))


def tide_harmonics(shares: Mapping[str, float], degree: int, at_epoch: Environment) -> Harmonics:
    """The unknown corrections to the waves that `shares` names.

    Their prior is that of `TideErrors` for M2, times each wave's share and one factor that VCE estimates.
    A month cannot tell the solar waves from the static field, so their errors follow from the size of the others.
    """
    waves = tuple(shares)
    by_degree = np.asarray(TideErrors(max_degree=degree).sigma(Numbering(2, degree).index[1]))
    return Harmonics(
        2,
        degree,
        name=TIDES,
        sigma=np.outer(by_degree, np.repeat(list(shares.values()), 2)),
        basis=_Waves(waves, _multipliers(waves) @ np.asarray(at_epoch.doodson[0])),
        variance=VarianceGroup(TIDES, least=1e-6, reluctance=1e-3),
    )


@dataclass(frozen=True)
class TideCorrections:
    """What is to be added to the ocean tide model that the recovery used."""

    waves: tuple[str, ...]
    """Darwin's names, such as M2."""
    coefficients: Float[np.ndarray, "wave 2 2 degree order"]
    """For each wave, the C and S that go with the cosine of its Doodson argument, then with the sine."""
    sigma: Float[np.ndarray, "wave 2 2 degree order"]
    """Their formal errors."""

    @classmethod
    def of(cls, adjustment: Adjustment) -> "TideCorrections":
        """The corrections that an adjustment has estimated."""
        force = next(force for force in adjustment.model.harmonics if force.unknown.name == TIDES)
        basis, found = force.unknown.basis, adjustment[TIDES]
        assert isinstance(basis, _Waves)
        parts = (
            force.numbering.unpack(part.T.reshape(len(basis.names), 2, -1))
            for part in (found.value, found.sigma)
        )
        return cls(basis.names, *map(np.asarray, parts))

    @property
    def force(self) -> OceanTides:
        """The corrections as a force, to stand beside the model in a later run."""
        return OceanTides(self.coefficients, _multipliers(self.waves), np.eye(len(self.waves)))
