"""The response of the solid Earth and the oceans to polar motion (Petit and Luzum 2010, 6.4 and 6.5)."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data import constants
from gracejax.data.constants import ARCSECOND
from gracejax.data.tables import bundled
from gracejax.forces.force import Perturbation, State
from gracejax.forces.varying_field import varying_field_acceleration
from gracejax.frames.mean_pole import MeanPole, wobble


def _degree_two(c21: tuple[float, float], s21: tuple[float, float]) -> Float[np.ndarray, "2 2 3 3"]:
    """Patterns from the changes of C21 and S21 per arcsecond of m1 and m2."""
    patterns = np.zeros((2, 2, 3, 3))
    patterns[:, :, 2, 1] = np.transpose([c21, s21]) / ARCSECOND
    return patterns


class SolidPoleTide(Perturbation):
    """The attraction of the solid Earth's response to polar motion (Petit and Luzum 2010, section 6.4).

    `mean_pole` chooses the mean pole of 2010 or the secular pole of the 2018 update.
    """

    mean_pole: MeanPole = eqx.field(default=2018, static=True)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        patterns = -1.333e-9 * _degree_two((1, 0.0115), (-0.0115, 1))
        return varying_field_acceleration(patterns, wobble(state.environment, self.mean_pole), state)


class OceanPoleTide(Perturbation):
    """The attraction of the oceans' equilibrium response to polar motion (Desai 2002).

    By default it has the terms of degree 2 and order 1, from equation 6.24 of Petit and Luzum (2010).
    `io.read_ocean_pole_tide` gives the whole model.
    """

    patterns: Float[ArrayLike, "2 2 degree order"] = eqx.field(
        default_factory=lambda: _degree_two(
            (-2.1778e-10, 2.1778e-10 * 0.01724), (1.7232e-10 * 0.03365, -1.7232e-10)
        )
    )
    """The change of stacked C and S per radian of the wobble m1, and of m2."""
    mean_pole: MeanPole = eqx.field(default=2018, static=True)

    @classmethod
    def from_desai(
        cls,
        real: Float[np.ndarray, "2 degree order"],
        imaginary: Float[np.ndarray, "2 degree order"],
        mean_pole: MeanPole = 2018,
    ) -> "OceanPoleTide":
        """Make the tide from Desai's coefficients A and B (equation 6.23), without the geocenter terms of degree 1."""
        n = np.arange(real.shape[-1])
        load = (1 + bundled("load_love_numbers")["k"][n]) / (2 * n + 1) * (n >= 2)
        centrifugal = constants.EARTH_ROTATION_RATE**2 * constants.EARTH_RADIUS**4 / constants.GM_EARTH
        water = 4 * np.pi * constants.GRAVITATIONAL_CONSTANT * 1025 / 9.7803278
        gamma_real, gamma_imaginary = 0.6870, 0.0036
        patterns = np.stack(
            [real * gamma_real - imaginary * gamma_imaginary, real * gamma_imaginary + imaginary * gamma_real]
        )
        return cls(centrifugal * water * load[:, None] * patterns, mean_pole)

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        return varying_field_acceleration(self.patterns, wobble(state.environment, self.mean_pole), state)
