"""CRD, CPF and stations in SINEX, from small files of our own."""

import numpy as np
import pytest

import gracejax as gj
from gracejax import InputError
from gracejax.data.constants import SPEED_OF_LIGHT
from gracejax.io.description import describe

CRD = """h1 CRD 2 2016 2 14 1
h2 TEST 7090 5 13 3 ILRS
h3 Lageos2 9207002 5986 22195 0 1 1
h4 1 2016 2 13 23 58 0 2016 2 14 0 3 0 0 0 0 0 1 0 2 0
c0 0 532.000 std la1
20 86300.0 980.0 290.0 20 0
11 86300.25 0.040000000000 std 2 120.0 94 57.0 na na na 15.6 0 na
00 a comment
20 100.0 990.0 300.0 40 0
11 0.5 0.050000000000 STD 0 120.0 94 57.0 na na na 15.6 0 na
h8
h9
"""
CPF = """H1 CPF 2 SGF 2016 2 13 2 544 1 lageos2
H2 9207002 5986 22195 2016 2 13 0 0 0 2016 2 13 0 5 0 300 1 1 0 0 0 1
H9
10 0 57431 0.0 0 7049498.0 5346456.0 8307028.0
10 0 57431 300.5 0 5742134.0 5922879.0 8932852.0
99
"""
SINEX = """%=SNX 2.02 XYZ 20:119:43200 XYZ 79:215:00000 20:119:43200 C 00009 2 X V
+SOLUTION/EPOCHS
 7090  A    1 C 83:011:00000 15:001:00000 99:007:13417
 7090  A    2 C 15:001:00000 00:000:00000 16:007:13417
-SOLUTION/EPOCHS
+SOLUTION/ESTIMATE
 1 STAX 7090 A 1 10:001:00000 m 2 6378100.0 0.001
 2 STAY 7090 A 1 10:001:00000 m 2 0.0 0.001
 3 STAZ 7090 A 1 10:001:00000 m 2 0.0 0.001
 4 STAX 7090 A 2 10:001:00000 m 2 0.6378137E+07 0.001
 5 STAY 7090 A 2 10:001:00000 m 2 0.0 0.001
 6 STAZ 7090 A 2 10:001:00000 m 2 0.0 0.001
 7 VELX 7090 A 2 10:001:00000 m/y 2 0.1 0.001
 8 VELY 7090 A 2 10:001:00000 m/y 2 0.0 0.001
 9 VELZ 7090 A 2 10:001:00000 m/y 2 0.0 0.001
-SOLUTION/ESTIMATE
+SITE/ECCENTRICITY
 7090  A    1 L 05:001:00000 14:079:86399 XYZ   1.0000   0.0000   0.0000        70900513
 7090  A    1 L 14:080:00000 00:000:00000 UNE   3.0000-200.0000  50.0000        70900513
-SITE/ECCENTRICITY
%ENDSNX
"""
MIDNIGHT = gj.frames.gps_seconds("2016-02-14T00:00:00Z")


def saved(tmp_path, text, name="file", encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize(
    ("text", "encoding"),
    [(CRD, "utf-8"), (CRD.upper().replace("\n", "\r\n"), "utf-16"), (CRD * 2, "utf-8-sig")],
)
def test_a_pass_over_midnight(tmp_path, text, encoding):
    points = gj.io.read_normal_points(saved(tmp_path, text, encoding=encoding))
    assert (points.satellite, points.stations) == ("lageos2", [7090])
    np.testing.assert_allclose(points.seconds_after(MIDNIGHT), [-99.75, 0.45], rtol=0, atol=1e-9)
    np.testing.assert_allclose(points.range, np.array([0.02, 0.025]) * SPEED_OF_LIGHT, rtol=1e-15)
    np.testing.assert_allclose(points.weather[1], [98502.5, 295.025, 0.3005])
    assert points.is_to_reflectors.all() and (points.wavelength == 532 * 1e-9).all()


def test_corrections_that_a_station_has_made_are_not_made_again(tmp_path):
    points = gj.io.read_normal_points(saved(tmp_path, CRD.replace("0 0 0 0 1 0 2 0", "0 1 1 0 1 0 2 0")))
    given = points.given(gj.io.read_stations(saved(tmp_path, SINEX)))
    assert not given["zenith_delay"].any() and not given["is_to_reflectors"].any()


def test_stations_that_fire_at_once_get_increasing_times(tmp_path):
    points = gj.io.read_normal_points(saved(tmp_path, CRD + CRD.replace("7090", "7825")))
    assert len(points) == 4 and (np.diff(points.seconds_after(MIDNIGHT - 10**6)) > 0).all()


def test_one_of_several_satellites_is_chosen(tmp_path):
    path = saved(tmp_path, CRD + CRD.replace("Lageos2", "lares"))
    assert gj.io.read_normal_points(path, "LARES").satellite == "lares"
    assert describe(path) == {"kind": "CRD", "records": 4, "satellites": "lageos2 lares"}
    for name in (None, "stella"):
        with pytest.raises(InputError, match="are of lageos2, lares"):
            gj.io.read_normal_points(path, name)


def test_a_prediction(tmp_path):
    for text in (CPF, CPF.replace("CPF 2", "CPF 1").replace("544 1", "5441")):
        name, series = gj.io.read_prediction(saved(tmp_path, text))
        assert (name, series.start, list(series.offset)) == ("lageos2", MIDNIGHT - 86400, [0, 300.5])
    assert series.values[1, 2] == 8932852 and describe(tmp_path / "file")["kind"] == "CPF"


def test_a_station_moves_and_has_the_eccentricity_of_its_time(tmp_path):
    stations = gj.io.read_stations(saved(tmp_path, SINEX))
    np.testing.assert_allclose(
        stations.place(7090, gj.frames.gps_seconds("2012-01-01")), [6378101, 0, 0], atol=1e-9
    )
    np.testing.assert_allclose(
        stations.place(7090, gj.frames.gps_seconds("2020-01-01")) - [6378137, 0, 0], [4, 50, -200], atol=1e-3
    )
    assert describe(tmp_path / "file") == {"kind": "SINEX of stations", "coordinates": 1, "eccentricities": 1}
    for code, words in ((7090, "no eccentricity on 2001"), (1234, "no coordinates")):
        with pytest.raises(InputError, match=words):
            stations.place(code, gj.frames.gps_seconds("2001-01-01"))


@pytest.mark.parametrize(
    ("text", "old", "new", "words"),
    [
        (CRD, "h8\nh9\n", "", "ends within a pass"),
        (CRD, "CRD 2", "CRD 3", "versions 1 and 2"),
        (CRD, "1 0 2 0", "1 0 1 0", "not two-way"),
        (CRD, "290.0", "17.0", "line 6: 17 stands for kelvins"),
        (CRD, "0.040000000000", "0,04", "line 7.*decimal point"),
        (
            CRD,
            "0.040000000000 std 2 120.0 94 57.0 na na na 15.6 0 na",
            "0.04",
            "line 7: the record has 3 fields",
        ),
        (CRD, "\n20 ", "\n21 ", "no weather"),
        (CRD, "\n11 ", "\n10 ", "holds no normal points"),
        (CRD, "c0 0 532.000 std la1\n", "", "no record C0"),
        (CRD, "h4 1 2016 2 13", "h4 1 2016 2 30", "no date"),
        (CPF, "99\n", "", "its last record"),
        (CPF, "1 1 0 0 0 1", "1 1 1 0 0 1", "not Earth-fixed"),
        (CPF, "7049498.0 5346456.0 8307028.0", "7049.498 5346.456 8307.028", "line 4: this is no position"),
        (SINEX, " 2 STAY 7090 A 1 10:001:00000 m 2 0.0 0.001\n", "", "lacks a coordinate"),
        (SINEX, "m/y 2 0.1", "mm/y 2 100", "VELX is not in m/y"),
        (SINEX, "14:080:00000", "2014-03-21", "where a date"),
    ],
    ids=range(16),
)
def test_a_fault_is_named(tmp_path, text, old, new, words):
    reader = {CRD: gj.io.read_normal_points, CPF: gj.io.read_prediction, SINEX: gj.io.read_stations}[text]
    with pytest.raises(InputError, match=words):
        reader(saved(tmp_path, text.replace(old, new)))


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ((CRD, SINEX), "no orbit to start from"),
        ((CRD, CPF), "7090 has no coordinates"),
        ((CRD, CPF, SINEX.replace("ECCENTRICITY", "OTHER")), "7090 has no eccentricity"),
        ((CRD, CPF, SINEX), "2 readings are chosen"),
        ((CRD.replace("Lageos2", "other"), CPF.replace("lageos2", "other"), SINEX), "Give --center-of-mass"),
        ((CPF, "some notes"), "is no CRD, CPF or SP3 file"),
    ],
    ids=range(6),
)
def test_the_command_says_what_it_lacks(tmp_path, texts, words):
    files = [saved(tmp_path, text, str(index)) for index, text in enumerate(texts)]
    with pytest.raises(InputError, match=words):
        gj.commands.orbit(*files, out=tmp_path / "out")
