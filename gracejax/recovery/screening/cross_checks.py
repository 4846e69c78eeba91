"""The instruments of a pair against each other: pointing, time tags and the two accelerometers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gracejax.arcs.gridded_day import GriddedSatellite, lead_time
from gracejax.data.interpolation import piecewise_linear
from gracejax.recovery.screening.findings import Findings
from gracejax.signal.grid import DAILY
from gracejax.signal.repair import running_median
from gracejax.signal.series import runs

_MISPOINTED, _BACKWARDS = 20.0, 150.0  # degrees; the K-band horn is 13 degrees wide
_SHORTEST_PIECE = 2700 // DAILY.step  # half a revolution
_LATEST = 0.25  # s: up to here, an offset of the time tags acts linearly
_NEGLIGIBLE_OFFSET = 2e-3  # s
_STRETCHED = 3e-4  # of the range: what a shift of one orbit by 10 ms makes
_UNRELATED = 0.5  # of the range
_SIGNIFICANT = 5.0  # standard errors
_SMOOTHING = 12  # epochs over which the changes of the accelerations are compared
_SEARCH = 120.0  # s beyond the time by which one satellite follows the other


def check_pointing(
    pair: Sequence[GriddedSatellite], ranged: Bool[np.ndarray, " epoch"], findings: Findings
) -> None:
    """Refuse a pair whose x axes both point away from the partner, or one that misses it while it is `ranged`."""
    angles, backwards = {}, []
    for own, other in zip(pair, pair[::-1], strict=True):
        if not (known := own.oriented & own.observed & other.observed).any():
            continue
        w, x, y, z = own.attitude.T
        x_axis = np.stack([w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)], axis=1)
        sight = other.orbit[:, :3] - own.orbit[:, :3]
        cosine = np.sum(x_axis * sight, axis=1) / np.linalg.norm(sight, axis=1)
        angle = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        backwards.append(np.median(angle[known]) > _BACKWARDS)
        if (known & ranged).any():
            angles[own.name] = np.median(angle[known & ranged])
    names = " and ".join(each.name for each in pair)
    if backwards == [True, True]:
        raise findings.refusal(
            f"orbits and star cameras {names}",
            "each x axis must point at the partner, but both point away from it",
            "The two orbits, or the two attitudes, are swapped. Give each satellite its own files.",
        )
    for name, angle in angles.items():
        if angle > _MISPOINTED:
            raise findings.refusal(
                f"star camera {name}",
                f"each x axis must point at the partner, but this one misses it by {angle:.0f} degrees",
                f"Check that the orbits and attitudes of {names} are not swapped, and that the quaternions are "
                "scalar first and turn inertial axes into the SRF.",
            )


class _RangeFit(NamedTuple):
    """How the orbits' range departs from the integral of the range rate, over one piece without gaps."""

    offset: float
    """The seconds by which the time tags of the ranging are later than those of the orbits."""
    stretch: float
    """The fraction by which the changes of the orbits' range are larger."""
    is_clear: bool
    """Whether these two explain most of the difference."""
    is_unrelated: bool
    """Whether the two ranges differ by much more than that, and than the orbits' noise."""


def _range_fit(distance: Float[np.ndarray, " epoch"], rate: Float[np.ndarray, " epoch"]) -> _RangeFit:
    integral = DAILY.step * (np.cumsum(rate) - rate / 2)
    line = np.vander(np.linspace(-1, 1, len(rate)), 2)
    series = np.c_[distance - integral, rate, integral]
    difference, *columns = (series - line @ np.linalg.lstsq(line, series)[0]).T
    offset, stretch = np.linalg.lstsq(np.transpose(columns), difference)[0]
    explained = offset * columns[0] + stretch * columns[1]
    rest = np.std(difference - explained)
    noise = np.std(np.diff(difference))
    is_unrelated = rest > max(0.1 * np.std(columns[1]), 10 * noise, 1.0)
    return _RangeFit(offset, stretch, bool(np.std(explained) > 3 * rest), bool(is_unrelated))


def time_tag_offset(
    pair: Sequence[GriddedSatellite],
    range_rate: Float[np.ndarray, " epoch"],
    ranged: Bool[np.ndarray, " epoch"],
    instrument: str,
    findings: Findings,
) -> float | None:
    """The seconds by which the tags of the ranging are later than those of the orbits, if that is significant.

    The day is unusable if the offset is too large to estimate, or if the two contradict each other otherwise.
    """
    first, second = pair
    distance = np.linalg.norm(first.orbit[:, :3] - second.orbit[:, :3], axis=1)
    pieces = []
    for begin, end in runs(ranged & first.observed & second.observed):
        if end - begin >= _SHORTEST_PIECE:
            pieces += np.array_split(np.arange(begin, end), max((end - begin) // (2 * _SHORTEST_PIECE), 1))
    if not (fits := [_range_fit(distance[piece], range_rate[piece]) for piece in pieces]):
        return None
    enough = min(2, len(fits))
    clear = [fit for fit in fits if fit.is_clear]
    late = [fit.offset for fit in clear if abs(fit.offset) > _LATEST and abs(fit.stretch) < 0.01]
    stretched = [fit.stretch for fit in clear if abs(fit.stretch) > _STRETCHED]
    if len(late) >= enough:
        cause = f"its time tags are {np.median(late):+.3g} s from those of the orbits"
        raise findings.unusable(instrument, cause)
    stretch = (
        np.median(stretched) if len(stretched) >= enough else _significant([fit.stretch for fit in fits])
    )
    if _STRETCHED < abs(stretch) < _UNRELATED:
        cause = (
            f"the orbits' range changes by {100 * stretch:+.2g} % more than the measured one, as when the time tags "
            "of one orbit are wrong"
        )
        raise findings.unusable(instrument, cause)
    if abs(stretch) >= _UNRELATED or 2 * sum(fit.is_unrelated for fit in fits) > len(fits):
        raise findings.unusable(
            instrument, "it does not match the orbits, as with a wrong unit, sign or time tag"
        )
    offset = _significant([fit.offset for fit in fits])
    return offset if abs(offset) > _NEGLIGIBLE_OFFSET else None


def _significant(values: Sequence[float]) -> float:
    """The mean of independent estimates; zero unless it stands far above their scatter."""
    if len(values) < 6:
        return 0.0
    mean = float(np.mean(values))
    return mean if abs(mean) > _SIGNIFICANT * np.std(values, ddof=1) / np.sqrt(len(values)) else 0.0


def check_accelerometers(pair: Sequence[GriddedSatellite], findings: Findings) -> None:
    """Compare the accelerometers of an inline pair: the follower meets the air and the shadow that the leader met."""
    first, second = pair
    lead = lead_time(first, second)
    typical = float(np.median(lead))
    own, other = (_changes(each) for each in pair)

    def misfit(shift: float) -> float:
        """The share of the first satellite's changes that those of the second, so much later, leave unexplained."""
        later = piecewise_linear(DAILY.time + lead + shift, DAILY.time, other)
        both = np.isfinite(own).all(axis=1) & np.isfinite(later).all(axis=1)
        if both.sum() < 2 * _SHORTEST_PIECE or not own[both].any():
            return 1.0
        rest = own[both] - later[both] @ np.linalg.lstsq(later[both], own[both])[0]
        return float(np.sum(rest**2) / np.sum(own[both] ** 2))

    expected = misfit(0)
    nearby = min(misfit(-DAILY.step), misfit(DAILY.step))
    if expected < min(nearby, 0.5):
        return
    reach = (2 * abs(typical) + _SEARCH) // DAILY.step
    shifts = np.arange(-reach, reach + 1) * DAILY.step
    misfits = np.array([misfit(shift) for shift in shifts])
    found = typical + shifts[misfits.argmin()]
    # A force that depends on time alone acts on both at once, whatever their distance.
    if misfits.min() >= min(expected / 4, 0.5) or abs(found) < DAILY.step:
        return
    instrument = f"accelerometers {first.name} and {second.name}"
    leader, follower = (each.name for each in (pair if typical > 0 else pair[::-1]))
    if abs(found + typical) <= DAILY.step:
        raise findings.refusal(
            instrument,
            f"{leader} flies {abs(typical):.0f} s ahead, but {follower} feels the same forces first",
            "The two accelerometers, or the two orbits, are swapped: each x axis must point at the partner. Give "
            "each satellite its own files.",
        )
    cause = f"their time tags differ by {abs(found - typical):.0f} s, judged by the forces that both feel"
    raise findings.unusable(instrument, cause)


def _changes(satellite: GriddedSatellite) -> Float[np.ndarray, "epoch 3"]:
    """How much the readings change over a minute, without thruster firings; NaN where they are not known."""
    smooth = running_median(satellite.acceleration, _SMOOTHING - 1)
    smooth[~(satellite.measured & satellite.observed)] = np.nan
    changes = smooth[_SMOOTHING:] - smooth[:-_SMOOTHING]
    # A jump of a bias must not outweigh all the rest.
    greatest = np.nanquantile(np.abs(changes), 0.995, axis=0) if np.isfinite(changes).any() else 0
    return np.pad(
        np.clip(changes, -greatest, greatest), ((_SMOOTHING // 2,) * 2, (0, 0)), constant_values=np.nan
    )
