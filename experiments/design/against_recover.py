"""The numerical and the Hill method against the formal errors of `recover`, for four designs.

    python experiments/design/against_recover.py

Five days at degree 30, with GRACE-FO's instruments. `recover` makes one pass, which keeps the stated weights. Its
sigmas by degree go to results/design/recover_sigmas.json, of which tests/design holds a copy.
"""

import dataclasses
import json
import math
from pathlib import Path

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
from gracejax.simulation import Simulation, SimulationOptions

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


def main() -> None:
    options = SimulationOptions(days=DAYS, max_degree=DEGREE, reference_degree=DEGREE, background="static")
    found = {}
    for name, pairs in DESIGNS.items():
        print(name)
        states = (
            pair.initial_states(bundled_field(DEGREE), options.start, EarthRotationAngle()) for pair in pairs
        )
        flown = [day for own in states for day in Simulation(options, states=own)]
        for ranging, instrument in (("lri", Laser()), ("kbr", KBand())):
            mission = Mission(pairs, float(DAYS * DAY), instrument, Accelerometer())
            sigma = found[f"{name}, {ranging}"] = recovered(
                days := [day.observations(ranging) for day in flown]
            )
            show(
                f"numerical over recover, {ranging}", quick_look(mission, DEGREE, "numerical").sigma, sigma, 2
            )
        fast = quick_look(mission, DEGREE, "hill").sigma
        show("hill over recover, kbr", fast, sigma, 6)
        alike = found[f"{name}, alike"] = recovered(days, alike=True)
        show("hill over recover, kbr, like for like", fast, alike, 6)
    rounded = {
        key: [float(f"{size:.4g}") for size in degree_amplitudes(sigma)] for key, sigma in found.items()
    }
    Path("results/design").mkdir(parents=True, exist_ok=True)
    Path("results/design/recover_sigmas.json").write_text(json.dumps(rounded).replace("], ", "],\n ") + "\n")


if __name__ == "__main__":
    main()
