"""Calibration by maneuvers in flight: center of mass, antenna phase centers and alignment (Wang 2003)."""

from gracejax.calibration.maneuvers.alignment import estimate_alignment
from gracejax.calibration.maneuvers.center_of_mass import estimate_center_of_mass
from gracejax.calibration.maneuvers.phase_center import estimate_phase_centers
from gracejax.calibration.maneuvers.planner import error_map, tune_maneuvers
from gracejax.calibration.maneuvers.procedure import calibrate_center_of_mass

__all__ = [
    "calibrate_center_of_mass",
    "error_map",
    "estimate_alignment",
    "estimate_center_of_mass",
    "estimate_phase_centers",
    "tune_maneuvers",
]
