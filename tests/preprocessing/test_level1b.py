import dataclasses
import json
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gracejax import commands, read_level1
from gracejax.errors import InputError
from gracejax.frames import IERS2010, environment_at
from gracejax.io import Level1, write_level1
from gracejax.io.hdf5 import write_hdf5
from gracejax.io.instruments import level1a
from gracejax.io.instruments.gps_orbits import read_gps_orbits, write_gps_orbits
from gracejax.io.instruments.gps_products import CODES, PHASES
from gracejax.io.instruments.observations import observations_of
from gracejax.io.level1.archive import read_products
from gracejax.io.level1.layouts import ANGULAR, LINEAR, POSITION, QUATERNION, VECTOR, VELOCITY
from gracejax.io.level1.products import series_product
from gracejax.preprocessing.accelerometer_chain import on_gps_time
from gracejax.preprocessing.clocks import Clock
from gracejax.preprocessing.detectors import detect_disturbances
from gracejax.preprocessing.k_band_chain import dual_one_way_range
from gracejax.preprocessing.range_corrections import light_time_on_grid
from gracejax.preprocessing.resampling import Gridded
from gracejax.sensors import MicrowaveLink, StarHeads, disturbances
from gracejax.sensors.light_time import shapiro_delay, signal_paths
from gracejax.sensors.servo import tag_delay
from gracejax.signal import TimeSeries
from gracejax.signal.series import widened
from gracejax.simulation.raw_gps import GPS_ANTENNA, gps_orbits, read_gps

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.errors.DataWarning")
TICKS = np.arange(40_000)
TIME = TICKS / 10
SAMPLE_START = 738849600


def force(time):
    return np.outer(np.sin(0.01 * time), [1e-7, 2e-7, 3e-7]) + np.array([1e-6, 2e-5, 5e-7])


@pytest.fixture(scope="module")
def raw(pair, tmp_path_factory):
    """4000 s of Level 1A in RL04 files, with outliers, gaps and slips. The antennas are 1.45 m ahead."""
    folder, start, states = tmp_path_factory.mktemp("raw"), pair.start, pair.states(TIME)
    paths = jax.jit(lambda states: signal_paths(states) + shapiro_delay(states) - 2.9)(states)
    electrons = 1e17 * (1 + np.sin(TIME / 300))
    link = eqx.filter_jit(MicrowaveLink().measure)
    phases, clocks = map(np.array, link(paths, electrons, np.zeros_like(paths), jax.random.key(1)))
    assert (np.abs(np.diff(phases, axis=1)) > 5e7).sum() > 80  # wraps
    phases[0, [5000, 5001, 7777], 0] += [3, -0.4, 1e5]
    phases[1, 12_000:, 1] += 1  # a slip in Ka
    phases[0, 20_000:] += [3, 4]  # one that the geometry-free combination cannot see
    phases[1, 30_000:] += 1234.5  # a break that the receiver flags
    kept = np.ones((2, len(TICKS)), bool)
    kept[0, 9000:9020] = kept[1, 15_000] = kept[1, 25_000:27_500] = False
    mountings = StarHeads.nominal(2).mountings
    for index, name in enumerate("CD"):
        time = TIME + clocks[index]

        def tagged(product, ticks, name=name, **columns):
            tags = {
                "rcvtime_intg": start + ticks // 10,
                "rcvtime_frac": ticks % 10 * 100_000,
                "GRACEFO_id": name,
            }
            return Level1(product, {k: np.broadcast_to(v, ticks.shape) for k, v in (tags | columns).items()})

        ticks, frames = TICKS[kept[index]], TICKS[::5]
        bands = dict(zip(("K_phase", "Ka_phase"), phases[index, ticks].T, strict=True))
        readings = np.c_[force(time)[:, [1, 2, 0]], np.tile([2e-4, 3e-4, 1e-4], (len(time), 1))][ticks]
        body = pair.attitudes(time[frames])[index]
        heads = [
            (body * Rotation.from_quat(m, scalar_first=True).inv()).as_quat(scalar_first=True)
            for m in mountings
        ]
        heads[0][1000], heads[1][::7] = [1, 0, 0, 0], -heads[1][::7]
        stars = dict(zip(QUATERNION, np.concatenate(heads).T, strict=True))
        orbit = TimeSeries(start, TIME[::50], states[index, ::50])
        epochs = time[::100]
        gps, tracked = map(
            np.array,
            read_gps(
                pair.states(epochs)[index, :, :3],
                body[::20].as_quat(scalar_first=True),
                epochs,
                clocks[index, ::100],
                1.0,
                jax.random.key(index),
            ),
        )
        gps[200:, np.argmax(tracked[190:210].all(axis=0)), 3:5] += 3 * 0.1903  # a slip in L1
        epoch, column = np.nonzero(tracked)
        tracking = dict(zip(CODES + PHASES, gps[epoch, column].T, strict=True))
        length = np.linalg.norm(GPS_ANTENNA)
        antenna = TimeSeries(start, np.zeros(1), np.r_[length, GPS_ANTENNA / length][None])
        for table in (
            tagged("GPS1A", 100 * epoch, prn_id=column + 1, ant_id=0, prod_flag=63, qualflg=0, **tracking),
            series_product("VGN1B", name, antenna, VECTOR),
            tagged("KBR1A", ticks, prod_flag=3 << 12, qualflg=3 * (ticks == 30_000) * index, **bands),
            tagged(
                "ACC1A",
                ticks,
                qualflg=0,
                prod_flag=63,
                **dict(zip(LINEAR + ANGULAR, readings.T, strict=True)),
            ),
            tagged("SCA1A", np.tile(frames, 2), sca_id=np.repeat([1, 2], len(frames)), **stars),
            series_product(
                "CLK1B", name, TimeSeries(start, TIME, clocks[index, :, None])[::100], ["eps_time"]
            ),
            series_product(
                "QSA1B", name, TimeSeries(start, np.zeros(2), mountings), QUATERNION, sca_id=[1, 2]
            ),
            series_product("GNI1B", name, orbit, POSITION + VELOCITY, coord_ref="I"),
        ):
            write_level1(folder / f"{table.product}_2020-01-01_{name}_04.txt", table)
    orbits = gps_orbits(SimpleNamespace(start=start, rotation=IERS2010()), start)
    write_gps_orbits(folder.parent / "gps.sp3", {prn: orbit[:30] for prn, orbit in orbits.items()})
    return folder


@pytest.fixture(scope="module")
def processed(raw, tmp_path_factory):
    out = tmp_path_factory.mktemp("level1b")
    summary = commands.level1b(
        raw, phase_centers=[1.45, 0, 0, 1.45, 0, 0], gps_orbits=raw.parent / "gps.sp3", out=out
    )
    return summary["products"]["2020-01-01"], lambda name: read_level1(next(out.glob(f"data/{name}_04.txt")))


@pytest.mark.slow
def test_phases_come_through_to_the_true_range(processed, pair):
    counts, read = processed
    table = read("KBR1B*")
    time, arc = table.gps_time - pair.start, np.cumsum(table["qualflg"] & 1) - 1
    assert (counts["KBR1B"]["outliers"], counts["KBR1B"]["phase_breaks"], arc[-1] + 1) == (3, 3, 5)
    assert {500, 900, 1500} <= set(time)  # across outliers and short gaps
    error = table["biased_range"] + table["lighttime_corr"] + table["ant_centr_corr"] - pair.distance(time)
    error -= (np.bincount(arc, error) / np.bincount(arc))[arc]
    assert error.std() == pytest.approx(0.3e-6, rel=0.15)
    rate = table["range_rate"] + table["lighttime_rate"] + table["ant_centr_rate"]
    assert np.std(rate - (pair.distance(time + 0.05) - pair.distance(time - 0.05)) / 0.1) == pytest.approx(
        0.111e-6, rel=0.15
    )
    ionosphere = 40.3 * 1e17 * (1 + np.sin(time / 300)) / 32.703e9**2
    assert np.std((table["iono_corr"] - ionosphere)[arc == 0]) < 1e-6


@pytest.mark.slow
def test_accelerations_and_attitude_come_through(processed, pair):
    counts, read = processed
    linear, stars = read("ACC1B*C").series(*LINEAR, *ANGULAR), read("SCA1B*D").series(*QUATERNION)
    assert len(linear) > 3850 and counts["ACC1B C"]["filled"] > 0
    np.testing.assert_allclose(
        linear.values[:, :3], force(linear.offset + linear.start - pair.start), atol=2e-12, rtol=0
    )
    np.testing.assert_allclose(linear.values[:, 3:] / [1e-4, 2e-4, 3e-4], 1)
    truth = pair.attitudes(stars.offset + stars.start - pair.start)[1]
    assert (truth.inv() * Rotation.from_quat(stars.values, scalar_first=True)).magnitude().max() < 1e-8
    assert counts["SCA1B D"]["outliers"] == 1


@pytest.mark.slow
def test_the_results_of_maneuvers_correct_heads_and_readings(raw, processed, pair, tmp_path):
    mountings, turn = StarHeads.nominal(2).mountings, np.array([5e-4, -3e-4, 2e-4])
    turns = Rotation.from_quat(mountings, scalar_first=True).apply(turn)
    heads = {"heads": [1, 2], "misalignments": turns.tolist(), "mountings": mountings.tolist()}
    summaries = {
        "alignment": {"satellites": {"D": heads}},
        "center-of-mass": {"satellite": "C", "offset": [0, 0, 1e-3], "undetermined": []},
    }
    for name, summary in summaries.items():
        text = json.dumps({"command": f"calibrate {name}", **summary})
        write_hdf5(tmp_path / name / "result.h5", "result", {"summary": text})
    given = [path for path in raw.iterdir() if path.name[:3] not in ("KBR", "GPS")]
    commands.level1b(
        given, maneuver_results=[tmp_path / name for name in summaries], report=False, out=tmp_path / "out"
    )

    def both(name, columns):
        corrected = read_level1(next(tmp_path.glob(f"out/data/{name}_04.txt")))
        return (table.series(*columns).values for table in (corrected, processed[1](name)))

    corrected, plain = (Rotation.from_quat(q, scalar_first=True) for q in both("SCA1B*D", QUATERNION))
    np.testing.assert_allclose((corrected.inv() * plain).as_rotvec() - turn, 0, atol=1e-7)
    # A proof mass 1 mm below the center of mass must be held up against three times the squared mean motion.
    corrected, plain = both("ACC1B*C", LINEAR)
    assert np.median(plain - corrected, axis=0)[2] == pytest.approx(-3e-3 * 1.1141e-3**2, rel=0.01)


@pytest.mark.slow
def test_code_and_phase_come_through_to_a_kinematic_orbit(processed, pair):
    counts, read = processed
    found = counts["GPS1B C"]
    assert found["slips"] == 1
    assert (found["code_noise"], found["phase_noise"]) == pytest.approx((1, 0.01), rel=0.05)
    day = observations_of([read(f"GNV1B*{name}") for name in "CD"], pair.start, "none")
    for index, satellite in enumerate(day.satellites):
        time = satellite.orbit.offset
        assert len(time) >= 398
        true = np.einsum(
            "eij,ej->ei", environment_at(pair.start, time).rotation, pair.states(time)[index, :, :3]
        )
        error = satellite.orbit.values - true
        weights = np.linalg.inv(satellite.orbit_covariance.values[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
        assert np.sqrt(np.mean(error**2)) < 0.08
        assert np.einsum("ei,eij,ej->e", error, weights, error).mean() == pytest.approx(3, rel=0.3)


def test_the_spectrum_of_wrapped_phases_is_that_of_the_oscillators(raw, tmp_path):
    flags = {"segment": 20, "points": 2, "report": False, "out": tmp_path}
    commands.spectrum(raw / "KBR1A_2020-01-01_D_04.txt", column="K_phase", **flags)
    frequency, asd, specification = np.loadtxt(tmp_path / "welch.csv", delimiter=",", skiprows=1).T
    assert np.median((asd / specification)[frequency > 0.5]) == pytest.approx(1, rel=0.1)
    with pytest.raises(InputError, match="Choose one with --prn"):
        commands.spectrum(raw / "GPS1A_2020-01-01_D_04.txt", column="CA_range", overwrite=True, **flags)


def test_gps_orbits_skip_missing_clocks_and_refuse_other_files(raw, tmp_path):
    lines = (raw.parent / "gps.sp3").read_text().split("\n")
    first = next(i for i, line in enumerate(lines) if line.startswith("PG01"))
    lines[first] = lines[first][:46] + " 999999.999999"
    lines[first + 1] = "PR" + lines[first + 1][2:]
    (tmp_path / "mixed.sp3").write_text("\n".join(lines))
    assert [len(orbit) for orbit in read_gps_orbits([tmp_path / "mixed.sp3"]).values()] == [29, 29] + [
        30
    ] * 28
    (tmp_path / "cut.sp3").write_text("\n".join([*lines[:first], lines[first][:50]]))
    with pytest.raises(InputError, match=f"line {first + 1}: the record ends"):
        read_gps_orbits([tmp_path / "cut.sp3"])
    with pytest.raises(InputError, match="no SP3 file"):
        read_gps_orbits(list(raw.glob("CLK1B*")))


def test_data_too_short_for_any_filter_say_so(raw, tmp_path):
    for name in "CD":
        table = read_level1(raw / f"KBR1A_2020-01-01_{name}_04.txt")
        cut = dataclasses.replace(table, columns={key: column[:300] for key, column in table.columns.items()})
        write_level1(tmp_path / f"KBR1A_2020-01-01_{name}_04.txt", cut)
    with pytest.raises(InputError, match=r"too short for the filter of 141\.5 s"):
        commands.level1b(tmp_path, *raw.glob("CLK1B*"), filter="kaiser", out=tmp_path / "out")


def test_detectors_find_each_kind_of_event():
    @jax.jit
    def events(key):
        keys = jax.random.split(key, 3)
        firings = disturbances.thruster_firings(keys[2], 20_000)
        return (
            disturbances.twangs(keys[0], 200_000),
            disturbances.heater_peaks(keys[1], 200_000),
            disturbances.thrust(firings),
        )

    twangs, peaks, thrust = jax.device_get(events(jax.random.key(0)))
    np.testing.assert_allclose(np.mean(twangs != 0, axis=0), [0.01, 0.03, 0.3], rtol=0.35)
    noise = np.random.default_rng(0).normal(size=twangs.shape) * [2e-10, 2e-9, 2e-10]
    found = detect_disturbances(force(np.arange(200_000) / 10) + noise + twangs + peaks + thrust)
    cases = (
        (found.twangs[:, 2], twangs[:, 2], 1e-7),
        (found.thrusters, thrust[:, 1], 5e-7),
        (found.peaks, peaks[:, 0], 4e-8),
    )
    for detected, true, clear in cases:
        hits, right = detected[np.abs(true) > clear].mean(), widened(true != 0, 10)[detected].mean()
        assert hits > 0.9 and right > 0.95


@pytest.fixture(scope="module")
def sample(data):
    return [
        table for path in data("level1/gracefo-2023-06-01").glob("*noLRI*") for table in read_products(path)
    ]


def of(tables, product, satellite=None):
    return next(table for table in tables if (table.product, table.satellite) == (product, satellite))


def test_real_samples_agree_with_jpl(data, sample, tmp_path):
    summary = commands.level1b(
        data("level1/gracefo-2023-06-01"), events=data("level1/TN-01_SOE.txt"), out=tmp_path
    )
    assert sum("too short for the filter" in message for message in summary["skipped"]) == 5
    for name in "CD":
        ours, theirs = (
            read_level1(tmp_path / f"data/THR1B_2023-06-01_{name}_04.txt"),
            of(sample, "THR1B", name),
        )
        covered = ours.gps_time < SAMPLE_START + 680  # by the clock's sample
        difference = (ours.gps_time - theirs.gps_time + ours.time_offset - theirs.time_offset)[covered]
        assert covered.any() and np.abs(difference).max() < 1.5e-6
        ours, theirs = (
            read_level1(tmp_path / f"data/SCA1B_2023-06-01_{name}_04.txt"),
            of(sample, "SCA1B", name),
        )
        first, second = (
            Rotation.from_quat(t.series(*QUATERNION).values, scalar_first=True) for t in (ours, theirs)
        )
        turn = (second[ours.gps_time - SAMPLE_START].inv() * first).as_rotvec()
        # The mean holds the difference between the ground calibration of 2018 and JPL's alignment in flight.
        assert len(turn) >= 16 and np.abs(turn.mean(axis=0)).max() < 1e-3 and turn.std(axis=0).max() < 2e-5
        ours, theirs = (
            read_level1(tmp_path / f"data/GPS1B_2023-06-01_{name}_04.txt"),
            of(sample, "GPS1B", name),
        )
        _, here, there = np.intersect1d(
            *(100 * t.gps_time + t["prn_id"] for t in (ours, theirs)), return_indices=True
        )
        code, phase = (
            ours.series(*n).values[here] - theirs.series(*n).values[there] for n in (CODES, PHASES)
        )
        cycle = np.array([0.190294, 0.190294, 0.244210])
        # Both within their noise, of corrections that amount to 5000 km.
        assert len(here) >= 11 and np.abs(code).max() < 0.04
        assert np.abs(phase - cycle * np.round(phase / cycle)).max() < 0.007
        assert 0.03 < summary["products"]["2023-06-01"][f"GPS1B {name}"]["code_noise"] < 0.1


def test_real_accelerometer_tags_agree_with_jpl(sample):
    """ACT1B's residuals keep the raw readings at JPL's epochs, and their noise tells the time."""
    readings = level1a.readings_of(sample, "ACT1A", "C", SAMPLE_START)
    clock, table = level1a.clock_of(sample, "C", SAMPLE_START), of(sample, "ACT1B", "C")
    theirs = table.series(*LINEAR).values - table.series("acl_x_res", "acl_y_res", "acl_z_res").values
    misfits = {}
    for shift in np.arange(-30, 31) / 200:
        fine = on_gps_time(readings, clock, tag_delay("C") + shift)
        misfits[shift] = np.std(fine.interpolate(np.arange(1.0, 9), 2)[0][:, :3] - theirs[1:9])
    assert abs(min(misfits, key=misfits.get)) <= 0.005 and misfits[0] < 0.1 * misfits[0.14]


def test_graces_filter_delay_and_both_clocks_move_the_tags():
    ends, time = np.array([0.0, 100]), TIME[:1000]
    clock = Clock(TimeSeries(0, ends, np.array([0.01, 0.02])), TimeSeries(0, ends, np.full(2, 0.5)))
    fine = on_gps_time(TimeSeries(0, time, np.outer(time, [1, 2, 3])), clock, tag_delay("A"))
    on_board = (fine.offset + 0.14 - 0.01) / 1.0001 - 0.5
    np.testing.assert_allclose(fine.values, np.outer(on_board, [3, 1, 2]), atol=1e-9)


def test_real_phases_and_light_time_agree_with_jpl(sample):
    (arc,) = dual_one_way_range(
        *(level1a.carrier_phases_of(sample, name, SAMPLE_START, None) for name in "CD")
    ).arcs
    table, fit = of(sample, "KBR1B"), np.polyfit(arc.offset - 5, arc.values[:, 0], 2)
    assert fit[1] == pytest.approx(table["range_rate"][1], abs=5e-6)
    assert 2 * fit[0] == pytest.approx(table["range_accl"][1], abs=1e-6)
    day = observations_of([of(sample, "GNI1B", name) for name in "CD"], SAMPLE_START, "none")
    grid = np.minimum(np.arange(17280) * 5, 95)
    orbits = [Gridded(satellite.orbit.values[grid], np.arange(17280) < 20) for satellite in day.satellites]
    difference = light_time_on_grid(orbits).values[:20, 0] - table["lighttime_corr"][:20]
    assert np.abs(difference).max() < 1e-6
