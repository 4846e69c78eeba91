"""Accelerometer calibration and transplant, calibration by maneuvers, and the fit of any parameters by gradient."""

from gracejax.calibration import maneuvers
from gracejax.calibration.accelerometer import calibrate_against_orbit, calibrate_against_positions
from gracejax.calibration.gradient_fit import GradientFit, fit_by_gradient
from gracejax.calibration.model_fit import fit_to_model
from gracejax.calibration.orbit_fit import fit_to_orbit
from gracejax.calibration.response import delayed
from gracejax.calibration.result import AccelerometerCalibration
from gracejax.calibration.spectral_likelihood import spectral_loss, whitened
from gracejax.calibration.track import Housekeeping
from gracejax.calibration.transplanting import Transplant, TransplantFunction, transplant
from gracejax.settings.calibrate_accelerometer import CalibrationOptions

__all__ = [
    "AccelerometerCalibration",
    "CalibrationOptions",
    "GradientFit",
    "Housekeeping",
    "Transplant",
    "TransplantFunction",
    "calibrate_against_orbit",
    "calibrate_against_positions",
    "delayed",
    "fit_by_gradient",
    "fit_to_model",
    "fit_to_orbit",
    "maneuvers",
    "spectral_loss",
    "transplant",
    "whitened",
]
