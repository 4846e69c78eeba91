"""The rescaling test and the no-signal test of both scale estimators, on a simulated day of GRACE-FO."""

import dataclasses
import warnings
from collections.abc import Callable

import jax
import numpy as np

from gracejax import DataWarning, calibration
from gracejax.calibration.accelerometer import kinematic_scales
from gracejax.commands.runtime import enable_compilation_cache
from gracejax.forces import SurfaceModel
from gracejax.sensors import Accelerometer, Observations
from gracejax.simulation import Simulation, SimulationOptions

GAIN = np.array([1.03, 0.98, 1.02])


def changed(day: Observations, change: Callable[[np.ndarray], np.ndarray]) -> Observations:
    first = day.satellites[0]
    readings = dataclasses.replace(first.acceleration, values=change(first.acceleration.values))
    return dataclasses.replace(
        day, satellites=(dataclasses.replace(first, acceleration=readings), day.satellites[1])
    )


def main() -> None:
    enable_compilation_cache()
    warnings.simplefilter("ignore", DataWarning)
    options = SimulationOptions(
        days=1, start="2020-02-10", max_degree=12, reference_degree=12, background="static"
    )
    simulation = Simulation(options, surface_forces=SurfaceModel())
    (flown,), field, rotation = simulation, simulation.true_field, simulation.rotation
    day, fitting = flown.observations(), calibration.CalibrationOptions(scale="diagonal")
    estimators = {
        "pair": lambda day: calibration.calibrate_against_orbit(day, field, (), fitting, rotation=rotation)[
            "C"
        ],
        "kinematic": lambda day: calibration.calibrate_against_positions(
            day, field, (), fitting, rotation=rotation
        )["C"],
    }
    silent = changed(
        day, lambda values: np.asarray(Accelerometer().measure(0 * values, jax.random.key(1), 5))
    )
    print("true scales", np.diag(flown.accelerometers[0].scale).round(4))
    for name, estimator in estimators.items():
        fit, rescaled, empty = map(estimator, (day, changed(day, lambda values: values * GAIN), silent))
        print(f"{name}: {fit.components.round(4)} +- {fit.component_sigma.round(4)}")
        print(f"  readings times {GAIN} divide them by {(fit.components / rescaled.components).round(4)}")
        print(
            f"  noise alone gives {empty.components.round(3)}, undetermined: {empty.undetermined}", flush=True
        )
    wrong = kinematic_scales(day, simulation.reference, (), fitting, rotation=rotation)["C"]
    print(
        f"kinematic, in a field that lacks the water and ice: {wrong.scale.round(4)} +- {wrong.scale_sigma.round(4)}"
    )
    print("  shifts by 1 nm/s^2 along x, y and z (rows):", wrong.sensitivity.round(3), sep="\n")


if __name__ == "__main__":
    main()
