"""From raw sensors to clean Level 1B: the Level-1A chains, screening and sensor fusion."""

from gracejax.preprocessing.day import Auxiliary, Preprocessed, preprocess_day
from gracejax.preprocessing.kinematic import kinematic_positions
from gracejax.settings.preprocess import PreprocessingOptions

__all__ = [
    "Auxiliary",
    "Preprocessed",
    "PreprocessingOptions",
    "kinematic_positions",
    "preprocess_day",
]
