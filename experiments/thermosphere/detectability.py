"""How many penumbra steps it takes to see one in kinematic positions, and what gravity leaks into it."""

import jax
import numpy as np
from scipy.integrate import cumulative_trapezoid

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.gravity import GravityField
from gracejax.thermosphere.negative_control import step_filter, step_sigma

STEP, SIGMA, RADIUS = 3.5e-8, 0.015, EARTH_RADIUS + 490e3


def gravity_along_track() -> np.ndarray:
    """The double integral, every 10 s, of a random field by Kaula's rule (degrees 2 to 120) along 20 circles."""
    random, degree = np.random.default_rng(0), np.arange(121)[:, None]
    c, s = np.tril(random.normal(size=(2, 121, 121))) * (degree > 1) * 1e-5 / np.maximum(degree, 1) ** 2
    planes = np.linalg.qr(random.normal(size=(20, 3, 2)))[0].mT
    angle = np.sqrt(GM_EARTH / RADIUS**3) * np.arange(0, 6000, 2)
    up, ahead = np.c_[np.cos(angle), np.sin(angle)] @ planes, np.c_[-np.sin(angle), np.cos(angle)] @ planes
    pull = jax.jit(GravityField.acceleration)(GravityField(c, s, GM_EARTH, EARTH_RADIUS), RADIUS * up)
    velocity = cumulative_trapezoid(np.vecdot(np.asarray(pull), ahead), dx=2, initial=0)
    return cumulative_trapezoid(velocity, dx=2, initial=0)[:, ::5]


def main() -> None:
    moved = gravity_along_track()
    print(
        "half window (s), sigma, steps for 3 sigma, steps for 1 %, sigma with 600 s of correlation, gravity leak"
    )
    for half in (40, 100, 300, 600, 1000):
        sigma, weights = step_sigma(half, SIGMA, 10), step_filter(np.arange(-half, half + 1, 10.0))
        leak = np.lib.stride_tricks.sliding_window_view(moved, len(weights), axis=1) @ weights
        row = (
            sigma,
            (3 * sigma / STEP) ** 2,
            (100 * sigma / STEP) ** 2,
            step_sigma(half, SIGMA, 10, 600),
            leak.std(),
        )
        print(f"{half:5d}", *(f"{value:10.3g}" for value in row))


if __name__ == "__main__":
    main()
