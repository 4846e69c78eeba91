"""The commands, on files."""

import dataclasses

import numpy as np
import pytest
import xarray

from gracejax import DataWarning, InputError, commands, read_level1
from gracejax.io import Level1
from gracejax.io.instruments.days import ObservedDays
from gracejax.io.level1.archive import write_products
from gracejax.io.level1.layouts import LINEAR, POSITION, QUATERNION
from gracejax.io.level1.products import series_product
from gracejax.io.models.surface_files import read_density
from gracejax.settings import RecoveryOptions
from gracejax.signal import TimeSeries

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gracejax.DataWarning")]
POINT_MASS = {"background": "static", "reference_degree": 0}


def written(folder, *satellites):
    tables = []
    for data in satellites:
        orbit = TimeSeries(data.orbit.start, data.orbit.offset, data.orbit.values[:, :3])
        parts = (
            ("GNI1B", orbit, POSITION),
            ("ACT1B", data.acceleration, LINEAR),
            ("SCA1B", data.attitude, QUATERNION),
        )
        tables += [
            series_product(kind, data.name, part, names, coord_ref="I") for kind, part, names in parts if part
        ]
    write_products(folder / "data_1B_2020-02-10.h5", tables)
    return folder


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


@pytest.fixture(scope="module")
def folder(storm, tmp_path_factory):
    partner = dataclasses.replace(storm.unpushed, name="D", attitude=None)
    return written(tmp_path_factory.mktemp("data"), storm.measure(0), partner)


def test_density(storm, folder, tmp_path):
    summary = commands.thermosphere_density(
        folder, satellite="c", gas_surface="fixed", out=tmp_path, **POINT_MASS
    )
    rows = table(tmp_path / "density.csv")
    truth = storm.density[((rows["gps_time"] - storm.start) / 5).astype(int)]
    assert rows["density"] == pytest.approx(truth, rel=0.03, abs=0) and set(rows["satellite"]) == {"C"}
    assert summary["satellites"]["C"]["source"] == "accelerometer"
    assert len(read_density(tmp_path / "density.csv").gps_time) == len(rows)
    with xarray.open_dataset(tmp_path / "density.nc") as dataset:
        assert (dataset.density.values == rows["density"]).all() and dataset.density.units == "kg m-3"
        assert dataset.time.values[0] == np.datetime64(rows["time"][0]) - np.timedelta64(18, "s")
        assert dataset.featureType == "trajectory" and dataset.satellite.values.tolist() == [b"C"]
    assert "Orbit means" in (tmp_path / "report.html").read_text()


def test_separate(storm, folder, tmp_path):
    with pytest.warns(DataWarning, match="D lacks three hours of accelerometer data"):
        summary = commands.thermosphere_separate(folder, out=tmp_path, **POINT_MASS)
    found, rows = summary["satellites"]["C"], table(tmp_path / "separated.csv")
    assert found["transitions_detected"] == found["transitions"] >= 28 and found["delay_rms"] < 1.5
    truth = storm.solar[((rows["gps_time"] - storm.start) / 5).astype(int)]
    for axis, true in zip("xyz", truth.T, strict=True):
        error, sigma, size = map(
            np.linalg.norm, (rows[f"solar_{axis}"] - true, rows[f"solar_sigma_{axis}"], true)
        )
        assert error < 0.5 * size and error < 2 * sigma
    assert set(table(tmp_path / "residual_bins.csv")["by"]) == {
        "latitude",
        "local_solar_time",
        "beta_prime",
        "time_from_transition",
    }


def test_separate_is_refused_in_full_sun(storm, tmp_path):
    with pytest.raises(InputError, match="full Sun"):
        commands.thermosphere_separate(written(tmp_path, storm.full_sun), out=tmp_path / "out", **POINT_MASS)
    assert not (tmp_path / "out").exists()


def test_one_satellite_is_calibrated_from_its_positions_by_default(storm, tmp_path):
    folder = written(tmp_path, storm.measure(1))
    summary = commands.calibrate_accelerometer(folder, out=tmp_path / "out", **POINT_MASS)
    found = summary["satellites"]["C"]["kinematic"]
    assert (np.abs(found["scale"] - storm.scale) < 3 * np.array(found["scale_sigma"])).all()
    calibrated = read_level1(tmp_path / "out/calibrated/ACT1B_2020-02-10_C_04.txt").series(*LINEAR)
    truth = storm.truth[((calibrated.start - storm.start + calibrated.offset) / 5).astype(int)]
    assert np.median(np.abs(calibrated.values - truth)[:, 0]) < 5e-10  # the spikes stay in
    (day,) = ObservedDays([tmp_path / "out/calibrated"], RecoveryOptions())[
        0
    ]  # that folder alone serves `recover`
    assert len(day.satellites[0].attitude) == 17281 and len(day.satellites[0].acceleration) == len(calibrated)
    assert "Shift by 1 nm/s² along x" in (tmp_path / "out/report.html").read_text()


def test_weight_takes_real_level_1a_data(data, tmp_path):
    folder = data("level1/gracefo-2023-06-01")
    summary = commands.thermosphere_weight(folder, product="ACT1A", satellite="C", out=tmp_path, report=False)
    found = read_level1(tmp_path / "weighted/weighted_1B_2023-06-01_C.h5", "ACW1B")
    published = read_level1(folder / "gracefo_1B_2023-06-01_RL04.ascii.noLRI.tgz", "ACT1B", "C")
    assert summary["satellites"]["C"]["values"] == len(found) >= 8 and found["covariance_x"].shape == (
        len(found),
        31,
    )
    assert found.series(*LINEAR).values[4] == pytest.approx(published.series(*LINEAR).values[4], abs=2e-8)


def test_weighted_data_give_the_density(storm, tmp_path):
    time, random = np.arange(0, 14400, 0.09997), np.random.default_rng(0)
    readings = np.transpose([np.interp(time, storm.exact.orbit.offset, axis) for axis in storm.truth.T])
    readings += 3e-10 * random.normal(size=readings.shape)
    readings[random.integers(len(time), size=500)] += 1e-5
    tags = {"rcvtime_intg": storm.start + time.astype(int), "rcvtime_frac": np.round(1e6 * (time % 1))}
    columns = (
        tags
        | {"GRACE_id": np.full(len(time), "C")}
        | dict(zip(LINEAR, readings[:, [1, 2, 0]].T, strict=True))
    )
    write_products(tmp_path / "raw_1A_2020-02-10.h5", [Level1("ACT1A", columns)])
    commands.thermosphere_weight(written(tmp_path, storm.exact), out=tmp_path / "weight")
    flags = POINT_MASS | {"calibration": "none", "gas_surface": "fixed", "report": False}
    commands.thermosphere_density(tmp_path, out=tmp_path / "density", **flags)
    rows = table(tmp_path / "density/density.csv")
    truth = storm.density[((rows["gps_time"] - storm.start) / 5).astype(int)]
    assert len(rows) > 1400 and rows["density"] == pytest.approx(truth, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"satellite": "A"}, "no orbit of A, only of C, D"),
        ({"start": "2021-01-01"}, "no orbit in the period"),
        ({"end": "2020-02-10T01:00:00"}, "under three hours of orbit"),
        ({"satellite": "D", "source": "accelerometer"}, "choose --source orbit"),
    ],
)
def test_what_is_missing_is_named(folder, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        commands.thermosphere_density(folder, out=tmp_path, **POINT_MASS, **flags)


def test_weight_needs_level_1a(folder, tmp_path):
    with pytest.raises(InputError, match="ACC1A"):
        commands.thermosphere_weight(folder, out=tmp_path)


@pytest.mark.arithmetic
def test_the_real_orbits_of_grace_agree(data, tmp_path):
    summary = commands.thermosphere_density(
        data("level1/grace-2016-02-14"),
        reference=data("gravity/static/GGM05C.gfc.gz"),
        space_weather=data("tables/SW-All.csv.gz"),
        report=False,
        out=tmp_path,
    )
    rows = table(tmp_path / "orbit_means.csv")
    first, second = (rows["density"][rows["satellite"] == name] for name in "AB")
    assert len(first) == 14 and first == pytest.approx(second, rel=0.02, abs=0)
    assert summary["satellites"]["A"]["ratio_to_model"] == pytest.approx(1.33, abs=0.05)


def test_the_model_stands_in_for_axes_that_read_nothing(storm, tmp_path):
    data = storm.measure(0)
    dead = dataclasses.replace(data.acceleration, values=data.acceleration.values * [1, 0, 0])
    written(tmp_path, dataclasses.replace(data, acceleration=dead))
    with pytest.warns(DataWarning, match="gives nothing along y and z"):
        summary = commands.thermosphere_density(
            tmp_path, gas_surface="fixed", report=False, out=tmp_path / "out", **POINT_MASS
        )
    found, rows = summary["satellites"]["C"]["calibration"], table(tmp_path / "out/density.csv")
    assert found["modeled"] == found["undetermined"] == ["y", "z"]
    truth = storm.density[((rows["gps_time"] - storm.start) / 5).astype(int)]
    assert rows["density"] == pytest.approx(truth, rel=0.03, abs=0)
