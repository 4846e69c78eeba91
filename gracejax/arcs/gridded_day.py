"""The satellites of a day on its grid. Recovery, the calibrations and the thermosphere all start from these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs import gridding
from gracejax.forces import Force
from gracejax.frames import Environment, quaternion
from gracejax.runtime.tracing import Traceable
from gracejax.sensors import SatelliteData
from gracejax.sensors.observations import published_name
from gracejax.signal.grid import DAILY

_to_matrix = jax.jit(quaternion.to_matrix)


@dataclass(frozen=True)
class GriddedSatellite:
    """The series of one satellite every 5 s from midnight to midnight, with their gaps bridged."""

    name: str
    number: str | None
    """The satellite's number in SP3, if its orbit came with one."""
    inclination: Any
    """That of its orbit, in degrees."""
    start: int
    """The GPS second of the day's midnight."""
    environment: Environment
    """The environment through the day, and for 16 minutes on either side."""
    orbit: Float[Traceable, "epoch 6"]
    """The inertial states in m and m/s, as observed and propagated through the gaps."""
    observed: Bool[np.ndarray, " epoch"]
    """Whether the orbit is observed at each epoch."""
    attitude: Float[Traceable, "epoch 4"]
    """Quaternions from inertial axes to the SRF."""
    oriented: Bool[np.ndarray, " epoch"]
    """Whether the attitude is known. Elsewhere x is taken to point at any partner, or else along the track."""
    acceleration: Float[Traceable, "epoch 3"]
    """The accelerometer's readings in m/s^2, or zeros without one."""
    measured: Bool[np.ndarray, " epoch"]
    """Whether there are such readings."""

    @property
    def published_name(self) -> str:
        """The satellite's letter if it belongs to GRACE or GRACE-FO, whose published constants then apply."""
        return published_name(self.name, self.inclination, self.number)

    @property
    def axes(self) -> Float[np.ndarray, "epoch 3 3"]:
        """The axes of the SRF in inertial components, as the rows of a matrix for each epoch."""
        return np.asarray(_to_matrix(self.attitude))

    @property
    def spanned(self) -> Bool[np.ndarray, " epoch"]:
        """Whether each epoch lies between the first observation and the last."""
        return np.maximum.accumulate(self.observed) & np.maximum.accumulate(self.observed[::-1])[::-1]


def gridded_day(
    satellites: Sequence[SatelliteData], forces: Sequence[Force], environment: Environment
) -> list[GriddedSatellite | None]:
    """One satellite or a pair; None for one whose orbit has no piece that is long enough to interpolate.

    `forces` carry the orbits through their gaps.
    """
    observed = [gridding.observed_orbit(data, environment) for data in satellites]
    orbits = [
        gridding.bridged_orbit(orbit, valid, forces, environment) if valid.any() else None
        for orbit, valid in observed
    ]
    others = gridding.partners(orbits)
    return [
        None if orbit is None else _gridded(data, environment, orbit, valid, other)
        for data, orbit, (_, valid), other in zip(satellites, orbits, observed, others, strict=True)
    ]


def _gridded(
    data: SatelliteData,
    environment: Environment,
    orbit: Float[Traceable, "epoch 6"],
    observed: Bool[np.ndarray, " epoch"],
    other: Float[Traceable, "epoch 6"] | None,
) -> GriddedSatellite:
    attitude, oriented = gridding.attitude_or_nominal(data.attitude, orbit, other)
    if data.acceleration is None or len(data.acceleration) < 2:
        acceleration, measured = np.zeros((DAILY.epochs, 3)), np.zeros(DAILY.epochs, bool)
    else:
        acceleration, measured = gridding.acceleration_on_grid(data.acceleration)
    return GriddedSatellite(
        name=data.name,
        number=data.number,
        inclination=data.inclination,
        start=data.orbit.start,
        environment=environment,
        orbit=orbit,
        observed=observed,
        attitude=attitude,
        oriented=oriented,
        acceleration=acceleration,
        measured=measured,
    )


def lead_time(first: GriddedSatellite, second: GriddedSatellite) -> Float[Traceable, " epoch"]:
    """The seconds after which the second satellite passes where the first is; negative if the second leads."""
    velocity = second.orbit[:, 3:]
    return ((first.orbit[:, :3] - second.orbit[:, :3]) * velocity).sum(axis=1) / (velocity**2).sum(axis=1)
