"""Time scales. An instant is whole GPS seconds since 2000-01-01 12:00:00 plus a float offset."""

import datetime
import functools
import math
import re

import astropy_iers_data
import numpy as np
from jaxtyping import Float, Real

from gracejax.data.constants import DAY
from gracejax.errors import InputError

EpochLike = str | int | float | np.integer | datetime.date
J2000 = datetime.datetime(2000, 1, 1, 12)
J2000_MJD = 51544.5
J2000_JULIAN_DATE = 2451545.0
TAI_MINUS_GPS = 19
TT_MINUS_GPS = 51.184
_MONTH = re.compile(r"(\d{4})-(\d\d?)")
_LEAP_SECOND = re.compile(r"(?<=\d\d:\d\d:)60")


def split_epoch(epoch: EpochLike) -> tuple[int, float]:
    """Whole GPS seconds and the fraction left over."""
    if isinstance(epoch, int | float | np.integer):
        _refuse_other_count(epoch)
        return int(epoch // 1), float(epoch % 1)
    if isinstance(epoch, str) and _LEAP_SECOND.search(epoch):
        return _leap_second(epoch)
    moment = _parse(epoch) if isinstance(epoch, str) else epoch
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    elapsed = moment.replace(tzinfo=None) - J2000
    whole = elapsed.days * DAY + elapsed.seconds
    if (zone := moment.utcoffset()) is not None:
        utc = whole - int(zone.total_seconds())
        whole = int(utc_to_gps(utc))
    return whole, elapsed.microseconds * 1e-6


def _refuse_other_count(number: int | float | np.integer) -> None:
    """Refuse a number that is a date in another count. As GPS seconds, each would fall in the year 2000."""
    if isinstance(number, bool) or not math.isfinite(number):
        raise InputError(f'{number} is no epoch. Give a date such as "2016-02-14", or GPS seconds.')
    is_digits = number % 1 == 0 and re.fullmatch(
        r"(19[89]|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", str(int(number))
    )
    for applies, count, remedy in (
        (1980 <= number < 2100, "a year", 'a date such as "2016-02-14"'),
        (44244 <= number < 80000, "an MJD", f'"MJD {number}"'),
        (2444244 <= number < 2480000, "a Julian date", f'"MJD {number - 2400000.5}"'),
        (is_digits, "a date", f'"{int(number)}" in quotes'),
    ):
        if applies:
            raise InputError(
                f"The epoch {number} looks like {count}, but a number is GPS seconds since 2000-01-01 12:00:00. "
                f"Write {remedy}."
            )


def _leap_second(text: str) -> tuple[int, float]:
    before, fraction = split_epoch(_LEAP_SECOND.sub("59", text))
    if gps_minus_utc(before + 2) == gps_minus_utc(before + 1):
        raise InputError(f"{text!r} is not a date: no leap second fell there. Write seconds below 60.")
    return before + 1, fraction


def gps_seconds(epoch: EpochLike) -> int:
    """An epoch as whole GPS seconds since 2000-01-01 12:00:00.

    Text is an ISO date with an optional time, a month (`2016-02`), a day of the year (`2016-045`) or `MJD 57432`,
    all in GPS time. A time zone such as `Z` marks civil time instead. A number is GPS seconds already.
    """
    return split_epoch(epoch)[0]


def end_of(text: str) -> int:
    """The GPS second at which the month or day that `text` names is over. A time of day is its own end."""
    begin = gps_seconds(text)
    if _MONTH.fullmatch(text.strip()):
        return gps_seconds(iso_time(begin + 31 * DAY)[:7])
    return begin + DAY * (begin == midnight_before(begin) and ":" not in text[8:])


def _parse(text: str) -> datetime.datetime:
    text = text.strip()
    try:
        if match := re.fullmatch(r"(?:MJD\s*)?(\d{5}(?:\.\d*)?)", text, re.IGNORECASE):
            return J2000 + datetime.timedelta(milliseconds=round((float(match[1]) - J2000_MJD) * DAY * 1e3))
        if match := re.fullmatch(r"(\d{4})[-:]?(\d{3})", text):
            moment = datetime.datetime.strptime(f"{match[1]} {match[2]}", "%Y %j")
            if moment.year != int(match[1]):
                raise ValueError(text)
            return moment
        if match := _MONTH.fullmatch(text):
            return datetime.datetime(int(match[1]), int(match[2]), 1)
        padded = re.sub(r"(?<=[-T ])(\d)(?=[-T :]|$)", r"0\1", text)  # as in 2008-1-4
        return datetime.datetime.fromisoformat(padded)
    except ValueError:
        raise InputError(
            f"{text!r} is not a date. Write 2016-02-14, 2016-02-14T06:00:00, 2016-045 or MJD 57432."
        ) from None


def iso_time(seconds: float | np.number) -> str:
    """GPS seconds as ISO text in GPS time, to the nearest second."""
    return (J2000 + datetime.timedelta(seconds=round(float(seconds)))).isoformat()


def midnight_before(seconds: int) -> int:
    """The start of the GPS day that holds this instant."""
    return (seconds + DAY // 2) // DAY * DAY - DAY // 2


@functools.cache
def leap_seconds() -> tuple[Float[np.ndarray, " leap"], Float[np.ndarray, " leap"]]:
    """The MJD on which each value of GPS - UTC took effect, and that value."""
    table = np.loadtxt(astropy_iers_data.IERS_LEAP_SECOND_FILE)
    return table[:, 0], table[:, 4] - TAI_MINUS_GPS


def gps_minus_utc(seconds: Real[np.ndarray, "*epoch"] | float) -> Float[np.ndarray, "*epoch"]:
    """GPS time less UTC in seconds, at the given GPS seconds: the leap seconds since 1980."""
    mjd, difference = leap_seconds()
    index = np.searchsorted((mjd - J2000_MJD) * DAY + difference, seconds, side="right") - 1
    return np.asarray(difference[np.maximum(index, 0)])


def utc_to_gps(utc: Real[np.ndarray, "*epoch"] | float) -> Float[np.ndarray, "*epoch"]:
    """GPS seconds from the seconds since 2000-01-01 12:00:00 that a UTC calendar shows, leap seconds left out."""
    mjd, difference = leap_seconds()
    index = np.searchsorted((mjd - J2000_MJD) * DAY, utc, side="right") - 1
    return np.asarray(utc + difference[np.maximum(index, 0)])


def julian_date(start: int, offset: Float[np.ndarray, " epoch"]) -> tuple[float, Float[np.ndarray, " epoch"]]:
    """A two-part Julian date; add the time scale's distance from GPS time to `offset`."""
    days, rest = divmod(start, DAY)
    return J2000_JULIAN_DATE + days, (rest + offset) / DAY
