"""The epochs of a daily arc. They are the same for every day, so that one compiled program serves all."""

import numpy as np

from gracejax.data.constants import DAY

STEP = 5
STEPS = DAY // STEP
SEGMENTS = 8
SEGMENT = STEPS // SEGMENTS  # epochs in 3 h
LONGEST_STRIDE = 6  # of the coarse grid for gravity partials, in steps
MARGIN = 32 * LONGEST_STRIDE  # the partials reach this many steps beyond the arc

TIME = np.arange(STEPS + 1.0) * STEP
EXTENDED_TIME = np.arange(-MARGIN, STEPS + MARGIN + 1.0) * STEP
INSIDE = slice(MARGIN, -MARGIN)  # the arc within the extended epochs
