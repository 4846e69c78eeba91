"""`calibrate accelerometer` and `transplant` on files, with accelerations from a model of known orbits."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.signal import fftconvolve

from gracejax import DataWarning, InputError, commands, read_level1
from gracejax.calibration import Housekeeping, transplant
from gracejax.calibration.track import tracks_of
from gracejax.estimation import with_values
from gracejax.forces import SurfaceModel
from gracejax.frames import EarthRotationAngle
from gracejax.io import write_level1
from gracejax.io.configuration import load_settings
from gracejax.io.instruments.accelerometer_files import with_first_readings
from gracejax.io.instruments.days import ObservedDays
from gracejax.io.level1.archive import write_products
from gracejax.io.level1.layouts import LINEAR, POSITION, VELOCITY
from gracejax.io.level1.products import new_product
from gracejax.recovery import RecoveryOptions, daily_arc
from gracejax.recovery.surface_forces import with_surface_forces
from gracejax.settings.base import all_commands
from gracejax.signal.crn import crn_taps

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
THRUSTS = 1e-6 * np.array(
    [[-0.03, -3, -0.5], [0, 0.08, -3.5], [-0.03, 4, 0.3], [-0.1, 0.03, 3.5], [0, 0, 0], [0, 0, 0]]
)


@pytest.fixture(scope="module")
def flown(circling, tmp_path_factory):
    """A folder with both orbits and the calibrated readings of C, and the true accelerations of C and D."""
    day, folder = circling(None, None), tmp_path_factory.mktemp("data")
    truth = {
        name: track.modeled for name, track in tracks_of(day, SurfaceModel(), EarthRotationAngle()).items()
    }

    def product(kind, name, columns, values):
        time = day.satellites[0].orbit.offset[:-1]
        return new_product(
            kind,
            day.start,
            time,
            dict(zip(columns, values[:-1].T, strict=True)) | {"GRACE_id": name, "coord_ref": "I"},
        )

    orbits = [product("GNI1B", s.name, POSITION + VELOCITY, s.orbit.values) for s in day.satellites]
    write_products(folder / "orbits_1B_2020-02-10.h5", orbits)
    write_level1(folder / "ACT1B_2020-02-10_C_04.txt", product("ACT1B", "C", LINEAR, truth["C"]))
    return folder, truth


def test_transplant_gives_the_other_satellites_accelerations(flown, tmp_path):
    folder, truth = flown
    summary = commands.transplant(folder, donor="C", background="static", out=tmp_path)
    assert summary["days"]["2020-02-10"]["delay"] == pytest.approx(-30, abs=1e-6)
    written = read_level1(tmp_path / "calibrated/ACH1B_2020-02-10_D_04.txt")
    epochs = (written.gps_time + 43200) % 86400 // 5
    assert len(epochs) == 17280 and np.abs(written.series(*LINEAR).values - truth["D"][epochs]).max() < 1e-13
    # In the first half minute, the donor passed before midnight. The folder alone gives `recover` the rest.
    (day,) = ObservedDays([tmp_path / "calibrated"], RecoveryOptions())[0]
    assert (
        17260 < len(day.satellites[1].acceleration) < 17275 and len(day.satellites[0].acceleration) == 17280
    )


def firings(seed):
    """Six hundred firings of four thrusters, and their pulses at unit thrust through JPL's filter, every 5 s."""
    random = np.random.default_rng(seed)
    begin, length = random.choice(np.arange(200, 86200), 600, replace=False), random.integers(1, 4, 600)
    thrusters, fine = random.integers(4, size=600), np.zeros((864001, 6))
    for first, ticks, thruster in zip(10 * begin, length, thrusters, strict=True):
        fine[first : first + ticks, thruster] = 1
    filtered = fftconvolve(fine, crn_taps(0.035, 140.7)[0][:, None], "same", axes=0)
    return Housekeeping(np.c_[begin, begin + length / 10] - 0.05, thrusters=thrusters), filtered[::50]


@pytest.fixture(scope="module")
def pushed(circling):
    """Air of 1.4 times the model's density, thruster pulses on both, and a gap of 20 minutes in C's readings."""
    tracks = tracks_of(circling(None, None), SurfaceModel(), EarthRotationAngle())
    (theirs, their_duty), (ours, our_duty) = firings(0), firings(1)
    first, second = (track.modeled + 0.4 * track.forces[0] for track in tracks.values())
    day = circling(first + their_duty @ THRUSTS, None)
    donor = day.satellites[0]
    donor = dataclasses.replace(
        donor, acceleration=donor.acceleration[np.abs(donor.orbit.offset - 40000) > 600]
    )
    day = dataclasses.replace(day, satellites=(donor, day.satellites[1]))
    moved = transplant(day, "C", housekeeping={"C": theirs, "D": ours}, rotation=EarthRotationAngle())
    return moved, second + our_duty @ THRUSTS, our_duty @ THRUSTS


def test_the_receiver_gets_its_own_pulses_and_the_fitted_model_fills_the_gap(pushed):
    moved, truth, pulses = pushed
    assert moved.function.thrusts == pytest.approx(THRUSTS, rel=0.02, abs=1e-9)
    assert 240 < len(moved.filled) < 270
    for series in (moved.acceleration, moved.filled):
        error = series.values - truth[(series.offset / 5).astype(int)]
        assert (np.sqrt(np.mean(error**2, axis=0)) < 0.03 * pulses.std(axis=0) + 1e-11).all()


def test_the_function_is_differentiable_by_delay_mass_ratio_and_thrusts(pushed):
    function = pushed[0].function
    weights = np.random.default_rng(0).normal(size=(17281, 3)).cumsum(axis=0)

    def total(delay, mass_ratio, thrusts):
        return (weights * function(delay, mass_ratio, thrusts)).sum()

    values, steps = [0.3, 1.02, THRUSTS], [0.01, 0.01, 0.01 * THRUSTS]
    slopes = jax.grad(total, (0, 1, 2))(*values)
    for index, (slope, step) in enumerate(zip(slopes, steps, strict=True)):
        above, below = (
            total(*values[:index], values[index] + s, *values[index + 1 :]) for s in (step, -step)
        )
        assert np.vdot(slope, step) == pytest.approx(float(above - below) / 2, rel=1e-5)
    # A delay of one step takes the donor's next readings.
    later = dataclasses.replace(function, donor=np.roll(function.donor, -1, axis=0))
    assert np.abs(function(5.0) - later())[:-1].max() < 1e-20


def test_burns_are_gaps_and_unknown_thrusts_are_named(circling, flown):
    records = {"D": Housekeeping(np.array([[1000, 1000.1], [50000, 50060]]), thrusters=np.array([1, 6]))}
    with pytest.warns(DataWarning, match="lacks 1 of its 1 pulses.* thruster 2"):
        moved = transplant(
            circling(flown[1]["C"], None), "C", housekeeping=records, rotation=EarthRotationAngle()
        )
    assert np.abs(np.r_[moved.acceleration.offset, moved.filled.offset] - 50030).min() > 180


def test_transplant_shifts_and_turns(circling):
    """A drag that depends on the place alone. The leader flies backwards, and both pitch by half their angle apart."""
    day = circling(None, None)
    time, orbit = day.satellites[0].orbit.offset, day.satellites[0].orbit.values[0]
    pitch = 15 * np.linalg.norm(orbit[3:]) / np.linalg.norm(orbit[:3])

    def drag(lead, forwards):
        return (
            np.outer(1e-7 * (2 + np.sin((time + lead) / 300)), [-np.cos(pitch), 0, np.sin(pitch)]) * forwards
        )

    moved = transplant(circling(drag(30, -1), None), "C", correct=False, rotation=EarthRotationAngle())
    expected = drag(0, 1)[(moved.acceleration.offset / 5).astype(int)]
    assert moved.receiver == "D" and np.abs(moved.acceleration.values - expected).max() < 1e-13


def test_an_uncalibrated_donor_is_refused(circling, flown):
    with pytest.raises(InputError, match="not calibrated: along z"):
        transplant(circling(flown[1]["C"] + [0, 0, 5e-7], None), "C", rotation=EarthRotationAngle())


@pytest.mark.parametrize(
    ("command", "stored", "name", "value"),
    [
        ("calibrate accelerometer", 'against = "model"\nestimator = "pair"', "estimator", "kinematic"),
        ("calibrate center-of-mass", 'motion = "kmf"\nevents = "SOE.txt"', "motion", "rde"),
        ("calibrate phase-center", 'free_length = true\nevents = "SOE.txt"', "maneuver", "periodic"),
        ("thermosphere separate", 'calibration = "detrend"', "calibration", "orbit"),
        ("thermosphere weight", 'covariance = "toeplitz"', "block", 10),
        ("transplant", 'calibrated = false\ndonor = "C"', "donor", "C"),
    ],
)
def test_stored_settings_that_are_gone_open_with_a_warning(tmp_path, command, stored, name, value):
    (path := tmp_path / "config.toml").write_text(f'format_version = 1\ndata = ["data"]\n{stored}')
    with pytest.warns(DataWarning, match="is gone, so"):
        assert getattr(load_settings(all_commands()[command], path, {}), name) == value


@pytest.mark.filterwarnings("error")
def test_a_stored_fit_of_the_pair_stays_one(tmp_path):
    (path := tmp_path / "config.toml").write_text('data = ["data"]\nagainst = "orbit"\nestimator = "pair"')
    assert load_settings(all_commands()["calibrate accelerometer"], path, {}).estimator == "pair"


def test_missing_data_are_named(flown, tmp_path):
    with pytest.raises(InputError, match="Add its AHK1B"):
        commands.calibrate_accelerometer(flown[0], temperature=True, reference_degree=2, out=tmp_path)
    with pytest.raises(InputError, match="accelerometer data of D"):
        commands.transplant(flown[0], donor="D", out=tmp_path)
    with pytest.raises(InputError, match="of both satellites"):
        commands.calibrate_accelerometer(flown[0], estimator="pair", reference_degree=2, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_step_two_takes_the_calibrated_file_alone():
    calibrated, raw, other, orbit = (
        new_product(kind, 0, np.zeros(1), {"GRACE_id": name})
        for kind, name in (("ACT1B", "D"), ("ACH1B", "D"), ("ACT1B", "C"), ("GNV1B", "D"))
    )
    assert list(map(id, with_first_readings([calibrated, raw, other, orbit]))) == list(
        map(id, [calibrated, other, orbit])
    )


def test_an_arc_starts_from_the_modeled_forces(circling, flown):
    day, options = circling(None, None), RecoveryOptions(non_gravitational="model")
    arc = with_surface_forces(
        daily_arc(day, (), options, rotation=EarthRotationAngle()), day, SurfaceModel(), options
    )
    satellite = arc.satellites[1]
    names = [force.series.name for force in satellite.forces]
    assert names == ["D:drag", "D:solar_pressure", "D:earth_radiation", "D:empirical"]
    total = sum(force.acceleration(None) for force in with_values(satellite.forces[:3]))
    assert np.abs(np.linalg.norm(total, axis=1) - np.linalg.norm(flown[1]["D"], axis=1)).max() < 1e-15
