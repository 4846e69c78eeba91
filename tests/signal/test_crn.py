import numpy as np
import pytest

from gracejax.errors import InputError
from gracejax.signal import TimeSeries
from gracejax.signal.crn import crn_taps, decimated, kaiser_taps, with_quadratic_fit

MILLIHERTZ = np.array([0, 0.177, 1, 5, 10, 20, 50, 100])


def gain(taps, frequency):
    return np.exp(2j * np.pi * np.outer(frequency, 0.1 * (np.arange(len(taps)) - len(taps) // 2))) @ taps


@pytest.mark.parametrize(
    ("taps", "expected"),
    [
        (crn_taps(), [1.10e-11, 8.49e-12, -6.81e-11, -1.41e-9, -1.46e-8, -6.61e-7, -1.13e-3, -0.379]),
        (with_quadratic_fit(crn_taps()), [0, 1e-15, 1.28e-12, 4.26e-10, -9.02e-9, -6.56e-7, -1.13e-3]),
        (crn_taps(0.035, 140.7), [1.12e-7, 8.61e-8, -7.36e-7, -4.80e-5, -7.44e-4, -2.38e-2, -0.866, -1.00]),
    ],
)
def test_gains(taps, expected):
    found = gain(taps[0], 1e-3 * MILLIHERTZ[: len(expected)]).real - 1
    np.testing.assert_allclose(found, expected, rtol=0.01, atol=1e-13)


def test_taps_and_their_noise():
    taps = crn_taps()
    np.testing.assert_allclose(
        taps[[0, 1, 2], [353, 354, 353]], [2.1215867746e-2, 3.452449616e-4, -3.454328991e-3], 1e-9
    )
    np.testing.assert_allclose(np.sqrt(5 * np.sum(taps**2, axis=1)), [0.308, 0.111, 0.0560], rtol=5e-3)
    assert crn_taps(0.035, 140.7)[0, 703] == pytest.approx(7.81786728e-3, rel=1e-8)


def test_kaiser_is_flat_to_rounding():
    assert np.abs(gain(kaiser_taps()[0], np.linspace(0, 0.02, 50)) - 1).max() < 1e-14


@pytest.mark.parametrize("taps", [with_quadratic_fit(crn_taps()), kaiser_taps()])
def test_range_rate_and_acceleration_of_a_sine_with_a_gap(taps):
    time, w = np.r_[3:5000, 5100:9000] / 10, 1.1e-3
    out = decimated(TimeSeries(0, time, 2e5 + 2500 * np.sin(w * time)), taps, 5.0)
    sine, cosine = 2500 * np.sin(w * out.offset), 2500 * np.cos(w * out.offset)
    assert (np.abs(out.values - np.c_[2e5 + sine, w * cosine, -(w**2) * sine]) < [1e-9, 1e-10, 1e-10]).all()
    assert not (out.offset % 5).any() and np.abs(out.offset - 505).min() > 5 + taps.shape[1] / 20 - 0.2


def test_an_even_length_is_refused():
    with pytest.raises(InputError, match="odd"):
        crn_taps(duration=70.0)
