"""The weighted 1 Hz product, against reference values and dense matrices."""

import numpy as np
import pytest

from gracejax import InputError
from gracejax.signal import TimeSeries
from gracejax.thermosphere import WeightingOptions, weight_readings
from gracejax.thermosphere.weighting import colored_covariance, excess_variance, gaussian_width


def white(seconds, seed=0, step=0.1):
    return TimeSeries(
        0, step * np.arange(10 * seconds), np.random.default_rng(seed).normal(size=(10 * seconds, 3))
    )


def test_the_gaussian():
    assert gaussian_width(0.035) == pytest.approx(3.78586, abs=5e-6)
    series = white(200)
    even = np.tile((-1.0) ** np.arange(2000)[:, None] * np.sqrt(0.9), 3)  # every block has unit variance
    band = weight_readings(TimeSeries(0, series.offset, even)).covariance[100] / excess_variance(
        WeightingOptions(), series.step
    )
    assert band[:, 0] == pytest.approx(0.00745, abs=5e-6) and band[:, 1] / band[:, 0] == pytest.approx(
        0.9827, abs=5e-5
    )


def test_against_dense_matrices():
    """With true time tags, a short gap, and a gap longer than the filter."""
    series = white(300, step=0.09997)
    series = series[np.r_[:500, 560:1500, 2300:3000]]
    series.values[700:760] *= 30
    options = WeightingOptions(variance_floor=1e-6)
    found = weight_readings(series, options)
    blocks = series.values[:, 1].reshape(-1, 10)
    variance = np.repeat(blocks.var(axis=1, ddof=1), 10)
    distance = (series.offset - found.values.offset[:, None]) / gaussian_width(0.035)
    weights = np.exp(-(distance**2) / 2) * (np.abs(distance) <= 4) / variance
    weights /= weights.sum(axis=1, keepdims=True)
    dense, seconds = weights * variance @ weights.T, found.values.offset.astype(int)
    by_second = np.zeros((400, 400))
    by_second[np.ix_(seconds, seconds)] = dense * excess_variance(options, series.step)
    assert found.values.values[:, 1] == pytest.approx(weights @ series.values[:, 1], abs=1e-12)
    assert found.covariance[:, 1] == pytest.approx(
        by_second[seconds[:, None], seconds[:, None] + np.arange(31)], abs=1e-12
    )
    assert not np.isin(np.arange(152, 228), seconds).any() and np.isin(np.arange(2, 48), seconds).all()


def test_spikes_are_suppressed():
    series, centers = white(40000), np.arange(20, 39990, 40)
    plain = weight_readings(series)
    for k in range(5):
        series.values[10 * centers + k] += 1000
    weighted, gaussian = weight_readings(series), np.exp(-((np.arange(-151, 152) / 37.8586) ** 2) / 2)
    assert gaussian @ series.values[49:352, 0] / gaussian.sum() == pytest.approx(52, abs=1)
    assert weighted.values.values[np.isin(weighted.values.offset, centers)].std() == pytest.approx(
        0.10, abs=0.01
    )
    assert plain.values.values.std() == pytest.approx(0.09, abs=0.01)


@pytest.mark.parametrize(
    "given",
    [{}, {"block": 3}, {"block": 30}, {"variance_floor": 1}, {"variance_floor": 0.01}, {"cutoff": 0.1}],
)
def test_the_sigmas_are_the_scatter_of_the_values(given):
    found = weight_readings(white(40000), WeightingOptions(**given))
    values = found.values.values
    assert np.std(values / np.sqrt(found.variance)) == pytest.approx(1, abs=0.04)
    assert np.mean(values[3:] * values[:-3]) == pytest.approx(found.covariance[..., 3].mean(), rel=0.08)


def test_the_colored_part():
    slow = colored_covariance(0.035, 31)
    expected = 1e-20 * 0.005 * (np.log(86400 * 0.035 / np.sqrt(np.log(2))) - np.euler_gamma / 2)
    assert slow[0, 0] == pytest.approx(expected, rel=1e-3, abs=0) and (np.diff(slow) < 0).all()


def test_constant_readings_and_bad_ones():
    series = white(100)
    constant = weight_readings(TimeSeries(0, series.offset, np.full((1000, 3), 1e-6)))
    assert (constant.values.values == 1e-6).all() and (constant.variance > 0).all()
    with pytest.raises(InputError, match="Give 10 Hz data"):
        weight_readings(series[::10])
    with pytest.raises(InputError, match="increasing"):
        weight_readings(series[::-1])
    with pytest.raises(InputError, match="finite"):
        weight_readings(TimeSeries(0, series.offset, series.values * np.nan))
