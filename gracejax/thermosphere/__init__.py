"""What an accelerometer or an orbit alone tells: weighted data, penumbra steps, separate forces and air density."""

from gracejax.calibration.flight import Flight, flight_of
from gracejax.settings.thermosphere import DensityOptions, SeparationOptions, WeightingOptions
from gracejax.thermosphere.density import Density, density_from_accelerometer
from gracejax.thermosphere.events import Events, predict_events
from gracejax.thermosphere.matched_filter import Steps, detect_steps
from gracejax.thermosphere.orbit_density import density_from_orbit
from gracejax.thermosphere.readings import Readings, calibrated, screened
from gracejax.thermosphere.separation import Separation, separate_forces
from gracejax.thermosphere.weighting import Weighted, weight_readings

__all__ = [
    "Density",
    "DensityOptions",
    "Events",
    "Flight",
    "Readings",
    "Separation",
    "SeparationOptions",
    "Steps",
    "Weighted",
    "WeightingOptions",
    "calibrated",
    "density_from_accelerometer",
    "density_from_orbit",
    "detect_steps",
    "flight_of",
    "predict_events",
    "screened",
    "separate_forces",
    "weight_readings",
]
