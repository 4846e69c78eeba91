"""From raw sensors to clean Level 1B: the Level-1A chains, screening and sensor fusion."""

from gracejax.preprocessing.day import Auxiliary, Preprocessed, preprocess_day
from gracejax.preprocessing.fusion import complementary_filter, fuse
from gracejax.preprocessing.kinematic import kinematic_positions
from gracejax.preprocessing.pointing import beta_prime, pointing_angles
from gracejax.settings.preprocess import PreprocessingOptions

__all__ = [
    "Auxiliary",
    "Preprocessed",
    "PreprocessingOptions",
    "beta_prime",
    "complementary_filter",
    "fuse",
    "kinematic_positions",
    "pointing_angles",
    "preprocess_day",
]
