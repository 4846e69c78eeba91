"""From the quaternions of each star camera head to the attitude of the SRF (Frommknecht 2008)."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from gracejax.data.constants import DAY
from gracejax.preprocessing.clocks import Clock
from gracejax.preprocessing.resampling import same_sign
from gracejax.sensors.star_heads import merge_heads, merged_turn
from gracejax.signal import TimeSeries
from gracejax.signal.repair import excursions

_SECONDS = np.arange(0.0, DAY)
_OUTLIER = 10 * np.array([60e-6, 60e-6, 480e-6])  # rad about the head's axes: ten sigmas near blinding
_LONGEST_GAP = 2.0  # s, besides the head's own sampling
_LEAST_SAMPLES = 24
_WINDOW = 240  # samples that give a head's noise, to 5 %
_LEAST_NOISE = 1e-6  # rad
_merge_heads, _merged_turn = jax.jit(merge_heads), jax.jit(merged_turn)


class Attitudes(NamedTuple):
    attitude: TimeSeries
    """The merged quaternions, at each second of the day at which a head saw the stars."""
    heads: Int[np.ndarray, " epoch"]
    """Bit n - 1 is set where head n took part."""
    outliers: int


def _without_outliers(series: TimeSeries) -> TimeSeries:
    """The series without the samples that leave the steady turn of their neighbors. This also works in a yaw turn."""
    parts = [series[:0]]
    for piece in series.pieces(60.0):
        if len(piece) >= _LEAST_SAMPLES:
            # The steady turn is taken in inertial axes, where a wild sample spoils only its own two steps.
            heads = Rotation.from_quat(piece.values, scalar_first=True)
            strayed = excursions(piece.offset, (heads[1:] * heads[:-1].inv()).as_rotvec())
            piece = piece[(np.abs(heads.inv().apply(strayed)) < _OUTLIER).all(axis=1)]
        parts.append(piece)
    return TimeSeries.merge(parts, series.start)


def _each_second(series: TimeSeries) -> tuple[np.ndarray, np.ndarray]:
    """The mean over each second of the lines between the samples, a low-pass that uses all of a 2 Hz head."""
    series = TimeSeries(series.start, series.offset, same_sign(series.values))
    (early, before), (now, valid), (late, after) = (
        series.interpolate(_SECONDS + shift, 2, _LONGEST_GAP) for shift in (-0.5, 0, 0.5)
    )
    mean = np.where((before & after)[:, None], early + 2 * now + late, now)
    mean[~valid] = [1, 0, 0, 0]
    return mean / np.linalg.norm(mean, axis=1, keepdims=True), valid


def _noise_density(series: TimeSeries) -> Float[np.ndarray, " second"]:
    """A head's variance across its boresight times its sampling interval, in rad^2 s, at each second of the day.

    It comes from the third differences of the head's own samples, which the satellite's motion hardly enters.
    """
    steady = np.abs(np.diff(series.offset) - series.step) < series.step / 10
    whole = np.convolve(steady, np.ones(3), "valid") == 3 if len(steady) >= 3 else steady[:0]
    if not whole.any():
        return np.full(len(_SECONDS), _OUTLIER[0] ** 2)
    heads = Rotation.from_quat(series.values, scalar_first=True)
    third = np.diff((heads[:-1].inv() * heads[1:]).as_rotvec()[:, :2], 2, axis=0)[whole]
    variance = uniform_filter1d(np.mean(third**2, axis=1) / 20, _WINDOW) + _LEAST_NOISE**2
    return series.step * np.interp(_SECONDS, series.offset[1:-2][whole], variance)


def _agreeing(
    values: Float[np.ndarray, "second head 4"],
    valid: Bool[np.ndarray, "second head"],
    mountings: Float[np.ndarray, "head 4"],
) -> Float[np.ndarray, "head 4"]:
    """The mountings with which the heads agree on average, and with which all together give the same attitude.

    Otherwise each change of their weights would move the attitude by a part of their misalignment.
    """
    mounted, count = Rotation.from_quat(mountings, scalar_first=True), len(mountings)
    laplacian, sums = np.zeros((count, count)), np.zeros((count, 3))
    for first, second in itertools.combinations(range(count), 2):
        if (both := valid[:, first] & valid[:, second]).any():
            one, other = (
                Rotation.from_quat(values[both, i], scalar_first=True) * mounted[i] for i in (first, second)
            )
            signs = np.eye(count)[first] - np.eye(count)[second]
            laplacian += both.sum() * np.outer(signs, signs)
            sums += np.outer(signs, (other.inv() * one).as_rotvec().sum(axis=0))
    turns = np.linalg.lstsq(laplacian, sums)[0]
    turns = turns - np.asarray(_merged_turn(turns, mountings))
    return (mounted * Rotation.from_rotvec(-turns)).as_quat(scalar_first=True)


def process_star_camera(
    heads: Mapping[int, TimeSeries], mountings: Mapping[int, Float[np.ndarray, "4"]], clock: Clock
) -> Attitudes:
    """Merge the heads' quaternions, which are tagged in on-board time. Both mappings go by the number of the head.

    Each head is weighted by the noise that it shows at the time, which rises as the Sun or the Moon comes near.
    """
    columns, outliers = [], 0
    for series in heads.values():
        tagged = TimeSeries(series.start, clock.gps_time(series.offset), series.values)
        clean = _without_outliers(tagged[np.abs(np.linalg.norm(series.values, axis=1) - 1) < 0.01])
        outliers += len(series) - len(clean)
        columns.append((*_each_second(clean), _noise_density(clean)))
    values, valid, density = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
    mounted = np.array([mountings[head] / np.linalg.norm(mountings[head]) for head in heads])
    merged, seen = (
        np.asarray(_merge_heads(values, valid, _agreeing(values, valid, mounted), variance=density)),
        valid.any(axis=1),
    )
    attitude = TimeSeries(series.start, _SECONDS[seen], same_sign(merged[seen]))
    return Attitudes(attitude, valid[seen] @ (1 << np.array(list(heads)) - 1), outliers)
