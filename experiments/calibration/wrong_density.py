"""The default calibration on a simulated day whose air is 1.4 times as dense as the model's.

Each fit has its own error of the gravity field, drawn with the degree variances of the simulated water and ice.
"""

import dataclasses
import warnings

import equinox as eqx
import numpy as np

from gracejax import DataWarning, calibration
from gracejax.commands.runtime import enable_compilation_cache
from gracejax.forces import AnalyticAtmosphere, State, SurfaceModel
from gracejax.forces.atmosphere import Air
from gracejax.simulation import Simulation, SimulationOptions

DRAWS, DEGREE, RATIO = 12, 12, 1.4


class Denser(AnalyticAtmosphere):
    def __call__(self, state: State) -> Air:
        air = super().__call__(state)
        return eqx.tree_at(lambda own: own.density, air, RATIO * air.density)


enable_compilation_cache()
warnings.simplefilter("ignore", DataWarning)
options = SimulationOptions(
    days=1, start="2020-02-10", max_degree=DEGREE, reference_degree=DEGREE, background="static"
)
simulation = Simulation(options, surface_forces=SurfaceModel(atmosphere=Denser()))
(flown,) = simulation
signal = np.asarray(simulation.true_field.coefficients) - np.asarray(simulation.reference.coefficients)
sigma = np.sqrt(np.sum(signal**2, axis=(0, 2)) / (2 * np.arange(DEGREE + 1) + 1))[:, None] * (signal != 0)
day = flown.observations()
for axes in ("xyz", "x"):
    errors, sigmas = [], []
    for draw in range(DRAWS):
        field = simulation.true_field.plus(sigma * np.random.default_rng(draw).normal(size=signal.shape))
        alone = dataclasses.replace(day, satellites=(day.satellites[draw % 2],))
        fitting = calibration.CalibrationOptions(axes=axes)
        (fit,) = calibration.calibrate_against_positions(
            alone, field, (), fitting, rotation=simulation.rotation
        ).values()
        errors.append(fit.scale[0, 0] - flown.accelerometers[draw % 2].scale[0, 0])
        sigmas.append(fit.scale_sigma[0, 0])
    ratio = np.sqrt(np.mean(np.divide(errors, sigmas) ** 2))
    print(
        f"{axes}: the scale of x has a sigma of {np.median(sigmas):.4f}, and true over formal errors of {ratio:.2f}"
    )
    print(np.divide(errors, sigmas).round(1), flush=True)
