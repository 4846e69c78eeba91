import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gracejax import commands, read_level1
from gracejax.errors import InputError
from gracejax.frames import EarthRotationAngle
from gracejax.preprocessing import Auxiliary, PreprocessingOptions, preprocess_day
from gracejax.preprocessing.pointing import beta_prime, pointing_angles
from gracejax.preprocessing.resampling import TIME, Gridded
from gracejax.preprocessing.screening import calibrated_less_modeled
from gracejax.sensors import Observations, SatelliteData
from gracejax.sensors.ranging import antenna_offset
from gracejax.signal import TimeSeries

CENTERS = np.array([[1.47, 0, 0], [1.47, 0, 0]])
REAL_CENTERS = [1.4451172588, -0.0004233040, 0.0022786600, 1.4443870350, 0.0005761203, 0.0033040887]


def test_pointing_angles_and_their_antenna_correction(pair):
    positions, (first, second) = pair.states(np.zeros(1))[..., :3], pair.attitudes(np.zeros(1))
    angles = jax.jit(lambda q: pointing_angles(positions[0], positions[1], q, CENTERS[0]))
    pitched = first * Rotation.from_rotvec([0, 2e-3, 0])
    np.testing.assert_allclose(angles(pitched.as_quat(scalar_first=True)), [[0, -2e-3, 0]], atol=1e-14)
    off = first * Rotation.from_euler("ZYX", [3e-3, 2e-3, 1e-3]).inv()
    np.testing.assert_allclose(angles(off.as_quat(scalar_first=True)), [[1e-3, 2e-3, 3e-3]], atol=1e-14)
    attitudes = np.stack([each.as_quat(scalar_first=True) for each in (off, second)])
    assert jax.jit(antenna_offset)(positions, attitudes, CENTERS)[0] - 2.94 == pytest.approx(
        -9.555e-6, abs=1e-9
    )


def test_beta_prime():
    sun = 1.5e11 * np.array([np.cos(0.3), 0, np.sin(0.3)])
    assert jax.jit(beta_prime)(np.array([7e6, 0, 0, 0, 7e3, 0]), sun) == pytest.approx(0.3)


@pytest.fixture(scope="module")
def spoiled(pair):
    """A day that breaks each rule once, and its result."""

    def series(values):
        return TimeSeries(pair.start, TIME, values)

    model = 1e-7 * np.sin(np.outer(TIME, [1.1e-3, 2.2e-3, 3.3e-3]))
    linear, angular = 1.04 * model + [1e-6, 2e-5, 5e-7], np.tile([2e-3, 1e-4, 4.5e-3], (len(TIME), 1))
    clean, antenna, turn = linear.copy(), np.tile([2.94, 0, 0], (len(TIME), 1)), np.zeros((len(TIME), 3))
    linear[1000, 0] += 2e-5
    linear[2000, 1] += 2e-6
    angular[3000, 2] += 6e-4
    angular[4000, 0] += 1e-3
    antenna[5000, 0] += 2e-4
    antenna[6000, 1] += 2e-5
    antenna[6500, 1] += 3e-6
    turn[7000:7100, 2] = np.pi / 2
    first, second = pair.attitudes(TIME)
    attitudes = [
        series(each.as_quat(scalar_first=True)) for each in (first, second * Rotation.from_rotvec(turn))
    ]
    seen, recorded = np.ones((2, len(TIME)), bool)
    seen[9000:9100] = seen[10_000:10_200] = recorded[11_000] = recorded[12_000:12_002] = False
    orbits = [series(states) for states in pair.states(TIME)]
    satellites = (
        SatelliteData("C", orbits[0][::12], "inertial", series(linear), attitudes[0][seen]),
        SatelliteData("D", orbits[1], "inertial", series(clean)[recorded], attitudes[1]),
    )
    day = Observations(pair.start, satellites, series(antenna[:, 1].copy()))
    auxiliary = Auxiliary(
        series(antenna),
        CENTERS,
        (series(angular), None),
        (series(model), None),
        maneuvers=np.array([[70_000.0, 70_100]]),
    )
    return (
        day,
        auxiliary,
        preprocess_day(day, auxiliary, PreprocessingOptions(fusion="none"), EarthRotationAngle()),
    )


def test_each_rule_removes_its_epochs_and_margins(spoiled):
    result = spoiled[2]
    counts = {(rule.name, who): epochs for rule, who, epochs in result.removals}
    assert counts["angular acceleration y, z", "C"] == counts["angular acceleration less median", "C"] == 121
    assert (
        counts["linear acceleration less median", "C"],
        counts["linear acceleration less median", "D"],
    ) == (241, 0)
    assert counts["calibrated less modeled acceleration", "C"] == 2 * 61
    assert counts["calibrated less modeled acceleration", "D"] is None
    assert (counts["yaw angle", "C"], counts["yaw angle", "D"], counts["maneuver", "C and D"]) == (0, 340, 21)
    assert counts["antenna correction", "C and D"] == 61 + 160  # the yaw turn trips it too
    assert result.yaw_turns == [("D", 35_000, 35_495, pytest.approx(-np.pi / 2))]
    assert len(result.observations.range_rate) == len(TIME) - 61 - 61 - 340 - 21
    assert len(result.observations.satellites[0].acceleration) == len(TIME) - 241 - 61 - 2 * 121 - 21


def test_a_fault_does_not_hide_behind_a_weak_or_a_wrong_model():
    valid, firing = np.ones(len(TIME), bool), np.zeros(len(TIME), bool)
    model = 1e-8 * np.sin(np.outer(TIME, [1.1e-3, 2.2e-3, 3.3e-3]))
    bump = np.outer(3e-6 * np.exp(-(((TIME - 25_000) / 30) ** 2)), [1, 0, 0])
    for factor in (1, 80):
        misfit = calibrated_less_modeled(
            Gridded(factor * model + bump, valid), Gridded(model, valid), np.eye(3), firing
        )
        assert np.abs(misfit.values - bump).max() < 5e-8


def test_the_antenna_correction_is_replaced_and_short_gaps_are_filled(spoiled, pair):
    result = spoiled[2].observations
    assert np.abs(result.range_rate.values).max() < 1e-12
    first, second = result.satellites
    assert 45_250 in first.attitude.offset and 50_500 not in first.attitude.offset
    assert 55_000 in second.acceleration.offset and 60_000 not in second.acceleration.offset
    truth = pair.attitudes(first.attitude.offset)[0]
    assert (
        truth.inv() * Rotation.from_quat(first.attitude.values, scalar_first=True)
    ).magnitude().max() < 1e-8


def test_steps_without_input_are_skipped(spoiled):
    day = spoiled[0]
    bare = tuple(dataclasses.replace(each, acceleration=None, attitude=None) for each in day.satellites)
    result = preprocess_day(dataclasses.replace(day, satellites=bare), rotation=EarthRotationAngle())
    assert len(result.skipped) == 3 and all(removal.epochs is None for removal in result.removals)
    np.testing.assert_array_equal(result.observations.range_rate.values, day.range_rate.values)


@pytest.mark.slow
def test_the_real_day(data, tmp_path):
    folder, events = data("level1/grace-2016-02-14"), tmp_path / "soe.txt"
    events.write_text("508690000 GRACEB CMCAL 1 1\n508690300 GRACEB CMCAL 1 0\n")
    summary = commands.preprocess(folder, phase_centers=REAL_CENTERS, events=events, out=tmp_path / "out")
    assert summary["antenna_correction_rms"] < 0.3e-6 and summary["range_rates"] == 17280 - 61
    assert all(
        2e-4 < angle < 5.4e-3 for angles in summary["pointing_rms"].values() for angle in angles
    )  # dead bands
    page = (tmp_path / "out/report.html").read_text()
    assert all(words in page for words in ("Pointing angles", "Ranging spectrum", "no angular accelerations"))
    ours, theirs = (
        read_level1(next(tmp_path.glob("out/data/KBR1B*"))),
        read_level1(next(folder.glob("KBR1B*"))),
    )
    kept = np.isin(theirs.gps_time, ours.gps_time)
    np.testing.assert_array_equal(ours["biased_range"], theirs["biased_range"][kept])
    assert 0 < np.std(ours["ant_centr_corr"] - theirs["ant_centr_corr"][kept]) < 0.3e-6


@pytest.mark.slow
def test_spectrum_of_the_real_range(data, tmp_path):
    path = data("level1/grace-2016-02-14/KBR1B_2016-02-14_X_02.dat")
    commands.spectrum(path, column="biased_range", out=tmp_path)
    for name in ("welch", "logarithmic"):
        frequency, asd, specification = np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1).T
        assert 2 < np.median((asd / specification)[frequency > 0.04]) < 3  # the noise floor of late GRACE
    with pytest.raises(InputError, match="Did you mean 'range_rate'"):
        commands.spectrum(path, column="rangerate", out=tmp_path / "other")


def test_phase_centers_in_millimetres_are_refused(tmp_path):
    with pytest.raises(InputError, match="Give metres"):
        commands.preprocess(tmp_path, phase_centers=[1445, 0, 2, 1444, 0, 3], out=tmp_path / "out")
