"""The delay of laser light in the air, after Mendes and Pavlis (Petit and Luzum 2010, section 9.1).

Latitudes are geodetic and in radians, heights are in m, pressures in Pa and temperatures in K.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

_Series = Float[np.ndarray, " reading"]
_CELSIUS = 273.15
_CARBON_DIOXIDE = 1 + 0.534e-6 * (375 - 450)
# Table 9.1, FCULa. For each of three terms: a constant, and the factors of temperature, cos(latitude) and height.
_MAPPING = np.array(
    [
        [12100.8e-7, 1729.5e-9, 319.1e-7, -1847.8e-11],
        [30496.5e-7, 234.6e-8, -103.5e-6, -185.6e-10],
        [6877.7e-5, 197.2e-7, -345.8e-5, 106.0e-9],
    ]
)


def vapor_pressure(temperature: _Series, humidity: _Series) -> _Series:
    """The pressure of the water vapor at a relative `humidity` from 0 to 1."""
    exponent = (
        1.2378847e-5 * temperature**2 - 1.9121316e-2 * temperature + 33.93711047 - 6343.1645 / temperature
    )
    return humidity * np.exp(exponent)


def zenith_delay(
    latitude: _Series, height: _Series, pressure: _Series, vapor: _Series, wavelength: _Series
) -> _Series:
    """The delay (m) on one way straight up, for a `wavelength` in m."""
    square = (1e-6 / wavelength) ** 2
    resonances = 19990.975 * (238.0185 + square) / (238.0185 - square) ** 2
    resonances += 579.55174 * (57.362 + square) / (57.362 - square) ** 2
    dry = 0.01 * resonances * _CARBON_DIOXIDE
    wet = 0.003101 * np.polyval([7 * 0.004028, 5 * -0.032380, 3 * 2.6422, 295.235], square)
    gravity = 1 - 0.00266 * np.cos(2 * latitude) - 0.00000028 * height
    return (0.00002416579 * dry * pressure + 1e-6 * (5.316 * wet - 3.759 * dry) * vapor) / gravity


def mapping_terms(latitude: _Series, height: _Series, temperature: _Series) -> Float[np.ndarray, "reading 3"]:
    """The terms of the continued fraction in `mapping`."""
    return np.c_[np.ones(len(height)), temperature - _CELSIUS, np.cos(latitude), height] @ _MAPPING.T


def mapping(
    terms: Float[ArrayLike, "reading 3"], sine: Float[ArrayLike, " reading"]
) -> Float[Array, " reading"]:
    """The delay at the elevation with that `sine`, over the one at the zenith."""
    first, second, third = jnp.asarray(terms).T

    def fraction(x: ArrayLike) -> Array:
        return x + first / (x + second / (x + third))

    return fraction(1.0) / fraction(sine)
