"""What a header says is either followed or refused."""

import numpy as np
import pytest

import gracejax as gj
from gracejax import DataWarning, InputError
from gracejax.io.instruments.gps_orbits import read_gps_orbits
from gracejax.io.instruments.observations import orbit_frame
from gracejax.io.models.surface_files import read_density, read_space_weather
from gracejax.io.named_columns import NamedColumns


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file").write_text(text)
        return tmp_path / "file"

    return save


def sp3(frame="IGS20", system="GPS", epochs=("2020  1  1  0  0  0.0",)):
    head = (
        f"#dP2020  1  1  0  0  0.00000000 {len(epochs):7} ORBIT {frame:5} FIT TEST\n%c L  cc {system} ccc\n"
    )
    return head + "".join(f"*  {epoch}\nPG01{7000:14.6f}{0:14.6f}{0:14.6f}{1:14.6f}\n" for epoch in epochs)


def icgem(line="", degree=2):
    head = (
        f"earth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree {degree}\n{line}\nend_of_head\n"
    )
    return head + "gfc 0 0 1 0\ngfc 2 0 -4.8e-4 0\ngfc 2 1 0 0\ngfc 2 2 2.4e-6 0\n"


@pytest.mark.parametrize(
    ("name", "frame"), [("IGb14", "earth_fixed"), ("GCRF", "inertial"), ("icrf", "inertial")]
)
def test_sp3_is_in_the_frame_that_it_names(saved, name, frame):
    assert orbit_frame(gj.read_level1(saved(sp3(name)))) == frame


def test_sp3_frames_that_cannot_be_used_are_refused(saved):
    with pytest.raises(InputError, match="frame is J2000"):
        gj.read_level1(saved(sp3("J2000")))
    with pytest.raises(InputError, match="celestial frame"):
        read_gps_orbits([saved(sp3("GCRF"))])


def test_sp3_in_utc_steps_through_a_leap_second(saved):
    epochs = ["2015  6 30 23 59 30.0", "2015  7  1  0  0  0.0", "2015  7  1  0  0 30.0"]
    assert np.diff(gj.read_level1(saved(sp3(system="UTC", epochs=epochs))).gps_time).tolist() == [31, 30]


@pytest.mark.parametrize(
    ("line", "system"),
    [
        ("tide_system tide free", "tide_free"),
        ("Tide System  Tide-Free", "tide_free"),
        ("tide_system zero tide", "zero_tide"),
        ("tide_system mean", "mean_tide"),
        ("tide_system unknown", "unknown"),
    ],
)
def test_the_tide_system_in_any_spelling(saved, line, system):
    assert gj.read_gravity_field(saved(icgem(line))).tide_system == system


def test_a_tide_system_that_is_not_known_is_named(saved):
    with pytest.warns(DataWarning, match="'conventional'"):
        assert gj.read_gravity_field(saved(icgem("tide_system conventional"))).tide_system == "unknown"


def test_a_field_over_the_degree_limit_can_be_cut(saved):
    with pytest.warns(DataWarning, match="ends at degree 2"):
        assert gj.read_gravity_field(saved(icgem(degree=5540)), max_degree=2).c[2, 2] == 2.4e-6
    with pytest.raises(InputError, match="--max-degree"):
        gj.read_gravity_field(saved(icgem(degree=5540)))


def test_columns_may_carry_units_and_unused_ones_are_named(saved):
    rows = "2020-01-01,2e-12,800,250,1\n2020-01-02,2e-12,800,250,1\n"
    with pytest.warns(DataWarning, match="not used: wind_nord"):
        air = read_density(saved("Time,density (kg/m³),Temperature [K],Wind East,wind_nord\n" + rows)).air
    assert (air.temperature[0], *air.wind[0]) == (800, 250, 0)
    with pytest.raises(InputError, match="wind_east is in km/h"):
        read_density(saved("time,density,temperature,wind_east [km/h],wind_north\n" + rows))


def test_a_blank_index_costs_only_its_day(saved):
    header = "DATE,F10.7_OBS,F10.7_OBS_CENTER81," + ",".join(f"AP{i}" for i in range(1, 9))
    rows = [f"2020-01-0{day},{'' if day == 1 else 70 + day},75" + ",4" * 8 for day in range(1, 7)]
    weather = read_space_weather(saved("\n".join([header, *rows])))
    assert weather.indices(np.array([gj.frames.gps_seconds("2020-01-06")], float))[0] == 75
    with pytest.raises(InputError, match="lacks 2020-01-01"):
        weather.indices(np.array([gj.frames.gps_seconds("2020-01-04")], float))


def test_tides_in_a_wrong_unit_are_noticed(saved, recwarn):
    row = "255.555 M2 2 2 -39.4 46.8 9.6 5.2\n"
    gj.io.read_ocean_tides(saved("unit = 10^-11\n" + row))
    assert not recwarn.list
    with pytest.warns(DataWarning, match="M2 has 6.1e-11"):
        gj.io.read_ocean_tides(saved("unit = 10^-12\n" + row))


def test_what_a_spreadsheet_does_to_a_file_is_named(tmp_path):
    def refused(reader, text, cause):
        (tmp_path / "saved.txt").write_text(text)
        with pytest.raises(InputError, match=cause):
            reader(tmp_path / "saved.txt")

    refused(gj.io.read_ocean_pole_tide, "2;1;0.1;0.2;0.3;0.4\n", "separated by ';'")
    refused(gj.read_level1, "END,OF,HEADER\n1,A,2.5\n", "separated by ','")
    refused(read_density, "time,density\n45078,1e-12\n45079,1e-12\n", "line 2: 45078 may be a spreadsheet's")
    sp3 = "#cP2020  1  1  0  0  0.0\n*  2020  1  1  0  0  0.0\n"
    sp3 += "PL47 110.2459607 980.1234567 -6700.1234567 999999.999999\n"
    refused(gj.read_level1, sp3, "line 3: .*fixed columns")
    refused(gj.read_level1, f"My orbit\n{sp3}", "no title above")


def test_two_sinex_files_joined_are_refused(data, saved):
    with pytest.raises(InputError, match="a coefficient comes twice"):
        gj.io.read_sinex(saved(2 * data("level2/other/ITSG-Grace2018_n96_2008-04_head12.snx").read_text()))


def test_a_row_that_begins_with_a_spreadsheets_error_is_no_comment(tmp_path):
    (tmp_path / "table.csv").write_text("# a comment\nx,y\n1,2\n#DIV/0!,3\n")
    assert NamedColumns.read(tmp_path / "table.csv", ["x", "y"]).lines == [3, 4]


def test_the_technical_notes_give_their_sigmas(data):
    geocenter = gj.io.read_geocenter(data("level2/other/TN-13_GEOC_CSR_RL0602.txt"))
    np.testing.assert_allclose(geocenter.sigmas[-1], [4.4585e-11, 4.5296e-11, 5.0724e-11])
    zonals = gj.io.read_zonals(data("level2/other/TN-14_C30_C20_GSFC_SLR.txt"))
    np.testing.assert_allclose(zonals.sigmas[0], [0.1628e-10, 0])
