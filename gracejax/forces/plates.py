"""A satellite's surface as flat plates that do not shade each other."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.frames.environment import Series

# Specular and diffuse reflectivity, for visible and for infrared light.
_KAPTON = (0.40, 0.26, 0.23, 0.15)
_SOLAR_ARRAY = (0.05, 0.30, 0.03, 0.16)
_TEFLON = (0.68, 0.20, 0.19, 0.06)
_Y, _Z = np.sin(np.radians(50)), np.cos(np.radians(50))
_BODY = (
    *((0.9551567, sign, 0, 0, *_KAPTON) for sign in (1, -1)),
    *((3.1554792, 0, sign * _Y, -_Z, *_SOLAR_ARRAY) for sign in (1, -1)),
    *((0.2282913, 0, sign * _Y, _Z, *_KAPTON) for sign in (-1, 1)),
    (6.0711120, 0, 0, 1, *_TEFLON),
    (2.1673620, 0, 0, -1, *_SOLAR_ARRAY),
)
_BOOM = tuple((0.0461901, x, y, 0, *_KAPTON) for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1)))


class Plates(eqx.Module):
    """A satellite's surface as flat plates that do not shade each other."""

    area: Float[Series, " plate"]
    """The area of each plate, in m^2."""
    normal: Float[Series, "plate 3"]
    """Its outward unit normal, in the SRF."""
    visible: Float[Series, "plate 2"]
    """The shares of visible light that it reflects specularly and diffusely. The rest is absorbed."""
    infrared: Float[Series, "plate 2"]
    """The same shares of infrared light."""

    @classmethod
    def from_rows(cls, rows: Float[np.ndarray, "plate 8"]) -> "Plates":
        """Make plates from rows of area, normal (of any length), and two visible and two infrared reflectivities."""
        normal = rows[:, 1:4] / np.linalg.norm(rows[:, 1:4], axis=1, keepdims=True)
        return cls(rows[:, 0], normal, rows[:, 4:6], rows[:, 6:8])

    @classmethod
    def grace(cls) -> "Plates":
        """JPL's macro model, which is the same for GRACE and GRACE-FO. The boom is four small plates."""
        return cls.from_rows(np.array(_BODY + _BOOM))

    def radiation_force(
        self, source: Float[Array, "... 3"], reflectivity: Float[Series, "plate 2"]
    ) -> Float[Array, "... 3"]:
        """The force (N) of one pascal of light from the unit vector `source`, both in the SRF."""
        specular, diffuse = reflectivity[:, 0], reflectivity[:, 1]
        cosine = jnp.maximum(source @ self.normal.T, 0)
        # One product gives the light that is taken up and its diffuse recoil: a CPU is slow to sum over few plates.
        scattered = 2 / 3 * diffuse[:, None] * self.normal
        taken = cosine @ (self.area[:, None] * jnp.column_stack([1 - specular, scattered]))
        mirrored = cosine**2 @ (2 * (self.area * specular)[:, None] * self.normal)
        return -taken[..., :1] * source - taken[..., 1:] - mirrored
