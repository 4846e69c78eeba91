"""Ocean tides from Stokes coefficients (Petit and Luzum 2010, section 6.3)."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from gracejax.data.tables import bundled
from gracejax.errors import InputError
from gracejax.forces.force import Perturbation, State
from gracejax.forces.varying_field import tidal_field_acceleration

# Degrees per hour of tau, s, h, p, N' and ps.
_DOODSON_RATES = np.array([14.49205212, 0.54901653, 0.04106864, 0.00464183, 0.00220641, 0.00000196])
MAIN_WAVES = {
    "Mm": 65455,
    "Mf": 75555,
    "Q1": 135655,
    "O1": 145555,
    "P1": 163555,
    "S1": 164555,
    "K1": 165555,
    "N2": 245655,
    "M2": 255555,
    "S2": 273555,
    "K2": 275555,
    "M4": 455555,
}
"""Doodson numbers by Darwin's names."""


def doodson_multipliers(number: int) -> Int[np.ndarray, "6"]:
    """The multipliers of a Doodson number written without its point: 255555 for M2."""
    return np.array([int(digit) for digit in f"{number:06d}"]) - [0, 5, 5, 5, 5, 5]


def doodson_frequency(number: int) -> float:
    """The frequency in Hz of the wave with this Doodson number."""
    return float(doodson_multipliers(number) @ _DOODSON_RATES) / (360 * 3600)


class OceanTides(Perturbation):
    """The attraction of the tides of the ocean or the air. `io.read_ocean_tides` and `io.read_tide_atlas` make one.

    The main waves have their own coefficients, and minor waves borrow from them by admittance.
    """

    coefficients: Float[ArrayLike, "main 2 2 degree order"]
    """For each main wave, the C and S that go with the cosine of its phase, then with the sine."""
    multipliers: Float[np.ndarray, "wave 6"]
    """The six Doodson multipliers of each wave. `with_admittance` expects those of the main waves first."""
    admittance: Float[ArrayLike, "wave main"]
    """How much of each main wave's coefficients each wave takes."""

    @classmethod
    def from_stokes(cls, waves: Mapping[int, Float[np.ndarray, "4 degree order"]]) -> "OceanTides":
        """Make the tides from each wave's C+, S+, C- and S-, by its Doodson number. Degrees 0 and 1 are left out.

        The coefficients are those of equation 6.15 of Petit and Luzum (2010).
        """
        c_plus, s_plus, c_minus, s_minus = np.stack(list(waves.values()), axis=1)
        cosine = np.stack([c_plus + c_minus, s_plus - s_minus], axis=1)
        sine = np.stack([s_plus + s_minus, c_minus - c_plus], axis=1)
        coefficients = np.stack([cosine, sine], axis=1)
        coefficients[..., :2, :] = 0
        return cls(coefficients, np.array([doodson_multipliers(n) for n in waves], float), np.eye(len(waves)))

    def with_admittance(
        self, amplitudes: Mapping[int, float], pivots: Mapping[int, tuple[int, int]]
    ) -> "OceanTides":
        """Add minor waves by linear admittance between two pivots (equation 6.16).

        `amplitudes` holds the astronomical amplitude of each wave and pivot, by Doodson number. A pivot that
        the model lacks gives way to the main wave nearest in frequency: Table 6.7 has three such misprints.
        """
        count = np.shape(self.coefficients)[0]
        main = self.multipliers[:count]
        frequency = main @ _DOODSON_RATES
        known = {tuple(doodson_multipliers(number)): height for number, height in amplitudes.items()}
        height = np.array([known.get(tuple(wave), 0.0) for wave in main])
        multipliers, rows = list(main), list(np.eye(count))
        for number, pair in pivots.items():
            wave = doodson_multipliers(number)
            if (main == wave).all(axis=1).any():
                continue
            wanted = np.array([doodson_multipliers(pivot) for pivot in pair]) @ _DOODSON_RATES
            distance = np.where(height != 0, np.abs(frequency - wanted[:, None]), np.inf)
            low, high = distance.argmin(axis=1)
            if low == high or distance.min(axis=1).max() > 0.1:
                raise InputError(
                    f"The tide model lacks the pivots {pair[0] / 1000:.3f} and {pair[1] / 1000:.3f} of wave "
                    f"{number / 1000:.3f}. Use the admittance table that belongs to the model."
                )
            share = (wave @ _DOODSON_RATES - frequency[low]) / (frequency[high] - frequency[low])
            row = np.zeros(count)
            row[[low, high]] = amplitudes[number] * np.array([1 - share, share]) / height[[low, high]]
            multipliers.append(wave)
            rows.append(row)
        return OceanTides(self.coefficients, np.array(multipliers), np.array(rows))

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        patterns = jnp.reshape(self.coefficients, (-1, *jnp.shape(self.coefficients)[2:]))
        return tidal_field_acceleration(patterns, self._weights, state)

    def _weights(self, doodson: Float[Array, "node 6"]) -> Float[Array, "node pattern"]:
        phase = doodson @ self.multipliers.T
        weights = jnp.stack([jnp.cos(phase) @ self.admittance, jnp.sin(phase) @ self.admittance], axis=-1)
        return weights.reshape(len(phase), -1)


def bundled_ocean_tides(max_degree: int) -> OceanTides:
    """FES2004 (Lyard et al. 2006) without minor waves. It ends at degree 20, which is enough for a high orbit."""
    table = bundled("fes2004")
    coefficients = table["coefficients"][..., : max_degree + 1, : max_degree + 1].astype(float)
    return OceanTides(coefficients, table["multipliers"], np.eye(len(coefficients)))
