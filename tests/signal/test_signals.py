import jax
import numpy as np
import pytest
import scipy.interpolate
import scipy.signal

from gracejax.signal import Spline, TimeSeries, colored_noise, stencils
from gracejax.signal.noise import autocovariance


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_splines_match_scipy(degree):
    time, knots = np.linspace(0, 86399, 50), 21600.0 * np.arange(-degree, 5 + degree)
    wanted = scipy.interpolate.BSpline.design_matrix(time, knots, degree).toarray()
    np.testing.assert_allclose(jax.jit(Spline(degree, 21600).__call__)(time), wanted, atol=1e-14)


def test_noise_and_autocovariance_have_the_spectrum_they_are_given():
    def asd(f):  # a Gauss-Markov process of unit variance and 100 s
        return (400 / (1 + (2 * np.pi * 100 * f) ** 2)) ** 0.5

    noise = jax.jit(lambda key: colored_noise(key, asd, 200_000, 1.0))(jax.random.key(0))
    frequency, power = scipy.signal.welch(noise, nperseg=4096)
    assert np.mean((power / asd(frequency) ** 2)[2:-1]) == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(
        jax.jit(lambda: autocovariance(asd, 500, 1.0))(), np.exp(-np.arange(500) / 100), atol=3e-3
    )


def test_band_limited_stencils_hold_over_the_band():
    integral, values = stencils.band_limited(6, 30.0)
    for angle, tolerance in ((0.03, 1e-8), (0.7 * np.pi, 1e-4)):
        samples = np.exp(1j * angle * np.arange(-15, 17))
        assert abs(integral @ samples - (np.exp(1j * angle) - 1) / (1j * angle)) < tolerance
        assert np.abs(values @ samples - np.exp(1j * angle * np.arange(6) / 6)).max() < tolerance


def test_series_merge_overlaps_and_never_interpolate_across_gaps():
    early, late = np.arange(0.0, 400, 10), np.r_[np.arange(0.0, 200, 10), np.arange(300.0, 500, 10)]
    series = TimeSeries.merge(
        [TimeSeries(1300, late, np.sin((late + 300) / 90)), TimeSeries(1000, early, np.sin(early / 90))], 1000
    )
    grid = np.arange(0.0, 900, 5)
    values, valid = series.interpolate(grid)
    np.testing.assert_array_equal(valid, (grid <= 490) | ((grid >= 600) & (grid <= 790)))
    np.testing.assert_allclose(values[valid], np.sin(grid[valid] / 90), atol=1e-9)
