"""The MSIS thermosphere, through pymsis and a table of space weather. Nothing is downloaded."""

import warnings

import equinox as eqx
import erfa
import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.data.constants import DAY
from gracejax.errors import DataWarning, InputError
from gracejax.forces.atmosphere import ATOMIC_MASS, PARTICLE_MASS, Air, Atmosphere, SampledAtmosphere
from gracejax.forces.force import State
from gracejax.frames import iso_time
from gracejax.frames.time import gps_minus_utc

_COLUMNS = [5, 4, 7, 3, 1, 2, 6]  # of pymsis, for each of our species
_OXYGEN, _ANOMALOUS_OXYGEN, _TEMPERATURE = 3, 8, 10
_SLOT = DAY // 8


class SpaceWeather(eqx.Module):
    """The indices of solar and geomagnetic activity by UTC day. The days count from 2000-01-01, and increase."""

    day: Int[np.ndarray, " day"]
    solar_flux: Float[np.ndarray, " day"]
    """Observed F10.7."""
    mean_solar_flux: Float[np.ndarray, " day"]
    """Its centered mean over 81 days."""
    ap: Float[np.ndarray, "day 8"]
    forecast: Bool[np.ndarray, " day"] | None = None
    """Whether each day's indices are predicted, and not measured."""

    def _rows(self, day: Int[np.ndarray, "..."]) -> Int[np.ndarray, "..."]:
        rows = np.minimum(np.searchsorted(self.day, day), len(self.day) - 1)
        if (missing := day[self.day[rows] != day]).size:
            raise InputError(
                f"The space weather lacks {iso_time(missing.min() * DAY)[:10]}. Give a file that covers the "
                "period and the three days before it."
            )
        return rows

    def indices(self, utc: Float[np.ndarray, " epoch"]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """MSIS's inputs at UTC seconds since noon of 2000-01-01: yesterday's flux, the mean, and seven ap."""
        slot = ((utc + DAY / 2) // _SLOT).astype(int)
        day, earlier = slot // 8, slot[:, None] - np.arange(20)
        history, today = self.ap[self._rows(earlier // 8), earlier % 8], self._rows(day)
        used = self._rows(np.unique(earlier // 8))
        if self.forecast is not None and (predicted := used[self.forecast[used]]).size:
            warnings.warn(
                f"The space weather from {iso_time(self.day[predicted[0]] * DAY)[:10]} on is a forecast, not measured. "
                "Get a newer file once those days have passed.",
                DataWarning,
                stacklevel=2,
            )
        ap = np.c_[self.ap[today].mean(axis=1), history[:, :4], history[:, 4:].reshape(-1, 2, 8).mean(axis=2)]
        return self.solar_flux[self._rows(day - 1)], self.mean_solar_flux[today], ap


class Msis(Atmosphere):
    """The MSIS thermosphere in its storm-time mode and without winds, for the space `weather`. It needs pymsis.

    `version` is "2.1", "2.0" or "00". JAX cannot trace this model, so give a force the result of `along`.
    """

    weather: SpaceWeather
    version: str = eqx.field(default="2.1", static=True)

    def __call__(self, state: State) -> Air:
        raise InputError("JAX cannot trace MSIS. Sample it along the orbit first, with `Msis.along(track)`.")

    def along(self, track: State) -> SampledAtmosphere:
        """The air of MSIS, sampled along the orbit `track`. It serves for any orbit near that one."""
        try:
            import pymsis
        except ImportError:
            raise InputError("MSIS needs pymsis. Run: pip install 'gracejax[msis]'") from None
        time, first = np.unique(track.environment.gps_time, return_index=True)
        fixed = np.einsum("eij,ej->ei", track.environment.rotation, track.position)[first]
        longitude, latitude, height = erfa.gc2gd(1, fixed)
        utc = time - gps_minus_utc(time)
        values = pymsis.calculate(
            np.datetime64("2000-01-01T12:00:00") + utc.round().astype("timedelta64[s]"),
            np.degrees(longitude),
            np.degrees(latitude),
            height / 1e3,
            *self.weather.indices(utc),
            version=float(self.version),
            geomagnetic_activity=-1,
        )
        values = np.nan_to_num(values.reshape(len(time), -1).astype(float))  # NaN marks an absent species
        values[:, _OXYGEN] += values[:, _ANOMALOUS_OXYGEN]
        density = values[:, _COLUMNS] * PARTICLE_MASS * ATOMIC_MASS
        return SampledAtmosphere(time, Air(density, values[:, _TEMPERATURE], np.zeros((len(time), 2))))
