"""The numerical and the Hill method against the formal errors of `recover`, for four designs.

    python experiments/design/against_recover.py

Five days at degree 30, with GRACE-FO's instruments. `recover` makes one pass, which keeps the stated weights. The
tests run a part of this.
"""

import dataclasses
import math

import numpy as np

from gracejax.arcs import Arc, Satellite
from gracejax.data.constants import DAY
from gracejax.design import Mission, quick_look
from gracejax.dynamics import Pair
from gracejax.frames import EarthRotationAngle
from gracejax.gravity import bundled_field, degree_amplitudes
from gracejax.recovery import RecoveryOptions, recover
from gracejax.recovery.parameters import BodyAcceleration, scale_parameter
from gracejax.sensors import Accelerometer, KBand, Laser, Observations
from gracejax.signal import Constant
from gracejax.simulation import SimulatedDay, Simulation, SimulationOptions

DAYS, DEGREE = 5, 30
POLAR = Pair.on_repeat_orbit(76, 5, math.radians(89), 220e3, phase=0.5)
DESIGNS = {
    "inline": [POLAR],
    "two pairs": [POLAR, Pair.on_repeat_orbit(77, 5, math.radians(70), 220e3, phase=0.5)],
    "pendulum": [dataclasses.replace(POLAR, formation="pendulum")],
    "cartwheel": [dataclasses.replace(POLAR, formation="cartwheel", separation=100e3)],
}
# The fast methods know no calibration errors, and their positions only hold the orbit in place.
ALIKE = {"bias_sigma": 1e-13, "scale_sigma": 1e-9, "cross_scale_sigma": 1e-9, "position_sigma": 0.2}


def with_daily_mean_noise(arc: Arc, _: Observations) -> Arc:
    """Add the daily mean of the accelerometers' noise, which `recover` otherwise leaves to the biases."""
    sigma = np.asarray(Accelerometer().asd(np.array([1 / (4 * DAY)]))) / np.sqrt(2 * DAY)

    def extended(satellite: Satellite) -> Satellite:
        attitude = scale_parameter(satellite).attitude
        return satellite.with_forces(
            BodyAcceleration.of(f"{satellite.name}:mean_noise", Constant(), sigma, attitude)
        )

    return dataclasses.replace(arc, satellites=tuple(map(extended, arc.satellites)))


def recovered(days: list[Observations], alike: bool = False) -> np.ndarray:
    options = RecoveryOptions(
        max_degree=DEGREE, iterations=1, ranging=days[0].ranging, **(ALIKE if alike else {})
    )
    extend = with_daily_mean_noise if alike else None
    return recover(
        days, bundled_field(DEGREE), options=options, rotation=EarthRotationAngle(), extend=extend
    ).sigma


def show(label: str, predicted: np.ndarray, sigma: np.ndarray, first: int) -> None:
    ratio = np.asarray(degree_amplitudes(predicted))[first:] / np.asarray(degree_amplitudes(sigma))[first:]
    print(f"  {label}, degrees {first} to {DEGREE}: {ratio.min():.2f} to {ratio.max():.2f}", flush=True)


def flown(pair: Pair) -> list[SimulatedDay]:
    options = SimulationOptions(days=DAYS, max_degree=DEGREE, reference_degree=DEGREE, background="static")
    return list(Simulation(options, pair=pair))


def main() -> None:
    for name, pairs in DESIGNS.items():
        print(name)
        simulated = [day for pair in pairs for day in flown(pair)]
        for ranging, instrument in (("lri", Laser()), ("kbr", KBand())):
            mission = Mission(pairs, float(DAYS * DAY), instrument, Accelerometer())
            days = [day.observations(ranging) for day in simulated]
            sigma = recovered(days)
            show(
                f"numerical over recover, {ranging}", quick_look(mission, DEGREE, "numerical").sigma, sigma, 2
            )
        fast = quick_look(mission, DEGREE, "hill").sigma
        show("hill over recover, kbr", fast, sigma, 6)
        show("hill over recover, kbr, like for like", fast, recovered(days, alike=True), 6)


if __name__ == "__main__":
    main()
