"""Klinger's (2018) ladder in a closed loop: the field's error as each step of the processing joins in.

    python experiments/preprocessing/ladder.py [DAYS [DEGREE [THERMAL [SEED]]]]

The simulated GRACE data are spoiled as flight data are: by accelerometer glitches, a yaw turn, and an antenna
correction from the noisy star cameras while the antennas point 0.9 degrees off, as they did in 2017.

Klinger's calibration gains in months whose temperature is not steady. So each accelerometer cools down once while
a heater line is off, which moves its biases, and its cross-track axis is bent. She gives these effects in figures
only: the sizes here are assumed, and THERMAL multiplies them. With 0 there is nothing for the calibration to find.
"""

import dataclasses
import json
import sys
from pathlib import Path

import jax
import numpy as np
from scipy.special import gammainc

from gracejax.data.constants import DAY
from gracejax.frames import quaternion
from gracejax.preprocessing import Auxiliary, PreprocessingOptions, preprocess_day
from gracejax.recovery import recover
from gracejax.sensors import AngularAccelerometer, Observations
from gracejax.sensors.ranging import antenna_offset
from gracejax.settings import RecoveryOptions
from gracejax.signal import TimeSeries
from gracejax.signal.repair import with_derivatives
from gracejax.simulation import SimulatedDay, Simulation, SimulationOptions

CENTERS = np.array([[1.445, 0.0, 0.023], [1.444, 0.0, 0.023]])
EARLY = {"scale": "diagonal", "bias_interval": 86400, "range_rate_spectrum": "white"}
SCREENED, FUSED = PreprocessingOptions(fusion="none"), PreprocessingOptions()
RUNGS = {
    "raw": (None, EARLY),
    "screening": (SCREENED, EARLY),
    "fusion": (FUSED, EARLY),
    "spline biases": (FUSED, {"scale": "diagonal", "range_rate_spectrum": "white"}),
    "full scale matrix": (FUSED, {"range_rate_spectrum": "white"}),
    "estimated noise": (FUSED, {"range_rate_spectrum": "estimated"}),
}
COOLING, LAG, HEATER_OFF = 2.0, 3 * 3600, 10 * 3600  # K, s, s
PER_KELVIN = np.array([2e-8, 4e-7, 2e-8])  # m/s^2
BENT = np.array([[0, 2e-3, 0], [2e-3, 0, 4e-3], [0, 2e-3, 0]])
turned = jax.jit(lambda q, angle: quaternion.multiply(q, quaternion.from_rotation_vector(angle)))


def unsteady(readings: np.ndarray, time: np.ndarray, which: int, thermal: float) -> np.ndarray:
    """`time` counts from the first midnight; the heater goes off on the first day in A and the second in B."""
    since = time - (0.3 + 1.1 * which) * DAY
    cooled, warmed = (
        gammainc(2, np.maximum(since - delay, 0) / LAG) for delay in (0, HEATER_OFF)
    )  # two lags
    crosstalk = (readings - readings.mean(axis=0)) @ BENT.T * (1 - 2 * which)
    return readings + thermal * (crosstalk + COOLING * np.outer(warmed - cooled, PER_KELVIN))


def spoiled(day: SimulatedDay, index: int, thermal: float) -> tuple[Observations, Auxiliary]:
    clean, random = day.observations(), np.random.default_rng(index)
    time = clean.satellites[0].orbit.offset
    satellites, angular, true_attitudes = [], [], []
    for which, satellite in enumerate(clean.satellites):
        assert satellite.acceleration and satellite.attitude
        readings, turn = satellite.acceleration.values.copy(), np.zeros((len(time), 3))
        if which == index % 2:
            begin = random.integers(2000, 15000)
            readings[begin : begin + 3, 1:] += 3e-5
        elif index == 0:
            turn[:, 2] = np.pi / 2 * np.exp(-(((time - 30000) / 500) ** 4))
            readings = (
                readings
                + np.array(
                    quaternion.to_body(
                        quaternion.from_rotation_vector(turn),
                        true := day.accelerometers[which].calibrate(day.readings[which].acceleration)[:-1],
                    )
                    - true
                )
                @ np.linalg.inv(day.accelerometers[which].scale).T
            )
        readings = unsteady(readings, time + index * DAY, which, thermal)
        true_attitudes.append(turned(day.attitudes[which, :-1], turn))
        measured = AngularAccelerometer().measure(true_attitudes[-1], jax.random.key(2 * index + which), 5)
        angular.append(TimeSeries(day.start, time, np.asarray(measured)))
        attitude = TimeSeries(day.start, time, np.asarray(turned(satellite.attitude.values, turn)))
        satellites.append(
            dataclasses.replace(
                satellite, acceleration=TimeSeries(day.start, time, readings), attitude=attitude
            )
        )
    true_offset, stated = (
        with_derivatives(
            TimeSeries(
                day.start, time, np.asarray(antenna_offset(day.orbits[:, :-1, :3], np.stack(q), CENTERS))
            )
        )
        for q in (true_attitudes, [satellite.attitude.values for satellite in satellites])
    )
    rate = TimeSeries(day.start, time, clean.range_rate.values + (stated.values - true_offset.values)[:, 1])
    return Observations(day.start, tuple(satellites), rate), Auxiliary(stated, CENTERS, tuple(angular))


def main(days: int = 4, degree: int = 20, thermal: int = 1, seed: int = 0) -> None:
    simulation = Simulation(
        SimulationOptions(
            days=days,
            max_degree=degree,
            reference_degree=degree,
            noise="grace",
            background="static",
            seed=seed,
        )
    )
    data = [spoiled(day, index, thermal) for index, day in enumerate(simulation)]
    errors = {}
    for name, (cleaning, settings) in RUNGS.items():
        observations = [
            preprocess_day(day, auxiliary, cleaning, simulation.rotation).observations if cleaning else day
            for day, auxiliary in data
        ]
        options = RecoveryOptions(max_degree=degree, **settings)
        solution = recover(observations, simulation.reference, (), options, rotation=simulation.rotation)
        errors[name] = simulation.reference.radius * np.linalg.norm(solution.error(simulation.true_field))
        print(
            f"{name:17} geoid error {1e3 * errors[name]:8.3f} mm, true over formal "
            f"{solution.error_ratio(simulation.true_field):5.2f}, range rate {1e6 * solution.range_rate_rms:.3f} um/s, "
            f"accelerometer variance factor {solution.variance_factors['accelerometer']:.1f}, "
            f"{solution.iterations} iterations",
            flush=True,
        )
    Path("results").mkdir(exist_ok=True)
    Path("results/ladder.json").write_text(json.dumps(errors, indent=2))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
