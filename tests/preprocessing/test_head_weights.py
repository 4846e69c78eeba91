"""Heads whose noise changes in time, merged. SciPy's rotations give the truth."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gracejax.preprocessing.clocks import Clock
from gracejax.preprocessing.star_camera_chain import process_star_camera
from gracejax.sensors import StarHeads
from gracejax.signal import TimeSeries

TIME = np.arange(0, 20_000, 0.5)
MOUNTINGS = StarHeads.nominal(2).mountings


def errors(pair, second_sigma, misalignment=0.0, second_stride=1):
    """The merged attitude's error about x, which both heads see across their boresights, and its times."""
    random, body, heads = np.random.default_rng(0), pair.attitudes(TIME)[0], {}
    for number, (sigma, turn) in enumerate(((30e-6, misalignment), (second_sigma, -misalignment)), 1):
        noise = Rotation.from_rotvec(
            np.reshape(sigma, (-1, 1)) * random.normal(size=(len(TIME), 3)) * [1, 1, 8]
        )
        head = (
            body
            * Rotation.from_rotvec([turn, 0, 0])
            * Rotation.from_quat(MOUNTINGS[number - 1], scalar_first=True).inv()
        )
        heads[number] = TimeSeries(pair.start, TIME, (head * noise).as_quat(scalar_first=True))
    heads[2] = heads[2][::second_stride]
    merged = process_star_camera(heads, dict(enumerate(MOUNTINGS, 1)), Clock(None, None)).attitude
    found = Rotation.from_quat(merged.values, scalar_first=True)
    return (pair.attitudes(merged.offset)[0].inv() * found).as_rotvec()[:, 0], merged.offset


def test_a_head_counts_less_while_it_is_noisy_and_its_misalignment_does_not_show(pair):
    error, time = errors(pair, np.where(TIME // 5000 % 2, 90e-6, 30e-6), misalignment=2e-4)
    # The mean over a second leaves 3/8 of a sample's variance. Equal weights would give 47 and not 28 urad.
    for noisy, expected in ((0, 30e-6 / np.sqrt(2)), (1, 30e-6 * np.sqrt(0.9))):
        own = error[time // 5000 % 2 == noisy]
        assert np.sqrt(np.mean(own**2) * 8 / 3) == pytest.approx(expected, rel=0.05)


def test_a_slow_head_counts_by_its_samples(pair):
    error, _ = errors(pair, 30e-6, second_stride=10)
    slow = error[: len(error) // 50 * 50].reshape(-1, 50).mean(axis=1)
    assert slow.std() == pytest.approx(30e-6 / np.sqrt(110), rel=0.1)
