"""What a full-size tide atlas adds to a day's orbit: python tide_atlas.py.

The atlas is synthetic, with the size of FES2014b: 34 main waves to degree 180, and 361 lines.
"""

import time

import equinox as eqx
import jax
import numpy as np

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
    atlas = synthetic_atlas()

    def orbit(*tides: gj.forces.Force) -> gj.dynamics.Orbit:
        return gj.propagate([*forces, *tides], [6.83e6, 0, 0, 0, 133.0, 7638.0], "2020-01-01", 86400, 5)

    cases = {"no ocean tides": []} | {
        f"the atlas to degree {degree}": [
            gj.forces.OceanTides(
                atlas.coefficients[..., : degree + 1, : degree + 1], atlas.multipliers, atlas.admittance
            )
        ]
        for degree in (100, DEGREE)
    }
    seconds = dict.fromkeys(cases, np.inf)
    for name in [*cases] * 4:  # in turns, so that a busy machine slows all alike; the first round compiles
        begin = time.process_time()
        jax.block_until_ready(orbit(*cases[name]).state)
        seconds[name] = min(seconds[name], time.process_time() - begin)
    for name, taken in seconds.items():
        share = 1 - seconds["no ocean tides"] / taken
        print(
            f"A day at degree {DEGREE} with {name}: {taken:.2f} s of processor time, {share:.0%} for those tides"
        )

    track, few = orbit(), slice(None, None, 37)
    state = gj.forces.State(
        track.position, track.velocity, gj.frames.environment_at(track.start, track.offset)
    )
    acceleration = eqx.filter_jit(gj.forces.OceanTides.acceleration)
    error = acceleration(atlas, state)[few] - acceleration(atlas, jax.tree.map(lambda part: part[few], state))
    print(f"Piece by piece less the direct sum: {error.std():.1e} m/s^2 RMS, {abs(error).max():.1e} at most")


if __name__ == "__main__":
    main()
