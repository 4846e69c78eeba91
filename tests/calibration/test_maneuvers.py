"""Calibration by maneuvers. The tests share one module and one set of shapes, since compiling is their cost.

experiments/maneuvers/thesis.py repeats the Monte Carlo figures with 200 runs, and test_further.py beside it
has the checks that take too long for this suite.
"""

import dataclasses
import json
import sys

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gracejax import InputError, commands
from gracejax.calibration import maneuvers
from gracejax.calibration.maneuvers.alignment import camera_combinations
from gracejax.calibration.maneuvers.center_of_mass import consider
from gracejax.calibration.maneuvers.phase_center import aligned_phase_center, boresight_error
from gracejax.cli import main
from gracejax.dynamics.attitude.rigid_body import GRACE_INERTIA
from gracejax.errors import DataWarning, UndeterminedError
from gracejax.frames import quaternion
from gracejax.io.level1.catalog import Catalog
from gracejax.io.maneuvers.archive import CENTER_OF_MASS_PRODUCTS
from gracejax.io.maneuvers.window import Window
from gracejax.sensors.maneuver_records import GRACE_MOUNTINGS
from gracejax.simulation.maneuvers import CenterOfMassCampaign, DriftCampaign, ErrorSources, PeriodicCampaign
from gracejax.simulation.maneuvers.errors import read_linear
from gracejax.simulation.maneuvers.ranging import PHASE_CENTERS

OFFSET = np.array([2e-4, 2e-4, -2e-4])
NOISE_FLOOR = np.array([1.41e-6, 0.30e-6, 1.34e-6])
# Wang (2003), tables 6.3 and 6.4: the heads' misalignments of A and of B in flight.
FLIGHT = np.radians(
    [
        [[-0.2110, 0.3356, -0.1427], [-0.3439, 0.1460, 0.3802]],
        [[-0.1850, 0.3668, -0.2075], [-0.2761, 0.2283, 0.3765]],
    ]
)


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@pytest.fixture(scope="module")
def swung():
    """A function from the error sources and a seed to the records of the standard four."""
    campaign = CenterOfMassCampaign.plan()
    return lambda errors, seed=1: campaign.fly(jax.random.key(seed), OFFSET, errors, False)[0]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """The folder of the command, run as a user would."""
    out = tmp_path_factory.mktemp("maneuvers") / "out"
    words = (
        "gracejax calibrate center-of-mass --simulate --seed 1 --offset 2e-4 2e-4 -2e-4 --write-files --out"
    )
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", [*words.split(), str(out)])
        main()
    assert stop.value.code == 0
    return out


def test_all_errors_leave_the_offset_within_the_thesis(swung):
    errors = [
        maneuvers.estimate_center_of_mass(swung(ErrorSources(), seed)).offset - OFFSET for seed in range(4)
    ]
    assert (rms(errors) < [70e-6, 10e-6, 40e-6]).all()


def test_accelerometer_noise_scatters_the_offset_as_its_formal_error_says(swung):
    clean, noise = swung(ErrorSources.only()), ErrorSources.only("accelerometer_noise")

    def estimate(readings):
        found = maneuvers.estimate_center_of_mass(dataclasses.replace(clean, acceleration=readings), "assest")
        return found.offset - OFFSET, found.sigma

    draw = jax.jit(jax.vmap(lambda key: read_linear(clean.acceleration, noise, key)))
    errors, sigmas = jax.vmap(estimate)(draw(jax.random.split(jax.random.key(0), 60)))
    np.testing.assert_allclose(rms(errors), NOISE_FLOOR, rtol=0.2)
    np.testing.assert_allclose(rms(errors), rms(sigmas), rtol=0.25)


def test_the_three_algorithms_agree(swung):
    records = swung(ErrorSources())
    joint = maneuvers.estimate_center_of_mass(records)
    for algorithm in ("ascfest", "assest"):
        other = maneuvers.estimate_center_of_mass(records, algorithm)
        assert (np.abs(np.subtract(other.offset, joint.offset)) < 0.01 * np.asarray(joint.sigma)).all()


def test_every_source_of_motion_finds_the_offset_from_exact_sensors(swung):
    for source in ("rde", "fde", "direct"):
        found = maneuvers.estimate_center_of_mass(swung(ErrorSources.only()), "assest", source)
        np.testing.assert_allclose(found.offset, OFFSET, atol=0.2e-6)


def test_the_consider_analysis_predicts_what_a_wrong_inertia_and_scale_do(swung):
    records = swung(ErrorSources.only())
    estimate = maneuvers.estimate_center_of_mass(records)
    shifts = consider(estimate, records)
    heavier = maneuvers.estimate_center_of_mass(records, inertia=GRACE_INERTIA * (1 + np.diag([0.01, 0, 0])))
    scaled = dataclasses.replace(records, acceleration=records.acceleration * np.array([1, 1, 1.01]))
    for moved, shift in (
        (heavier, shifts["moments_of_inertia"][:, 0]),
        (maneuvers.estimate_center_of_mass(scaled), shifts["accelerometer_scale"][:, 2]),
    ):
        np.testing.assert_allclose(moved.offset - OFFSET, shift, atol=0.05 * np.abs(shift).max())


def test_the_procedure_cuts_out_spikes_and_fits_each_segment_its_own_line(swung):
    clean = swung(ErrorSources.only("accelerometer_noise"))
    readings, usable, time = np.array(clean.acceleration), np.array(clean.usable), np.arange(50) / 10
    usable[3], usable[0, 400:500] = False, False
    readings[0, 500:] += 1e-7  # the bias jumps in the gap
    readings[1, 100:150, 2] += 3e-6 * np.exp(-time) * np.sin(8 * np.pi * time)
    readings[2, 1600:1605, 0] += 2e-7
    spoiled = dataclasses.replace(clean, acceleration=readings, usable=usable)
    found = maneuvers.calibrate_center_of_mass(spoiled)
    assert found.segments.tolist() == [[0, 0, 400], [0, 500, 1801], [1, 0, 1801], [2, 0, 1801]]
    assert not found.usable[2, 100:140, 2].any() and not found.usable[3, 1600:1605, 0].any()
    assert (np.abs(found.offset - OFFSET) < 4 * np.sqrt(np.diag(found.formal_covariance))).all()
    np.testing.assert_array_equal(found.trim, found.offset)


@pytest.mark.slow
def test_a_wrong_inertia_and_late_time_tags_are_estimated(swung):
    records = swung(ErrorSources(inertia=0.0))
    # What is tagged t happened at t + 2.5 s. The last readings are then beyond the maneuver.
    usable = np.array(records.usable)
    usable[:, -25:] = False
    late = dataclasses.replace(
        records,
        acceleration=np.roll(records.acceleration, -25, axis=1),
        angular_acceleration=np.roll(records.angular_acceleration, -25, axis=1),
        usable=usable,
    )
    wrong = GRACE_INERTIA * (1 + np.diag([0.25, -0.2, 0.3]))
    found = maneuvers.calibrate_center_of_mass(
        late, inertia=wrong, estimate_inertia=True, estimate_time_offset=True
    )
    assert abs(found.time_offset - 2.5) < 3 * found.time_offset_sigma < 0.1
    assert (np.abs(found.inertia - GRACE_INERTIA) < 3 * found.inertia_sigma).all()
    assert (np.diag(found.inertia_sigma / GRACE_INERTIA)[:2] < 0.06).all()
    assert (np.abs(found.offset - OFFSET) < 3 * found.sigma).all() and (found.sigma < 30e-6).all()


def test_the_offset_from_files_is_that_in_memory(simulated, tmp_path):
    first = json.loads((simulated / "summary.json").read_text())
    again = commands.calibrate_center_of_mass(config=simulated / "calibrate.toml", report=False, out=tmp_path)
    assert (np.abs(first["offset"] - OFFSET) < 3 * np.array(first["offset_sigma"])).all()
    assert first["trim_needed"] and first["windows"] == again["windows"]
    np.testing.assert_allclose(again["offset"], first["offset"], rtol=0, atol=1e-11)
    np.testing.assert_allclose(again["offset_sigma"], first["offset_sigma"], rtol=1e-6)


def test_idle_rods_give_no_offset(tmp_path):
    with pytest.raises(InputError, match=r"undetermined along x .*, y .*, z "):
        commands.calibrate_center_of_mass(simulate=True, amplitude=0.01, out=tmp_path)


def test_a_polar_roll_alone_says_that_x_is_undetermined(simulated, tmp_path):
    window = json.loads((simulated / "summary.json").read_text())["windows"][:1]
    with pytest.warns(DataWarning, match=r"undetermined along x \(sigma"):
        found = commands.calibrate_center_of_mass(
            simulated / "data", window=window, report=False, out=tmp_path
        )
    assert found["undetermined"] == ["x"] and found["trim"][0] == 0 and found["trim"][1] > 1e-4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({}, "Give --window"),
        ({"simulate": True}, "either Level-1 data or --simulate"),
        ({"window": [("2002-04-03T02:00", "2002-04-03T01:00")]}, "is no window"),
        ({"window": [("2002-04-03T20:00", "2002-04-03T20:03")]}, "no ACC1A or ACT1A near"),
        ({"window": [("2002-04-05T20:00", "2002-04-05T20:03")]}, "no files of that day"),
        ({"window": [("71071200", "71071380")], "offset": (0, 0, 0)}, "only with --simulate"),
        ({"window": [("71071200", "71071380")], "inertia": (1, 1, 1, 2, 0, 0)}, "not positive definite"),
    ],
)
def test_bad_input_is_explained(simulated, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        commands.calibrate_center_of_mass(simulated / "data", out=tmp_path / "out", **flags)
    assert not (tmp_path / "out").exists()


def test_the_real_magnetometer_of_grace_fo_reads_the_modeled_field(data):
    folder = data("level1/gracefo-2023-06-01")
    catalog = Catalog([folder / "gracefo_1B_2023-06-01_RL04.ascii.noLRI.tgz"], CENTER_OF_MASS_PRODUCTS)
    with pytest.warns(DataWarning, match="header says"):
        window = Window(catalog.read(catalog.days[0]), catalog.days[0] + 1, 45, None)
    model, measured = (window.drive("C", magnetometer, 0.25)[0] for magnetometer in (False, True))
    expected = quaternion.to_body(window.heads("C")[0][:, 0], model.model_field[::2])
    assert np.abs(measured.measured_field[::2] - expected).max() < 1e-6  # of 35e-6 T


def boresight(records, algorithm="periodic"):
    """In mrad, for the four maneuvers and for all eight. The four count twice, which keeps the shapes."""
    four = jax.tree.map(lambda values: np.asarray(values)[np.arange(8) % 4], records)
    found = [
        maneuvers.estimate_phase_centers(each, PHASE_CENTERS[:, 0], algorithm).centers
        for each in (four, records)
    ]
    return 1e3 * boresight_error(PHASE_CENTERS, np.array(found))


@pytest.mark.slow
def test_mirrors_cancel_the_multipath_of_periodic_maneuvers():
    campaign = PeriodicCampaign.plan()

    def flown(errors, seed=0):
        return boresight(campaign.fly(jax.random.key(seed), PHASE_CENTERS, errors, np.zeros((2, 2, 3)))[0])

    four, eight = flown(ErrorSources.only("multipath"))
    np.testing.assert_allclose(four, np.sqrt(2) * 3 / 1.4, rtol=0.01)
    assert (eight < 1e-3).all()
    four, eight = np.array([flown(ErrorSources(), seed) for seed in range(5)]).swapaxes(0, 1)
    assert (four > 2.3).all() and (four < 3.6).all() and (eight < 0.3).all()


@pytest.fixture(scope="module")
def leaning():
    """The records of eight periodic maneuvers with all errors, for the phase centers and for the alignment."""
    return PeriodicCampaign.plan().fly(jax.random.key(0), PHASE_CENTERS, ErrorSources(), np.zeros((2, 2, 3)))


@pytest.mark.slow
def test_eight_maneuvers_give_the_multipath_and_four_are_refused(leaning):
    found = maneuvers.estimate_phase_centers(leaning[0], PHASE_CENTERS[:, 0], estimate_multipath=True)
    assert (np.abs(found.multipath - 3e-3) < 3 * found.multipath_sigma).all() and (
        found.multipath_sigma < 1e-4
    ).all()
    four = jax.tree.map(lambda values: np.asarray(values)[np.arange(8) % 4], leaning[0])
    with pytest.raises(UndeterminedError, match=r"singular.*multipath of the first.*mirror"):
        maneuvers.estimate_phase_centers(four, PHASE_CENTERS[:, 0], estimate_multipath=True)


@pytest.mark.slow
def test_the_time_offset_of_the_cameras_against_the_ranging(leaning):
    records = leaning[0]
    attitude, seen = np.array(records.cameras.attitude), np.array(records.cameras.seen)
    attitude[:, 0], seen[:, 0, -3:] = np.roll(attitude[:, 0], -3, axis=1), False
    late = dataclasses.replace(
        records, cameras=dataclasses.replace(records.cameras, attitude=attitude, seen=seen)
    )
    found = maneuvers.estimate_phase_centers(
        late, PHASE_CENTERS[:, 0], estimate_multipath=True, estimate_time_offset=True
    )
    assert (np.abs(found.time_offset - np.array([3, 0])) < 3 * found.time_offset_sigma).all()
    assert (found.time_offset_sigma < 0.05).all() and (
        boresight_error(PHASE_CENTERS, found.centers) < 0.3e-3
    ).all()


@pytest.mark.slow
def test_the_time_offset_of_the_accelerometer_against_the_cameras(leaning):
    records = jax.tree.map(lambda values: np.asarray(values)[:, 0], leaning[1])
    time = np.arange(records.usable.shape[1])
    late = CubicSpline(time, records.angular_acceleration, axis=1)(np.minimum(time + 2.5, time[-1]))
    found = maneuvers.estimate_alignment(dataclasses.replace(records, angular_acceleration=late))
    assert abs(found.time_offset - 2.5) < 3 * found.time_offset_sigma < 0.2


@pytest.mark.slow
def test_mirrors_cancel_the_orbit_error_of_drifts():
    campaign, errors = DriftCampaign.plan(), ErrorSources(multipath=0.0)
    runs = [campaign.fly(jax.random.key(seed), PHASE_CENTERS, errors)[0] for seed in range(3)]
    four, eight = rms([boresight(records, "kssest") for records in runs])
    assert (four < 3).all() and (eight < 0.3).all()


def test_exact_sensors_give_the_combinations_and_the_misalignments():
    true = 1e-3 * np.array([[-0.2, 0.2, -0.15], [-0.1, 0.1, 0.23]])
    both = PeriodicCampaign.plan().fly(
        jax.random.key(0), PHASE_CENTERS, ErrorSources.only(), np.array([true, FLIGHT[1]])
    )[1]
    small, large = (
        maneuvers.estimate_alignment(jax.tree.map(lambda v, i=i: np.asarray(v)[:, i], both)) for i in (0, 1)
    )
    np.testing.assert_allclose(small.combinations, [-0.03e-3, -0.05e-3, 0.10e-3], atol=1e-7)
    found = maneuvers.alignment.head_misalignments(large.angles, large.relative, GRACE_MOUNTINGS)
    np.testing.assert_allclose(found, FLIGHT[1], atol=1e-4)


def test_the_flight_angles_reproduce_the_published_combinations_and_phase_centers():
    published = [[-0.778, 0.057, -2.320], [-0.169, 0.363, -1.59]]
    np.testing.assert_allclose(1e3 * camera_combinations(FLIGHT), published, atol=2e-3)
    across = np.array([[[3.081, -6.250], [3.873, -7.002]], [[2.853, -6.944], [2.587, -7.360]]])
    by_head = np.insert(across, 0, 1472.584, axis=-1)
    aligned, opposite = (aligned_phase_center(by_head, sign * FLIGHT, GRACE_MOUNTINGS) for sign in (1, -1))
    np.testing.assert_allclose(aligned, [[1472.601, -0.337, 2.529], [1472.599, -0.047, 3.465]], atol=0.1)
    assert (np.abs(np.subtract(opposite, aligned))[:, 2] > 17).all()
