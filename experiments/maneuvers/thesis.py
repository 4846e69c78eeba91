"""The figures of Wang (2003) beside ours, from Monte Carlo runs by vmap.

python experiments/maneuvers/thesis.py [RUNS] [PART...]; the parts are center, periodic, drift, cameras and
unknowns.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from gracejax.calibration import maneuvers
from gracejax.calibration.maneuvers import planner
from gracejax.calibration.maneuvers.alignment import camera_combinations
from gracejax.calibration.maneuvers.phase_center import aligned_phase_center, boresight_error
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.frames import quaternion
from gracejax.sensors.maneuver_records import GRACE_MOUNTINGS
from gracejax.simulation.maneuvers import CenterOfMassCampaign, DriftCampaign, ErrorSources, PeriodicCampaign
from gracejax.simulation.maneuvers.ranging import PHASE_CENTERS

BATCH = 10
OFFSET = np.array([2e-4, 2e-4, -2e-4])


def show(label: str, thesis: str, ours: Any) -> None:
    print(f"{label:<54}{thesis:<28}{', '.join(f'{value:.3g}' for value in np.ravel(ours))}", flush=True)


def rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(values), axis=0))


def monte_carlo(runs: int, run: Callable[..., Any], *arguments: Any) -> Any:
    """`run(key, *arguments)` for each key, in batches that stay in a CPU's cache."""
    keys = jax.vmap(jax.random.key)(np.arange(-(-runs // BATCH) * BATCH)).reshape(-1, BATCH)
    parts = [jax.vmap(lambda key: run(key, *arguments))(batch) for batch in keys]
    return jax.tree.map(lambda *values: np.concatenate(values), *parts)


def center(runs: int) -> None:
    campaign = CenterOfMassCampaign.plan()

    def run(key: jax.Array, errors: ErrorSources, magnetometer: bool, *choice: Any) -> Any:
        found = maneuvers.estimate_center_of_mass(campaign.fly(key, OFFSET, errors, magnetometer)[0], *choice)
        return 1e6 * (found.offset - OFFSET), 1e6 * found.sigma

    print("Center of mass: the standard four, RMS of x, y, z (um). Brackets: a tilted dipole, not the thesis")
    every, noise, few = ErrorSources(), ErrorSources.only("accelerometer_noise"), max(runs // 5, BATCH)
    joint = monte_carlo(runs, run, every, False)[0]
    show("all errors, field from IGRF", "70, 10, 40", rms(joint))
    show("all errors, field from the magnetometer", "70, 10, 40", rms(monte_carlo(runs, run, every, True)[0]))
    errors, sigmas = monte_carlo(runs, run, noise, False)
    show("accelerometer noise alone", "(1.41, 0.30, 1.34)", rms(errors))
    show("  over the formal errors", "", rms(errors) / rms(sigmas))
    for choice in (["ascfest"], ["assest"]):
        other = monte_carlo(few, run, every, False, *choice)[0]
        show(
            f"{choice[0]} less ascrest, {len(other)} runs",
            "equal in theory",
            rms(other - joint[: len(other)]),
        )
    errors, sigmas = monte_carlo(few, run, every, False, "assest", "direct")
    show(f"assest, direct, {len(errors)} runs; their formal errors", "", [rms(errors), rms(sigmas)])

    sets = [planner.standard_four(longitude) for longitude in np.radians(np.arange(0, 360, 30))]
    axis, latitude, longitude = np.reshape(sets, (-1, 3)).T
    sites = planner.sites_at("2002-04-03", latitude, longitude, 180)
    by_set = jax.tree.map(
        lambda v: v.reshape(len(sets), 4, *v.shape[1:]), (sites, np.eye(3)[axis.astype(int)])
    )
    sigma = planner.predicted_sigmas(*by_set, 12.0, 30.0, GRACE_INERTIA)
    show("planner, median over longitude", "(1.41, 0.30, 1.34)", 1e6 * np.median(sigma, axis=0))


def boresights(runs: int, fly: Callable[[jax.Array], Any], algorithm: Any) -> np.ndarray:
    """RMS (mrad) of A and B, for the four, their mirrors, and all eight. A half counts twice, to keep the shapes."""

    def run(key: jax.Array) -> list[jax.Array]:
        records, order = fly(key), np.arange(8)
        parts = (jax.tree.map(lambda v, i=i: v[i], records) for i in (order % 4, order % 4 + 4, order))
        return [
            maneuvers.estimate_phase_centers(part, PHASE_CENTERS[:, 0], algorithm).centers for part in parts
        ]

    return 1e3 * rms(boresight_error(PHASE_CENTERS, np.stack(monte_carlo(runs, run), axis=1)))


def periodic(runs: int) -> None:
    campaign = PeriodicCampaign.plan()
    print("Periodic maneuvers: boresight error of A, B (mrad); the thesis has one draw")
    found = boresights(runs, lambda key: campaign.fly(key, PHASE_CENTERS, ErrorSources())[0], "periodic")
    for row in zip(
        ("four", "their mirrors", "all eight"), ("2.95, 3.49", "2.40, 3.44", "0.29, 0.08"), found, strict=True
    ):
        show(*row)


def drift(runs: int) -> None:
    def fly(key: jax.Array, place: str, multipath: float = 0.0, repeated: bool = True) -> Any:
        return campaigns[place].fly(key, PHASE_CENTERS, ErrorSources(multipath=multipath), False, repeated)[0]

    campaigns, few = (
        {place: DriftCampaign.plan(place=place) for place in ("equator", "pole")},
        max(runs // 5, BATCH),
    )
    print(f"Drifts, {few} runs: boresight error (mrad) of A, B from four, and of A, B from eight")
    for label, thesis, algorithm, case in (
        ("equator, kssest", "2.30, 0.76, 0.21, 0.21", "kssest", {}),
        ("equator, kscfest", "2.30, 0.76, 0.21, 0.21", "kscfest", {}),
        ("pole, kssest", "2.64, 1.30, 0.15, 0.16", "kssest", {"place": "pole"}),
        ("equator, with multipath", "", "kssest", {"multipath": 1.0}),
        (
            "equator, the mirrors with orbit errors of their own",
            "no gain from eight",
            "kssest",
            {"repeated": False},
        ),
    ):
        show(
            label,
            thesis,
            boresights(few, functools.partial(fly, **{"place": "equator"} | case), algorithm)[::2],
        )


def cameras(runs: int) -> None:
    campaign, true = PeriodicCampaign.plan(), 1e-3 * np.array([[-0.2, 0.2, -0.15], [-0.1, 0.1, 0.23]])

    def run(key: jax.Array) -> Any:
        both = campaign.fly(key, PHASE_CENTERS, ErrorSources(), np.array([true, true]))[1]
        return maneuvers.estimate_alignment(jax.tree.map(lambda values: values[:, 0], both))

    print("Cameras")
    found = monte_carlo(runs, run)
    show(
        "combinations (mrad), truly -0.03, -0.05, 0.10",
        "-0.0237, -0.0367, 0.1274",
        1e3 * found.combinations[0],
    )
    show("  their RMS error", "", 1e3 * rms(found.combinations - camera_combinations(true)))
    turned = found.angles - quaternion.to_body(GRACE_MOUNTINGS[0], true[0])
    show("to the accelerometer: roll, pitch, yaw (deg), RMS", "0.04 each, in flight", np.degrees(rms(turned)))
    show("  their formal errors", "", np.degrees(rms(found.angle_sigma)))
    flight = np.radians([[-0.2110, 0.3356, -0.1427], [-0.3439, 0.1460, 0.3802]])
    show(
        "A in flight: combinations from its angles (mrad)",
        "-0.778, 0.057, -2.320",
        1e3 * camera_combinations(flight),
    )
    by_head = np.array([[1472.584, 3.081, -6.250], [1472.584, 3.873, -7.002]])
    show(
        "  its aligned phase center: y, z (mm)",
        "-0.337, 2.529",
        aligned_phase_center(by_head, flight, GRACE_MOUNTINGS)[1:],
    )


def unknowns(runs: int) -> None:
    periodic, swung = PeriodicCampaign.plan(), CenterOfMassCampaign.plan()

    def early(values: Any, samples: int) -> jax.Array:
        """The series of each maneuver with tags that are so many samples too early. Its last sample repeats."""
        return values[:, np.minimum(np.arange(values.shape[1]) + samples, values.shape[1] - 1)]

    def run(key: jax.Array) -> Any:
        ranging, both = periodic.fly(key, PHASE_CENTERS, ErrorSources())
        found = maneuvers.estimate_phase_centers(
            ranging, PHASE_CENTERS[:, 0], estimate_multipath=True, estimate_time_offset=True
        )
        one = jax.tree.map(lambda values: values[:, 0], both)
        late = (early(one.angular_acceleration, 2) + early(one.angular_acceleration, 3)) / 2
        aligned = maneuvers.estimate_alignment(dataclasses.replace(one, angular_acceleration=late))
        return (
            (1e3 * found.multipath[0] - 3, 1e3 * found.multipath_sigma[0]),
            (found.time_offset[0], found.time_offset_sigma[0]),
            (aligned.time_offset - 2.5, aligned.time_offset_sigma),
        )

    print("What the thesis holds fixed: the RMS error, and the formal one")
    labels = (
        "multipath of 3 mm/rad",
        "cameras against the ranging (s)",
        "2.5 s, accelerometer against cameras",
    )
    for label, pair in zip(labels, monte_carlo(runs, run), strict=True):
        show(label, "", [rms(part) for part in pair])

    rows, wrong = [], GRACE_INERTIA * (1 + np.diag([0.25, -0.2, 0.3]))
    for seed in range(max(runs // 5, BATCH)):
        records = swung.fly(jax.random.key(seed), OFFSET, ErrorSources(inertia=0.0), False)[0]
        late = dataclasses.replace(
            records,
            acceleration=early(records.acceleration, 25),
            angular_acceleration=early(records.angular_acceleration, 25),
            usable=np.asarray(records.usable) & (np.arange(records.usable.shape[1])[::-1, None] >= 25),
        )
        found = maneuvers.calibrate_center_of_mass(
            late, inertia=wrong, estimate_inertia=True, estimate_time_offset=True
        )
        moments = 100 * np.diag((found.inertia - GRACE_INERTIA) / GRACE_INERTIA)
        rows.append(
            [
                [found.time_offset - 2.5, *moments, *1e6 * (found.offset - OFFSET)],
                [
                    found.time_offset_sigma,
                    *100 * np.diag(found.inertia_sigma / GRACE_INERTIA),
                    *1e6 * found.sigma,
                ],
            ]
        )
    errors = rms(np.array(rows))
    show("2.5 s, accelerometer against rods", "", errors[:, 0])
    show("moments of inertia (%), from 25 % off", "", errors[:, 1:4])
    show("the offset with those (um)", "", errors[:, 4:])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (center, periodic, drift, cameras, unknowns)}
    print(f"{'':<54}{'Wang (2003)':<28}gracejax")
    for name in sys.argv[2:] or parts:
        parts[name](int(sys.argv[1]) if sys.argv[1:] else 200)
