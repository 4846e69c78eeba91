"""Calibration maneuvers flown as in Wang (2003). Each flight is a pure function of a random key."""

from gracejax.simulation.maneuvers.center_of_mass import CenterOfMassCampaign
from gracejax.simulation.maneuvers.drift import DriftCampaign
from gracejax.simulation.maneuvers.errors import ErrorSources
from gracejax.simulation.maneuvers.periodic import PeriodicCampaign

__all__ = ["CenterOfMassCampaign", "DriftCampaign", "ErrorSources", "PeriodicCampaign"]
