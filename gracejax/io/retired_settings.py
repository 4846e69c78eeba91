"""The settings that a release stored in its config.toml, and that no longer exist."""

import warnings
from typing import Any

from gracejax.errors import DataWarning

# By command and setting: the stored value that gave a wrong result, and what a run now does instead.
_RETIRED: dict[str, dict[str, tuple[Any, str]]] = {
    "calibrate accelerometer": {"against": ("model", "each accelerometer is calibrated against its orbit")},
    "calibrate center-of-mass": {"motion": ("kmf", "the angular motion comes from the dynamics")},
    "calibrate phase-center": {"free_length": (True, "the x of the phase centers is held")},
    "thermosphere separate": {"calibration": ("detrend", "the readings are calibrated against the orbit")},
    "thermosphere weight": {"covariance": ("toeplitz", "the samples of a block are taken as independent")},
    "transplant": {"calibrated": (False, "the donor's readings must come from `calibrate accelerometer`")},
}


def without_retired(values: dict[str, Any], command: str, known: set[str], source: str) -> dict[str, Any]:
    """A file's settings without those that are gone, and with a warning where that changes the result.

    `known` are the names of the command's settings. One of those has lost only that value.
    """
    kept = dict(values)
    for name, (wrong, instead) in _RETIRED.get(command, {}).items():
        if name in kept and str(kept[name]).lower() == str(wrong).lower():
            warnings.warn(
                f"{source}: {name} = {kept.pop(name)} is gone, so {instead}.", DataWarning, stacklevel=2
            )
            if name == "against":  # the estimator that was stored beside it had no effect
                kept.pop("estimator", None)
        elif name not in known:
            kept.pop(name, None)
    return kept
