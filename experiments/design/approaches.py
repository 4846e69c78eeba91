"""The three approaches of `recover` on the same simulated data, and the quick look against the first.

    python experiments/design/approaches.py

Three days on the repeat orbit 46/3, degree 20, K-band ranging and accelerometers.
"""

import numpy as np

from gracejax.data.constants import DAY, EARTH_RADIUS
from gracejax.design import Mission, quick_look
from gracejax.design.member import WhiteRangeRate
from gracejax.dynamics import Pair
from gracejax.frames import EarthRotationAngle
from gracejax.gravity import bundled_field, degree_amplitudes
from gracejax.recovery import RecoveryOptions, Solution, recover
from gracejax.sensors import Accelerometer, KBand
from gracejax.simulation import Simulation, SimulationOptions

DAYS, DEGREE, START = 3, 20, "2020-01-01"
PAIR = Pair.on_repeat_orbit(46, 3, np.radians(89), 220e3)
APPROACHES = ("variational", "short-arc", "acceleration")


class ClosedLoop:
    def __init__(self, noise: str) -> None:
        options = SimulationOptions(
            days=DAYS,
            start=START,
            max_degree=DEGREE,
            reference_degree=DEGREE,
            noise=noise,
            background="static",
        )
        states = PAIR.initial_states(bundled_field(DEGREE), START, EarthRotationAngle())
        self.simulation = Simulation(options, states=states)
        self.days = [day.observations() for day in self.simulation]
        self.truth = self.simulation.true_field

    def recover(self, **options: object) -> Solution:
        settings = RecoveryOptions(max_degree=DEGREE, **options)
        return recover(
            self.days, self.simulation.reference, options=settings, rotation=self.simulation.rotation
        )


def compare(label: str, mission: Mission, solution: Solution) -> None:
    ratio = quick_look(mission, DEGREE).geoid_error[6:] / (
        EARTH_RADIUS * degree_amplitudes(solution.sigma)[6:]
    )
    print(
        f"Quick look over formal error, {label}, degrees 6 to {DEGREE}:",
        np.round(np.asarray(ratio), 2),
        flush=True,
    )


def main() -> None:
    noisy = ClosedLoop("grace")
    colored = Mission(PAIR, DAYS * DAY, KBand(), Accelerometer())
    compare("colored noise, with all that recover estimates", colored, noisy.recover(iterations=1))
    # The quick look knows no positions and no calibration errors, so these runs match its noise.
    calibrated = {"bias_sigma": 1e-13, "scale_sigma": 1e-9, "cross_scale_sigma": 1e-9}
    for sigma in (0.2, 2.0):
        alike = noisy.recover(iterations=1, position_sigma=sigma, **calibrated)
        compare(f"calibrated accelerometers, positions at {sigma} m", colored, alike)
    white = noisy.recover(
        iterations=1, non_gravitational="none", range_rate_spectrum="white", range_rate_sigma=1e-6
    )
    compare("white noise", Mission(PAIR, DAYS * DAY, WhiteRangeRate(1e-6 * np.sqrt(2 * 5))), white)

    print("With noise: geoid error (mm), true over formal error, iterations")
    for ranging, approach in [*(("kbr", a) for a in APPROACHES), *(("none", a) for a in APPROACHES[:2])]:
        solution = noisy.recover(approach=approach, ranging=ranging)
        error = 1e3 * EARTH_RADIUS * np.linalg.norm(solution.error(noisy.truth))
        ratio = solution.error_ratio(noisy.truth)
        print(
            f"  {approach:13} ranging {ranging:5} {error:9.3f} {ratio:6.2f} {solution.iterations:3}",
            flush=True,
        )

    print("Without noise: error over signal")
    clean = ClosedLoop("none")
    for approach in APPROACHES:
        solution = clean.recover(approach=approach)
        print(
            f"  {approach:13} {np.linalg.norm(solution.error(clean.truth)) / np.linalg.norm(solution.change):.1e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
