"""What a command reports of the scales from kinematic positions."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.calibration.kinematic_result import UNDETERMINED, KinematicScale
from gracejax.calibration.result import AXES, mean_of_days


def kinematic_summary(days: Sequence[KinematicScale]) -> dict[str, Any]:
    """The summary of the days. The scales are weighted by their inverse variances, and the rest are plain means."""
    scale, sigma = mean_of_days([day.scale for day in days], [day.scale_sigma for day in days])
    informed = np.any([day.informed for day in days], axis=0)
    return {
        "scale": scale,
        "scale_sigma": sigma,
        "undetermined": [
            axis for axis, weak in zip(AXES, (sigma > UNDETERMINED) | ~informed, strict=True) if weak
        ],
        "modeled": [axis for i, axis in enumerate(AXES) if any(day.lacking[i] for day in days)],
        "bias_correlation": np.mean([day.bias_correlation for day in days], axis=0),
        "force_error_sensitivity": dict(
            zip(AXES, np.mean([day.sensitivity for day in days], axis=0), strict=True)
        ),
        "position_sigma": np.mean([day.noise.sigma for day in days]),
        "correlation_time": np.mean([day.noise.correlation_time for day in days]),
        "noise_factors": np.mean([day.noise.factors for day in days], axis=0),
    }


def kinematic_arrays(day: KinematicScale) -> dict[str, Any]:
    """What result.h5 holds of one day."""
    names = "values", "root", "mean", "sensitivity", "residual_rms", "prior_sigma", "lacking"
    return {name: getattr(day, name) for name in names} | {"noise": dataclasses.asdict(day.noise)}
