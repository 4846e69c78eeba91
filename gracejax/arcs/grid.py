"""The epochs of an arc: every 5 s, for a whole number of segments of 3 h. Noise is decorrelated within each.

`STEPS`, `SEGMENTS` and the times are those of a day. All days have the same, so one compiled program serves them.
"""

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
