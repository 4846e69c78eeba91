"""One satellite's day with what a fit of its orbit needs: the gravitational forces and the positions."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from gracejax.arcs import gridding
from gracejax.arcs.gridded_day import GriddedSatellite, gridded_day
from gracejax.forces.force import Force, approximations
from gracejax.frames import EarthRotation, environment_at
from gracejax.sensors import SatelliteData
from gracejax.signal.grid import DAILY

LEAST_SPAN = 10800.0  # s of positions: two revolutions
_COARSE = 1.0  # m
_POSITION_STRIDE = 2  # in steps of the grid


@dataclass(frozen=True)
class Flight(GriddedSatellite):
    """One satellite's day: its orbit and attitude, and the gravitational forces on it. Make one with `flight_of`.

    Its series have an epoch every 5 s from midnight to midnight.
    """

    forces: tuple[Force, ...]
    """All gravitational forces, the Earth's attraction included."""
    epochs: Int[np.ndarray, " position"]
    """The indices of the epochs that have a position of their own, 10 s or more apart."""
    whitening: Float[np.ndarray, "position 3 3"] | None
    """Matrices that turn position errors into independent ones of the typical size, if covariances are stated."""
    coarse_sigma: float
    """The stated sigma (m) of the positions if it is over a meter, and else zero. No fit takes them as better."""
    along_track: bool
    """Whether the satellite has neither quaternions nor a partner, so that its x axis is taken along the track."""


def flight_of(
    data: SatelliteData,
    gravity: Sequence[Force],
    *,
    partner: SatelliteData | None = None,
    rotation: EarthRotation | None = None,
    period: tuple[float, float] = (-np.inf, np.inf),
) -> Flight | None:
    """Put one satellite's data on the 5 s grid of the day from whose midnight its series count.

    `gravity` are all gravitational forces, and `period` gives the GPS seconds from which and before which data
    count. The result is None if that leaves under three hours of positions. Without quaternions, the satellite is
    taken to point at its `partner`, or else along its track. GRACE and GRACE-FO fly either way round, so one of them
    alone then has no known attitude.
    """
    start = data.orbit.start
    wanted = (start + DAILY.time >= period[0]) & (start + DAILY.time < period[1])
    environment = environment_at(start, DAILY.extended_time, rotation)
    members = [data, partner] if partner and data.attitude is None else [data]
    gridded, *others = gridded_day(members, approximations(gravity), environment)
    if gridded is None or (observed := gridded.observed & wanted).sum() * DAILY.step < LEAST_SPAN:
        return None
    for force in gravity:
        force.check_span(*(start + DAILY.time[observed][[0, -1]]))

    own = np.isin(np.arange(DAILY.epochs), np.round(data.orbit.offset / DAILY.step)) & observed
    whitening, sigma = None, 0.0
    if (stated := gridding.position_whitening(data, environment, slice(None))) and (own & stated[1]).any():
        own &= stated[1]
        sigma = float(np.median(np.abs(np.linalg.det(stated[0][own]))) ** (-1 / 3))
        whitening = stated[0] * sigma
    epochs = np.flatnonzero(own)
    epochs = epochs[np.unique(epochs // _POSITION_STRIDE, return_index=True)[1]]

    oriented = next((other.observed for other in others if other is not None), gridded.oriented)
    along_track = data.attitude is None and not others
    if along_track and not data.published_name:
        oriented = observed
    return Flight(
        **vars(dataclasses.replace(gridded, observed=observed, oriented=oriented)),
        forces=tuple(force.around(start, DAILY.time[-1]) for force in gravity),
        epochs=epochs,
        whitening=None if whitening is None else whitening[epochs],
        coarse_sigma=sigma if sigma > _COARSE else 0.0,
        along_track=along_track,
    )
