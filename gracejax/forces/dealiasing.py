"""Non-tidal mass changes of atmosphere and ocean, as given by AOD1B."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import DAY
from gracejax.errors import InputError
from gracejax.forces.force import Perturbation, State
from gracejax.forces.varying_field import varying_field_acceleration
from gracejax.frames import iso_time

_LONGEST_STEP = 6 * 3600
_MEAN_STEP = 1800.0  # seconds between the samples of a mean


class Dealiasing(Perturbation):
    """The attraction of the non-tidal mass changes of atmosphere and ocean. `io.read_aod1b` makes one.

    It holds stacked C and S at the GPS seconds `gps_time`. They are interpolated linearly, and held for one step
    after the last.
    """

    gps_time: Float[np.ndarray, " set"]
    coefficients: Float[ArrayLike, "set 2 degree order"]

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        def weight(marker: Array) -> Array:
            return jnp.interp(state.environment.gps_time, self.gps_time, marker)

        weights = jax.vmap(weight, out_axes=1)(jnp.eye(len(self.gps_time)))
        return varying_field_acceleration(self.coefficients, weights, state)

    def mean_of_days(self, midnights: Sequence[int]) -> Float[np.ndarray, "2 degree order"]:
        """The mean of the stacked C and S over the days that begin at these GPS seconds."""
        time = np.add.outer(midnights, np.arange(_MEAN_STEP / 2, DAY, _MEAN_STEP)).ravel()
        place = np.interp(time, self.gps_time, np.arange(len(self.gps_time)))
        before, count = place.astype(int), len(self.gps_time) + 1
        weights = np.bincount(before, 1 - place % 1, count) + np.bincount(before + 1, place % 1, count)
        return np.tensordot(weights[:-1] / len(time), self.coefficients, 1)

    def check_span(self, first: float, last: float) -> None:
        if isinstance(self.gps_time, jax.core.Tracer):
            return
        time = np.unique(self.gps_time)
        # A day's file ends one step before midnight, so the last set reaches that far.
        reach = np.diff(time).min(initial=_LONGEST_STEP)
        holes = (np.diff(time) > _LONGEST_STEP) & (time[:-1] + reach < last) & (time[1:] > first)
        if first < time[0] or last > time[-1] + reach or holes.any():
            raise InputError(
                f"AOD1B is needed from {iso_time(first)} to {iso_time(last)}, but is valid from "
                f"{iso_time(time[0])} to {iso_time(time[-1] + reach)}{' with gaps' if holes.any() else ''}. "
                "Add the missing files, or shorten the period."
            )

    def around(self, first: float, duration: float) -> "Dealiasing":
        """The force with only the sets that a span needs.

        The last may repeat, so that all days compile to one program.
        """
        step = np.diff(np.unique(self.gps_time)).min(initial=_LONGEST_STEP)
        begin = max(int(np.searchsorted(self.gps_time, first, side="right")) - 1, 0)
        index = np.minimum(begin + np.arange(int(np.ceil(duration / step)) + 2), len(self.gps_time) - 1)
        return Dealiasing(self.gps_time[index], np.asarray(self.coefficients)[index])
