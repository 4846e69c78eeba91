"""What a full-size tide atlas adds to a day's orbit: python tide_atlas.py.

The atlas is synthetic, with the size of FES2014b: 34 main waves to degree 180, and 361 lines.
"""

import numpy as np
from kernels import best

import gracejax as gj

DEGREE, WAVES, LINES = 180, 34, 361


def synthetic_atlas() -> gj.forces.OceanTides:
    """Each wave has 1e-10 at degree 2 and 1e-13 at degree 180, and the lines reach six cycles a day."""
    random = np.random.default_rng(0)
    degree = np.arange(DEGREE + 1)[:, None]
    size = 1e-10 * (2 / np.maximum(degree, 2)) ** 1.5 * (degree >= 2) * np.tri(DEGREE + 1)
    species = random.choice([0, 1, 2, 3, 4, 6], LINES, p=[0.2, 0.4, 0.34, 0.02, 0.03, 0.01])
    multipliers = np.c_[species, random.integers(-2, 3, (LINES, 5))].astype(float)
    admittance = np.r_[np.eye(WAVES), random.normal(0, 0.01, (LINES - WAVES, WAVES))]
    return gj.forces.OceanTides(
        size * random.normal(size=(WAVES, 2, 2, *size.shape)), multipliers, admittance
    )


def main() -> None:
    forces = [
        gj.forces.StaticGravity(gj.gravity.bundled_field(DEGREE)),
        *gj.forces.iers2010_forces().values(),
    ]
    state, atlas = np.array([6.83e6, 0, 0, 0, 133.0, 7638.0]), synthetic_atlas()
    without = best(lambda: gj.propagate(forces, state, "2020-01-01", 86400, 5).state, 2)
    tided = best(lambda: gj.propagate([*forces, atlas], state, "2020-01-01", 86400, 5).state, 2)
    print(f"A day at degree {DEGREE}: {without:.2f} s, and {tided:.2f} s with the atlas")
    print(f"The atlas takes {1 - without / tided:.0%} of the orbit's time")


if __name__ == "__main__":
    main()
