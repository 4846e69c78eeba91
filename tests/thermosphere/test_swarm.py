"""A real accelerometer: Swarm A in the storm of 2024-05-11, with the orbit in TU Delft's file of densities."""

import dataclasses
import sys

import cdflib
import numpy as np
import pytest

from gracejax import InputError, commands, read_level1
from gracejax.frames import gps_seconds
from gracejax.io import write_level1
from gracejax.io.density.delft import read_delft_density, read_delft_orbit
from gracejax.io.description import describe
from gracejax.io.level1.catalog import Catalog
from gracejax.io.level1.layouts import LINEAR, POSITION
from gracejax.io.level1.quality import usable

pytestmark = pytest.mark.filterwarnings("ignore::gracejax.DataWarning")
READINGS = "accelerometer/SW_OPER_ACCACAL_2__20240511T000000_20240511T235959_0304.cdf"
DENSITIES = "density/SA_DNS_POD_2024_05_v02.zip"


def test_the_readings_come_in_gps_time_with_their_flags(data):
    table = read_level1(data(READINGS))
    assert (table.product, table.satellite, len(table)) == ("ACC1B", "L47", 86400)
    assert table.gps_time[0] == gps_seconds("2024-05-11") + 18
    assert table.time_offset[0] == pytest.approx(0.79694, abs=1e-5)
    assert table.series(*LINEAR).values[0] == pytest.approx([-7.43300419e-07, 0, 0], abs=1e-15)
    assert usable(table).mean() == pytest.approx(0.9009, abs=1e-4)  # as the file's own header says
    assert describe(data(READINGS))["kind"] == "Swarm accelerations"


def test_other_and_cut_files_and_a_missing_extra_are_named(data, tmp_path, monkeypatch):
    (cut := tmp_path / "cut.cdf").write_bytes(data(READINGS).read_bytes()[:1_000_000])
    with pytest.raises(InputError, match="Get it again"):
        read_level1(cut)
    cdflib.cdfwrite.CDF(other := tmp_path / "other.cdf").close()
    with pytest.raises(InputError, match="not Swarm's ACCxCAL"):
        read_level1(other)
    monkeypatch.setitem(sys.modules, "cdflib", None)
    with pytest.raises(InputError, match=r"gracejax\[cdf\]"):
        read_level1(data(READINGS))


def test_the_places_of_the_densities_are_a_smooth_orbit_that_no_recovery_takes(data):
    day = read_delft_orbit(data(DENSITIES), "L47").series(*POSITION).pieces()[10]
    assert len(day) == 2879 and np.abs(np.diff(day.values, 8, axis=0)).max() < 0.3
    assert Catalog.if_any([data("density"), data("accelerometer")], ["GNV1B", "ACC1B"]) is None


@pytest.mark.slow
@pytest.mark.arithmetic
def test_calibration_and_density(data, tmp_path):
    flags = {
        "space_weather": data("tables/SW-All.csv.gz"),
        "reference_degree": 60,
        "mass": 420,
        "report": False,
    }

    def calibrated(readings, out):
        found = commands.calibrate_accelerometer(readings, data("density"), out=tmp_path / out, **flags)
        satellite = found["satellites"]["L47"]
        assert satellite["undetermined"] == satellite["kinematic"]["modeled"] == ["y", "z"]
        return satellite["scale"][0][0], satellite["scale_sigma"][0][0]

    table = read_level1(data(READINGS))
    weaker = dataclasses.replace(table, columns=table.columns | {"lin_accl_x": 0.8 * table["lin_accl_x"]})
    write_level1(path := tmp_path / "ACC1B_2024-05-11_L47_04.txt", weaker)
    scale, sigma = calibrated(data("accelerometer"), "plain")
    larger, larger_sigma = calibrated(path, "weaker")
    assert abs(scale - 1) < 3 * sigma < 0.15  # ESA has calibrated these readings
    assert abs(larger - 1.25 * scale) < larger_sigma

    commands.thermosphere_density(
        tmp_path / "weaker/calibrated", data("density"), calibration="none", out=tmp_path / "density", **flags
    )
    rows = np.genfromtxt(
        tmp_path / "density/density.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    delft = read_delft_density(data(DENSITIES))
    theirs = np.interp(rows["gps_time"], delft.start + delft.offset, delft.values[:, 5])
    assert len(rows) > 8500 and np.corrcoef(rows["density"], theirs)[0, 1] > 0.9
    assert np.corrcoef(rows["model_density"], theirs)[0, 1] < 0.5
