"""From the time tags on board to GPS time."""

from dataclasses import dataclass

import numpy as np
import scipy
from jaxtyping import Float
from scipy.ndimage import gaussian_filter1d

from gracejax.signal import TimeSeries

Times = Float[np.ndarray, " epoch"]
_RESET = 1e-10  # a drift this far from the usual one is a jump of the clock, not of its oscillator
SMOOTHING = 150.0  # s: above a millihertz, a clock solution is noisier than the oscillator


def _linear(table: TimeSeries | None, time: Times) -> Times:
    """The table interpolated linearly, and continued beyond its ends as a clock goes on drifting."""
    if table is None:
        return np.zeros(len(time))
    if len(table) == 1:
        return np.full(len(time), table.values[0])
    return scipy.interpolate.make_interp_spline(table.offset, table.values, 1)(time)


@dataclass(frozen=True)
class Clock:
    """The corrections of a satellite's clocks, in seconds. One that is not known is zero."""

    receiver: TimeSeries | None = None
    """GPS time less receiver time, by receiver time (CLK1B)."""
    on_board: TimeSeries | None = None
    """Receiver time less the on-board computer's, by the latter (TIM1B)."""

    def correction(self, receiver_time: Times) -> Times:
        return _linear(self.receiver, receiver_time)

    def gps_time(self, on_board_time: Times) -> Times:
        table = self.on_board
        shift = 0.0 if table is None else np.interp(on_board_time, table.offset, table.values)
        return on_board_time + shift + self.correction(on_board_time + shift)

    def wander(self, grid: Times) -> Times:
        """The oscillator's slow departure from `rate` on a regular grid, as a fraction of its frequency."""
        if self.receiver is None or len(self.receiver) < 3:
            return np.zeros(len(grid))
        time, spans = self.receiver.offset, np.diff(self.receiver.offset)
        drift = np.diff(self.receiver.values) / spans
        drift -= np.median(drift)
        if not (steady := np.abs(drift) < _RESET).any():
            return np.zeros(len(grid))
        sampled = np.interp(grid, (time[:-1] + spans / 2)[steady], drift[steady])
        return -gaussian_filter1d(sampled, SMOOTHING / (grid[1] - grid[0]))

    @property
    def rate(self) -> float:
        """The oscillator's frequency over its nominal one. Resets of the clock do not count."""
        if self.receiver is None or len(self.receiver) < 2:
            return 1.0
        return 1 / (1 + float(np.median(np.diff(self.receiver.values) / np.diff(self.receiver.offset))))
