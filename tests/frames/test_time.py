import datetime

import erfa
import numpy as np
import pytest

from gracejax import InputError
from gracejax.frames import IERS2010, EarthRotationAngle, environment_at, gps_seconds, iso_time
from gracejax.frames.time import end_of, gps_minus_utc


@pytest.mark.parametrize(
    "epoch",
    ["2016-02-14", "2016-02-14T00:00:00", "2016-2-14", "2016-2-14 0:00", "2016-045", "MJD 57432", "57432.0",
     "2016-02-13T23:59:43Z", datetime.date(2016, 2, 14), 508680000],
)  # fmt: skip
def test_every_spelling_of_a_date_gives_the_time_tag_of_the_level_1b_files(epoch):
    assert gps_seconds(epoch) == 508680000
    assert iso_time(508680000) == "2016-02-14T00:00:00"


@pytest.mark.parametrize(
    "text", ["14/02/2016", "2016-13-01", "2016-13", "2015-366", "2016-06-30T23:59:60Z", ""]
)
def test_other_text_is_refused(text):
    with pytest.raises(InputError, match="not a date"):
        gps_seconds(text)


def test_a_leap_second_takes_effect_at_midnight_utc():
    midnight = gps_seconds("2017-01-01") + 18
    assert gps_minus_utc(np.array([midnight - 1, midnight])).tolist() == [17, 18]


def test_utc_around_a_leap_second_counts_on_as_in_erfa():
    for day, clock in [
        ((2016, 12, 31), (23, 59, 59)),
        ((2016, 12, 31), (23, 59, 60)),
        ((2017, 1, 1), (0, 0, 0)),
    ]:
        first, second = erfa.utctai(*erfa.dtf2d("UTC", *day, *clock))
        expected = round((first - 2451545 + second) * 86400) - 19
        assert gps_seconds("{}-{:02}-{:02}T{:02}:{:02}:{:02}Z".format(*day, *clock)) == expected
    assert expected == 536500818


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("2008-02", "2008-03-01"),
        ("2008-12", "2009-01-01"),
        ("2008-1-14", "2008-01-15"),
        ("2008-01-14T00:00", "2008-01-14"),
    ],
)
def test_a_month_or_day_counts_whole(text, end):
    assert end_of(text) == gps_seconds(end)


def test_the_rotation_angle_turns_evenly_through_a_leap_second():
    matrix = EarthRotationAngle().orientation(gps_seconds("2015-07-01"), np.arange(0.0, 60, 5)).matrix
    angle = np.unwrap(np.arctan2(matrix[:, 0, 1], matrix[:, 0, 0]))
    np.testing.assert_allclose(np.diff(angle), 5 * 7.292115e-5, rtol=1e-7)


def test_ut1_has_no_jump_at_a_leap_second():
    ut1 = IERS2010().orientation(gps_seconds("2016-12-31"), np.arange(0.0, 2 * 86400, 3600)).ut1_minus_gps
    assert np.abs(np.diff(ut1)).max() < 1e-4


def test_the_rotation_angle_matches_erfa():
    matrix = EarthRotationAngle().orientation(gps_seconds("2008-05-14"), np.array([3600.0])).matrix[0]
    angle = erfa.era00(2454600.5, (3600 - 14) / 86400)
    np.testing.assert_allclose(matrix[0], [np.cos(angle), np.sin(angle), 0], atol=1e-13)


def test_interpolated_series_equal_direct_ones():
    dense, sparse = (
        environment_at("2016-02-14", np.arange(0, 7200, 5)),
        environment_at("2016-02-14", [1235, 6005]),
    )
    np.testing.assert_allclose(dense.rotation[[247, 1201]], sparse.rotation, rtol=0, atol=1e-13)
    np.testing.assert_allclose(dense.bodies["moon"][[247, 1201]], sparse.bodies["moon"], rtol=0, atol=1e-2)


def test_an_epoch_beyond_the_table_gives_the_valid_range():
    with pytest.raises(InputError, match="valid from 1980-01-06 to 20"):
        environment_at("2045-01-01", [0])
