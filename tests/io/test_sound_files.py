"""A sound file is read, or named for what it is, and its own marks count."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from provider_files import put

import gracejax as gj
from gracejax import DataWarning, InputError
from gracejax.io.description import describe
from gracejax.io.models import surface_files
from gracejax.io.text import decode, numbers, read_bytes

READERS = [
    gj.read_level1,
    gj.read_gravity_field,
    gj.io.read_time_variable_field,
    gj.io.read_ocean_tides,
    gj.io.read_ocean_pole_tide,
    gj.io.read_earth_orientation,
    gj.io.read_aod1b,
    gj.io.read_aod1b_tides,
    gj.io.read_sinex,
    gj.io.read_geocenter,
    gj.io.read_zonals,
    gj.io.read_basins,
    gj.io.read_normal_points,
    gj.io.read_prediction,
    gj.io.read_stations,
    surface_files.read_plates,
    surface_files.read_density,
    surface_files.read_space_weather,
    describe,
]
FOREIGN = {
    "Unix compress": b"\x1f\x9d\x90#\xc6@",
    "bzip2": bz2.compress(b"text"),
    "xz": lzma.compress(b"text"),
    "RINEX": f"{'     3.04           OBSERVATION DATA    G':60}RINEX VERSION / TYPE\n".encode(),
    "CSV edition of Earth orientation": b"MJD;Year;Month;Day;Type;x_pole;sigma_x_pole;y_pole\n57432;2016;02;14\n",
    "web page": b"\n<!DOCTYPE html><title>Log in</title>",
    "spreadsheet": b"PK\x03\x04" + bytes(26) + b"[Content_Types].xml",
    "without a byte order mark": "product_type gravity_field\n".encode("utf-16-le"),
}


@pytest.mark.parametrize("reader", READERS, ids=lambda reader: reader.__name__)
def test_every_reader_names_a_file_of_another_kind(tmp_path, reader):
    for kind, content in FOREIGN.items():
        for packed in (content, gzip.compress(content)):
            with pytest.raises(InputError, match=f"is .*{kind}"):
                reader(put(tmp_path / "given.txt", packed))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "latin-1", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, end):
    path = put(tmp_path / "a.txt", f"Förste\xa0µ°{end}1.5 -2e-3{end}".encode(encoding))
    assert decode(read_bytes(path)) == "Förste µ°\n1.5 -2e-3\n"


def test_an_sp3_file_of_gps_satellites_is_described(tmp_path):
    records = "".join(f"PG0{number}{26560:14.6f}{0:14.6f}{0:14.6f}\n" for number in (1, 2))
    path = put(tmp_path / "igs.sp3", f"#cP2020  1  1  0  0  0.0\n*  2020  1  1  0  0  0.0\n{records}")
    assert describe(path) == {"kind": "SP3 of several satellites", "satellites": "G01 G02", "records": 1}
    with pytest.raises(InputError, match="--gps-orbits"):
        gj.read_level1(path)


def test_values_with_rates_are_taken_to_the_epoch(tmp_path):
    values = [
        f"GRCOF2 {n} {m} {float(n == 0) + 1e-6 * n} 0 0 0 20000101.0000 20040101.0000 yynn"
        for n, m in zip(*np.tril_indices(3), strict=True)
    ]
    values.insert(5, "GRDOTA 2 1 2e-11 -3e-11 0 0 20000101 nnnn")
    path = put(
        tmp_path / "static.shm",
        "\n".join(["EARTH 3.986004415e14 6378136.3", "SHM 2 2 1.0 inclusive", *values]),
    )
    plain, later = gj.read_gravity_field(path), gj.read_gravity_field(path, "2004-01-01")
    assert plain.c[2, 1] == 2e-6 and describe(path)["max_degree"] == 2
    change = np.zeros((2, 3, 3))
    change[:, 2, 1] = 8e-11, -12e-11
    np.testing.assert_allclose(later.coefficients - plain.coefficients, change, rtol=1e-9, atol=0)


@pytest.mark.parametrize("mark", ["PRD", "PRM", "prd"])
def test_forecasts_of_space_weather_are_named_where_they_are_used(tmp_path, mark, recwarn):
    rows = (f"2016-02-{day:02},{'7,' * 8}90,{mark if day > 9 else 'OBS'},95" for day in range(1, 13))
    header = f"DATE,{''.join(f'AP{n},' for n in range(1, 9))}F10.7_OBS,F10.7_DATA_TYPE,F10.7_OBS_CENTER81"
    weather = surface_files.read_space_weather(put(tmp_path / "weather.csv", "\n".join([header, *rows])))
    weather.indices(np.array([gj.frames.gps_seconds("2016-02-09T20:00")], float))
    assert not recwarn
    with pytest.warns(DataWarning, match="from 2016-02-10 on is a forecast"):
        weather.indices(np.array([gj.frames.gps_seconds("2016-02-11")], float))


@pytest.mark.parametrize("word", ["²", "½", "1_0", "1,5"])
def test_only_plain_numbers_are_read_as_numbers(word):
    assert numbers([["1.5D-3", "-2"]], [7], "field.gfc").tolist() == [[1.5e-3, -2.0]]
    with pytest.raises(InputError, match=r"field\.gfc, line 8"):
        numbers([["1", "2"], ["3", word]], [7, 8], "field.gfc")
