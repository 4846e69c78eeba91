"""The tables of plates, density and the Earth's optics, and the surface forces of `forces`."""

import jax
import numpy as np
import pytest

from gracejax import InputError
from gracejax.forces import Plates
from gracejax.frames import gps_seconds
from gracejax.io.models.surface_files import read_density, read_earth_optics, read_plates

HEADER = "area_m2,nx,ny,nz,spec_vis,diff_vis,spec_ir,diff_ir\n"


def written(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    return tmp_path / "table.csv"


def test_the_built_in_plates_are_those_of_the_handbook(data):
    read, built_in = read_plates(data("tables/grace_fo_macro_model.csv")), Plates.grace()
    for name in ("area", "normal", "visible", "infrared"):
        assert getattr(read, name) == pytest.approx(
            getattr(built_in, name)[[0, 1, 2, 4, 3, 5, 6, 7]], abs=1e-6
        )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("-1,1,0,0,0,0,0,0", "area"),
        ("1,0,0,0,0,0,0,0", "normal"),
        ("1,1,0,0,.7,.7,0,0", "add up"),
        ("1,1,0,0,0,0,0", "columns"),
        ("1,1,0,0,0,,0,0", "number"),
    ],
)
def test_bad_plates(tmp_path, row, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        read_plates(written(tmp_path, HEADER + row))


def test_density_with_dates_and_a_title(tmp_path):
    text = "My run\nTime; Density; wind_north\n2016-02-14;1e-12;5\n2016-02-14 00:01:00;2e-12;6\n"
    air = read_density(written(tmp_path, text))
    assert air.gps_time - gps_seconds("2016-02-14") == pytest.approx([0, 60])
    assert air.air.density.sum(axis=1).tolist() == [1e-12, 2e-12] and air.air.wind.tolist() == [
        [0, 5],
        [0, 6],
    ]
    with pytest.raises(InputError, match=r"line 3: .*increasing"):
        read_density(written(tmp_path, "gps_time,density\n5,1e-12\n5,1e-12\n"))


def test_earth_optics_are_looked_up_by_month_and_place(tmp_path):
    rows = [
        f"{m},{lat},{lon},{m / 20},{0.5 + lat / 400 + lon / 1000}"
        for m in range(1, 13)
        for lat in (60, 0, -60)
        for lon in (-135, -45, 45, 135)
    ]
    header = "month,latitude,longitude,albedo,emissivity\n"
    optics = read_earth_optics(written(tmp_path, header + "\n".join(rows)))
    places = np.array([[0, 0.75**0.5, 0.5], [-1, 0, 0]])
    albedo, emissivity = jax.jit(type(optics).__call__)(optics, places, np.full(2, gps_seconds("2021-03-17")))
    assert np.asarray(albedo) == pytest.approx(0.15, abs=2e-3)
    assert np.asarray(emissivity) == pytest.approx([0.5 + 30 / 400 + 90 / 1000, 0.5])
    with pytest.raises(InputError, match="regular global grid"):
        read_earth_optics(written(tmp_path, header + "\n".join(rows[1:])))
