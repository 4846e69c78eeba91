"""AOD1B's data sets and air tides, atlases at full speed, and Earth orientation."""

import re
from pathlib import Path

import astropy_iers_data
import equinox as eqx
import numpy as np
import pytest
from provider_files import aod1b_day, aod1b_tide, put

import gracejax as gj
from gracejax import DataWarning, InputError
from gracejax.commands.background import load_background
from gracejax.frames import IERS2010, environment_at, gps_seconds
from gracejax.io.models.aod1b_tides import WAVES
from gracejax.settings.background import BackgroundOptions


def background(**settings):
    return load_background(BackgroundOptions(reference_degree=2, **settings), 0)


def coefficients_at(tides, date, hours):
    """At hours of UTC."""
    earth = environment_at(f"{date}T00:00:00Z", 3600.0 * np.asarray(hours))
    phase = earth.doodson @ tides.multipliers.T
    return np.einsum("kew,wk...->e...", np.stack([np.cos(phase), np.sin(phase)]), tides.coefficients)


def test_the_s2_air_tide_is_the_file_evaluated_at_twice_the_time_of_day(data):
    path, hours = data("tides/AOD1B_ATM_S2_06_degree6.asc"), np.arange(0, 12, 1.5)
    rows = np.array(re.findall(r"^ +(\d) +(\d) +(\S+) +(\S+)$", path.read_text(), re.MULTILINE), float)
    (n, m), (cosine, sine) = rows[:28, :2].T.astype(int), rows[:, 2:].reshape(2, 28, 2) * (rows[:28, :1] > 1)
    with pytest.warns(DataWarning, match="lack P1, S1"):
        tides = background(atmospheric_tides=path).forces["atmospheric_tide"]
    angle = np.radians(30 * hours)[:, None, None]
    expected = cosine.T * np.cos(angle) + sine.T * np.sin(angle)
    np.testing.assert_allclose(coefficients_at(tides, "2016-02-14", hours)[..., n, m], expected, atol=2e-14)
    # TiME22 (Sulzbach et al. 2022) is an independent analysis, whose phases need no correction.
    time22 = np.array([[3.209e-11, -6.683e-11], [-6.758e-11, -2.972e-11]])
    assert np.linalg.norm(tides.coefficients[0, :, :, 2, 2] - time22) < 0.04 * np.linalg.norm(time22)


def test_each_air_tide_has_its_classical_argument(tmp_path):
    """Schureman's arguments, from the hour angle T of the mean Sun and mean longitudes, in degrees."""
    days = (gps_seconds("2016-02-14T05:00:00") - 17) / 86400
    t, s, h = 180 + 15 * 5, 218.3165 + 13.17639648 * days, 280.4665 + 0.98564736 * days
    p, ps = 83.3532 + 0.11140353 * days, 282.9373 + 0.00004708 * days
    classical = {
        "P1": t - h + 90, "S1": t, "K1": t + h - 90, "N2": 2 * t - 3 * s + 2 * h + p,
        "M2": 2 * t - 2 * s + 2 * h, "L2": 2 * t - s + 2 * h - p + 180, "T2": 2 * t - h + ps, "S2": 2 * t,
        "R2": 2 * t + h - ps + 180, "T3": 3 * t - h + 180, "S3": 3 * t + 180, "R3": 3 * t + h + 180,
    }  # fmt: skip
    # He lists no T3, S3 and R3; they count from midnight at Greenwich.
    for order, wave in enumerate(WAVES):
        fields = np.zeros((2, 2, 13, 13))
        fields[..., 12, order + 1] = np.eye(2)
        put(tmp_path / f"AOD1B_ATM_{wave}_06.asc.gz", aod1b_tide(wave, fields))
    put(tmp_path / "AOD1B_OCN_S1_06.asc", "not read")
    found = coefficients_at(
        background(atmospheric_tides=tmp_path).forces["atmospheric_tide"], "2016-02-14", [5]
    )
    angle = np.radians([classical[wave] for wave in WAVES])
    np.testing.assert_allclose(found[0, :, 12, 1:], [np.cos(angle), np.sin(angle)], atol=2e-3)


def test_air_tides_that_cannot_be_used_are_refused(tmp_path):
    fields = np.zeros((2, 2, 3, 3))
    with pytest.raises(InputError, match="holds neither"):
        background(atmospheric_tides=tmp_path)
    for text, cause in (
        (aod1b_tide("S2", fields, "OCN"), "type OCN"),
        (aod1b_tide("K2", fields), "holds K2"),
        (aod1b_tide("S2", fields).replace("sin", "cos"), "type sin"),
    ):
        with pytest.raises(InputError, match=cause):
            gj.io.read_aod1b_tides(put(tmp_path / "tide", text))
    for folder in "ab":
        put(tmp_path / folder / "AOD1B_ATM_S2_06.asc", aod1b_tide("S2", fields))
    with pytest.raises(InputError, match=r"a.AOD1B.* and .*b.AOD1B.* one wave"):
        background(atmospheric_tides=tmp_path)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("DATA SET 03", "DATA SE 03"),
        ("DATA SET 07", "DATASET 07"),
        ("DATA SET 01", "# 01"),
        ("03:00:00 OF TYPE glo", "03:00:00 OF TYPE gl0"),
        ("03:00:00 OF TYPE glo", "00:00:00 OF TYPE glo"),
        ("03:00:00 OF TYPE glo", "3 o'clock OF TYPE glo"),
        ("03:00:00 OF TYPE glo", "33:00:00 OF TYPE glo"),
    ],
)
def test_no_data_set_of_aod1b_is_skipped_for_a_spoiled_title(tmp_path, right, wrong):
    text = aod1b_day(gps_seconds("2010-01-01") + np.array([0, 10800]), np.ones((2, 2, 3, 3)))
    assert len(gj.io.read_aod1b(put(tmp_path / "day", text)).gps_time) == 2
    with pytest.raises(InputError, match=r"day, line \d+"):
        gj.io.read_aod1b(put(tmp_path / "day", text.replace(right, wrong)))


@pytest.mark.slow
def test_tides_along_a_dense_orbit_are_those_of_single_epochs():
    """Steps of 5 s are summed piece by piece, and longer ones directly."""
    random, degree = np.random.default_rng(0), np.arange(65)[:, None]
    size = 6e-10 * (2 / np.maximum(degree, 2)) ** 1.5 * (degree >= 2) * np.tri(65)
    lines = np.array([[1.0, -1, 0, 0, 0, 0], [2, 0, 0, 0, 0, 0], [2, -1, 0, 1, 0, 0]])
    tides = gj.forces.OceanTides(
        size * random.normal(size=(2, 2, 2, 65, 65)), lines, random.uniform(size=(3, 2))
    )
    acceleration = eqx.filter_jit(
        lambda position, earth: tides.acceleration(gj.forces.State(position, position, earth))
    )
    for step, tolerance in ((5.0, 1e-12), (30.0, 1e-20)):
        time = step * np.arange(1100)
        earth, angle, few = environment_at("2020-01-01", time), 1.12e-3 * time, slice(0, None, 7)
        position = 6.83e6 * np.c_[np.cos(angle), 0.017 * np.sin(angle), np.sin(angle)]
        direct = acceleration(position[few], earth[few])
        assert np.abs(direct).max() > 1e-7
        np.testing.assert_allclose(acceleration(position, earth)[few], direct, rtol=0, atol=tolerance)


@pytest.fixture(scope="module")
def published():
    """Ten days of the IERS's own files around a leap second, and the same rows laid out as EOP 14."""

    def days(path):
        return [
            line for line in Path(path).read_text().splitlines() if re.search(r" 577(49|5[0-8])\.00 ", line)
        ]

    files = {"20": days(astropy_iers_data.IERS_B_FILE), "finals": days(astropy_iers_data.IERS_A_FILE)}
    order = (0, 1, 2, 4, 5, 6, 7, 12, 8, 9, 13, 14, 15, 20, 16, 17)
    files["14"] = ["  ".join(line.replace(".00 ", " ").split()[i] for i in order) for line in files["20"]]
    return {name: "EOP (IERS) TIME SERIES\n\n" + "\n".join(lines) + "\n" for name, lines in files.items()}


@pytest.mark.parametrize(("kind", "tolerance"), [("14", 1e-15), ("20", 1e-15), ("finals", 5e-9)])
def test_each_file_of_earth_orientation_turns_the_earth_alike(published, tmp_path, kind, tolerance):
    path = put(tmp_path / "eop.txt", published[kind])
    span = gps_seconds("2016-12-31"), np.arange(0.0, 2 * 86400, 21600)
    found = background(earth_orientation=path).rotation.orientation(*span).matrix
    np.testing.assert_allclose(found, IERS2010().orientation(*span).matrix, rtol=0, atol=tolerance)
    assert gj.commands.inspect(path)["records"] == 10
    with pytest.raises(InputError, match=r"outside .*eop\.txt.* 2017-01-05"):
        environment_at("2017-02-01", [0], gj.io.read_earth_orientation(path))


def test_the_whole_of_finals_is_read_as_its_columns_say():
    lines = [
        line for line in Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines() if line[58:68].strip()
    ]
    series = gj.io.read_earth_orientation(astropy_iers_data.IERS_A_FILE).series
    columns = [
        [float(line[a:b].strip() or 0) for a, b in ((18, 27), (37, 46), (97, 106), (116, 125))]
        for line in lines
    ]
    expected = np.radians(columns[-len(series.time) :]) / 3600 / [1, 1, 1e3, 1e3]
    np.testing.assert_allclose(series.values[:, [0, 1, 3, 4]], expected, rtol=1e-12)


@pytest.mark.filterwarnings("error::gracejax.DataWarning")
def test_predictions_warn_only_where_they_are_used(published, tmp_path):
    observed, _, predicted = published["finals"].partition("17 1 3")
    rotation = gj.io.read_earth_orientation(
        put(tmp_path / "f", f"{observed}17 1 3{predicted.replace('I', 'P')}")
    )
    environment_at("2016-12-30", [0], rotation)
    with pytest.warns(DataWarning, match="From 2017-01-03 on.* predictions"):
        environment_at("2017-01-03", [0], rotation)


def test_earth_orientation_that_cannot_be_used_is_refused(published, tmp_path):
    lines = published["20"].splitlines(keepends=True)
    for text, cause in (
        ("".join(lines[:5] + lines[6:]), "line 6: the day does not follow"),
        (published["20"][:-40], "line 12: expected the 16 columns"),
        ("Date MJD x y UT1-UTC LOD dPsi dEps\n" + published["14"], "dPsi"),
        (published["finals"].replace(" ", ";"), "separated by"),
        ("MJD x y\n57750 0.1 0.2\n", "no line reads"),
    ):
        with pytest.raises(InputError, match=cause):
            gj.io.read_earth_orientation(put(tmp_path / "eop", text))
    with pytest.raises(InputError, match="no use for --earth-orientation"):
        background(earth_orientation=tmp_path / "eop", background="static")
