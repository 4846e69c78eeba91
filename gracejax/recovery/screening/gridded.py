"""One satellite's measurements on the grid of its day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs import grid, gridding
from gracejax.forces import Force
from gracejax.frames import Environment
from gracejax.recovery.screening.findings import Findings
from gracejax.sensors import Observations, SatelliteData


@dataclass(frozen=True)
class GriddedSatellite:
    """The series of one satellite at every epoch of the grid, with their gaps bridged."""

    name: str
    published_name: str
    orbit: Float[np.ndarray, "epoch 6"]
    """The inertial states in m and m/s."""
    observed: Bool[np.ndarray, " epoch"]
    """Where the orbit is observed."""
    attitude: Float[np.ndarray, "epoch 4"] | None
    """The quaternions from inertial axes to the SRF, if the satellite has a star camera."""
    oriented: Bool[np.ndarray, " epoch"]
    """Where the attitude is measured."""
    axes: Float[np.ndarray, "epoch 4"]
    """The `attitude`, or else the nominal one."""
    acceleration: Float[np.ndarray, "epoch 3"] | None
    """The accelerometer's readings in m/s^2, if they are used."""
    measured: Bool[np.ndarray, " epoch"]
    """Where there are such readings."""


def gridded_satellites(
    day: Observations,
    forces: Sequence[Force],
    environment: Environment,
    with_accelerometers: bool,
    findings: Findings,
) -> list[GriddedSatellite]:
    """The satellites of a day. `forces` carry their orbits through the gaps."""
    observed = [gridding.observed_orbit(data, environment) for data in day.satellites]
    for data, (_, valid) in zip(day.satellites, observed, strict=True):
        if not valid.any():
            raise findings.unusable(
                f"orbit {data.name}", "it has no piece that is long enough to interpolate"
            )
    orbits = [gridding.bridged_orbit(orbit, valid, forces, environment) for orbit, valid in observed]
    if len(orbits) == 2 and not np.linalg.norm(orbits[0][:, :3] - orbits[1][:, :3], axis=1).min() > 1:
        raise findings.refusal("orbits", "the two orbits coincide", "Give each satellite its own orbit.")
    others = gridding.partners(orbits)
    return [
        _gridded(data, orbit, valid, other, with_accelerometers, findings)
        for data, orbit, (_, valid), other in zip(day.satellites, orbits, observed, others, strict=True)
    ]


def _gridded(
    data: SatelliteData,
    orbit: Float[np.ndarray, "epoch 6"],
    observed: Bool[np.ndarray, " epoch"],
    other: Float[np.ndarray, "epoch 6"] | None,
    with_accelerometer: bool,
    findings: Findings,
) -> GriddedSatellite:
    axes, oriented = gridding.attitude_or_nominal(data.attitude, orbit, other)
    acceleration, measured = None, np.zeros(len(grid.TIME), bool)
    if with_accelerometer:
        assert data.acceleration is not None
        acceleration, measured = gridding.acceleration_on_grid(data.acceleration)
        if not oriented.any():
            aim = "along its track" if other is None else "at the other satellite"
            findings.add(
                f"star camera {data.name}", f"{data.name} has no SCA1B", f"it is taken to point {aim}"
            )
    attitude = axes if oriented.any() else None
    return GriddedSatellite(
        data.name, data.published_name, orbit, observed, attitude, oriented, axes, acceleration, measured
    )


def lead_time(first: GriddedSatellite, second: GriddedSatellite) -> Float[np.ndarray, " epoch"]:
    """The seconds after which the second satellite passes where the first is; negative if the second leads."""
    velocity = second.orbit[:, 3:]
    return np.sum((first.orbit[:, :3] - second.orbit[:, :3]) * velocity, axis=1) / np.sum(velocity**2, axis=1)
