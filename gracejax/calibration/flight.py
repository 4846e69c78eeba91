"""One satellite's day on the grid, which needs no partner: its orbit, its attitude and the positions to fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gracejax.arcs import grid, gridding
from gracejax.forces.force import Force, approximations
from gracejax.frames import EarthRotation, Environment, environment_at, quaternion
from gracejax.sensors import SatelliteData

LEAST_SPAN = 10800.0  # s of positions: two revolutions
_POSITION_STRIDE = 2  # in steps of the grid
_to_matrix = jax.jit(quaternion.to_matrix)


@dataclass(frozen=True)
class Flight:
    """One satellite's day: its orbit and attitude, and the gravitational forces on it. Make one with `flight_of`.

    Its series are inertial, and have an epoch every 5 s from midnight to midnight.
    """

    name: str
    start: int
    """The GPS second of the day's midnight."""
    environment: Environment
    """The environment through the day and a margin on either side, at `grid.EXTENDED_TIME`."""
    forces: tuple[Force, ...]
    """All gravitational forces, the Earth's attraction included."""
    orbit: Float[np.ndarray, "epoch 6"]
    """The states in m and m/s, as observed and propagated through the gaps."""
    observed: Bool[np.ndarray, " epoch"]
    """Whether the orbit is observed at each epoch."""
    epochs: Int[np.ndarray, " position"]
    """The indices of the epochs that have a position of their own, 10 s or more apart."""
    whitening: Float[np.ndarray, "position 3 3"] | None
    """Matrices that turn position errors into independent ones of the typical size, if covariances are stated."""
    attitude: Float[np.ndarray, "epoch 4"]
    """Quaternions from inertial axes to the SRF."""
    oriented: Bool[np.ndarray, " epoch"]
    """Whether star cameras or a partner give the attitude. Elsewhere x is taken to lie along the track."""
    published_name: str = ""
    """The satellite's letter if it belongs to GRACE or GRACE-FO, whose published constants then apply."""

    @property
    def axes(self) -> Float[np.ndarray, "epoch 3 3"]:
        """The axes of the SRF in inertial components, as the rows of a matrix for each epoch."""
        return np.asarray(_to_matrix(self.attitude))

    @property
    def spanned(self) -> Bool[np.ndarray, " epoch"]:
        """Whether each epoch lies between the first observation and the last."""
        return np.maximum.accumulate(self.observed) & np.maximum.accumulate(self.observed[::-1])[::-1]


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
    taken to point at its `partner`.
    """
    start = data.orbit.start
    wanted = (start + grid.TIME >= period[0]) & (start + grid.TIME < period[1])
    environment = environment_at(start, grid.EXTENDED_TIME, rotation)
    orbit, valid = gridding.observed_orbit(data, environment)
    observed = valid & wanted
    if observed.sum() * grid.STEP < LEAST_SPAN:
        return None
    for force in gravity:
        force.check_span(*(start + grid.TIME[observed][[0, -1]]))
    cheap = approximations(gravity)
    orbit = gridding.bridged_orbit(orbit, valid, cheap, environment)

    own = np.isin(np.arange(len(orbit)), np.round(data.orbit.offset / grid.STEP)) & observed
    whitening = None
    if (stated := gridding.position_whitening(data, environment, slice(None))) and (own & stated[1]).any():
        own &= stated[1]
        whitening = stated[0] / np.median(np.abs(np.linalg.det(stated[0][own]))) ** (1 / 3)
    epochs = np.flatnonzero(own)
    epochs = epochs[np.unique(epochs // _POSITION_STRIDE, return_index=True)[1]]

    attitude, oriented = gridding.along_track_attitude(data.attitude, orbit)
    if (
        data.attitude is None
        and partner
        and (other := gridding.observed_orbit(partner, environment))[1].any()
    ):
        target = gridding.bridged_orbit(*other, cheap, environment)
        attitude, oriented = np.asarray(gridding.nominal_attitude(orbit, target)), other[1]
    return Flight(
        data.name,
        start,
        environment,
        tuple(force.around(start, grid.TIME[-1]) for force in gravity),
        orbit,
        observed,
        epochs,
        None if whitening is None else whitening[epochs],
        attitude,
        oriented,
        data.published_name,
    )
