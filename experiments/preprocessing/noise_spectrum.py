"""The range rate's spectrum, estimated from a white start, against the one that was simulated.

python experiments/preprocessing/noise_spectrum.py [DAYS [DEGREE]]
"""

import sys

import numpy as np

from gracejax.recovery import recover
from gracejax.recovery.noise import RangeRateNoise
from gracejax.settings import RecoveryOptions
from gracejax.simulation import Simulation, SimulationOptions


def main(days: int = 4, degree: int = 20) -> None:
    simulation = Simulation(
        SimulationOptions(
            days=days, max_degree=degree, reference_degree=degree, noise="grace", background="static"
        )
    )
    options = RecoveryOptions(max_degree=degree, range_rate_spectrum="estimated")
    observations = [day.observations() for day in simulation]
    solution = recover(observations, simulation.reference, (), options, rotation=simulation.rotation)
    frequency, asd = solution.range_rate_spectrum
    # Ranging noise, and the accelerometers' through Hill's equations.
    true = RangeRateNoise(simulation.instruments.k_band, 5.0, simulation.instruments.accelerometer)
    for knot, value, ratio in zip(frequency, asd, asd / true(frequency), strict=True):
        print(f"{1e3 * knot:7.2f} mHz  {value:.3e} m/s/sqrt(Hz)  estimated over true {ratio:.3f}")
    band = np.geomspace(1e-3, 0.05, 200)
    ratio = np.exp(np.interp(np.log(band), np.log(frequency), np.log(asd))) / true(band)
    print(f"largest error over 1-50 mHz: {100 * np.abs(ratio - 1).max():.1f} %")
    print(
        f"{solution.iterations} iterations; true over formal errors {solution.error_ratio(simulation.true_field):.2f}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
