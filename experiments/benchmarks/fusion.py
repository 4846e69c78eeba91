"""Seconds to fuse a day of one satellite's attitude, cold and compiled. The target is under 5 s compiled."""

import time

import jax
import numpy as np

from gracejax.frames import quaternion
from gracejax.preprocessing.fusion import ACCELERATION_SIGMA, STAR_SIGMA, fuse


def main() -> None:
    random, seconds = np.random.default_rng(0), 5.0 * np.arange(17280)
    errors = STAR_SIGMA * random.normal(size=(len(seconds), 3))
    errors[::100] *= 100  # outliers, so that the robust weights have to iterate
    turns = (quaternion.from_rotation_vector(turn) for turn in (np.outer(seconds, [0, -1.12e-3, 0]), errors))
    inputs = (
        quaternion.multiply(*turns),
        ACCELERATION_SIGMA * random.normal(size=errors.shape),
        np.ones((len(seconds), 2), bool),
    )
    for label in ("cold", "compiled"):
        begin = time.perf_counter()
        jax.block_until_ready(fuse(*inputs))
        print(f"fusion of a day, {label}: {time.perf_counter() - begin:.2f} s")


if __name__ == "__main__":
    main()
