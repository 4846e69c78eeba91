import numpy as np
import pytest
import simulated_water as water

import gracejax as gj
from gracejax.mass import FieldSeries, TrendModel, fit_trend
from gracejax.signal.gauss_markov import variance_of_sums


def test_all_terms_come_back():
    years = np.arange(80) / 12 + 5
    time = years * water.YEAR
    middle = years - years.mean()
    values = 3 - 2 * middle + 5 * np.cos(2 * np.pi * (years - 0.25)) + np.sin(4 * np.pi * years)
    fit = fit_trend(time, values)
    np.testing.assert_allclose(fit[:5], [-2, 0, 5, 365.25 / 4, 1], atol=1e-9)
    assert fit.acceleration is None

    values += 0.3 * middle**2 / 2 + 0.7 * np.sin(2 * np.pi * time / (161 * 86400)) + 4 * (years > 9.02)
    fit = fit_trend(time, values, model=TrendModel(True, True, [9.02 * water.YEAR]))
    np.testing.assert_allclose(
        [fit.trend, fit.acceleration, fit.tidal_alias_amplitude, *fit.steps], [-2, 0.3, 0.7, 4]
    )
    with pytest.raises(gj.InputError, match="ten or more"):
        fit_trend(time[:5], years[:5])
    with pytest.raises(gj.InputError, match="outside the series"):
        fit_trend(time, values, model=TrendModel(steps=[0.0]))
    with pytest.raises(gj.InputError, match="fit fewer terms"):
        fit_trend(time, values, model=TrendModel(steps=[time[9] + 1, time[9] + 2]))


@pytest.mark.parametrize(("months", "correlated"), [(231, 0), (231, 3), (120, 1), (700, 3)])
def test_the_true_terms_lie_within_one_sigma_two_times_in_three(months, correlated):
    random = np.random.default_rng(0)
    kept = random.random(months) > 0.1
    sigma = np.exp(0.4 * random.normal(size=months))
    values = sigma[:, None] * random.normal(size=(months, 1000))
    values += correlated * water.gauss_markov(random, values.shape, 8)
    fit = fit_trend(
        water.monthly_times(months)[kept], values[kept], sigma[kept], TrendModel(acceleration=True)
    )
    assert 0.58 < np.mean(np.abs(fit.trend) < fit.trend_sigma) < 0.78
    assert 0.58 < np.mean(np.abs(fit.acceleration) < fit.acceleration_sigma) < 0.78


def test_the_variance_of_a_gauss_markov_sum_is_that_of_the_dense_covariance():
    time, weights = np.random.default_rng(0).normal(size=(2, 30))
    dense = weights @ np.exp(-np.abs(time[:, None] - time) / 0.7) @ weights
    assert variance_of_sums(time, weights[None], 0.7)[0] == pytest.approx(dense)


@pytest.mark.parametrize("months", [12, 60])
def test_months_are_weighted_by_their_sigmas_and_by_their_departures(months):
    noise, sigma = water.stripes(np.random.default_rng(0), months, 16)
    sigmas = np.array([sigma] * months)
    noise[2] *= 5
    sigmas[2] *= 5
    noise[7] *= 30
    noise[9, 0, 2, 0] += 300 * sigma[0, 2, 0]
    weights = FieldSeries(noise, ["month"] * months, water.monthly_times(months), sigmas).weights
    assert np.flatnonzero(weights.outliers).tolist() == [7, 9]
    np.testing.assert_allclose(weights.noise_factor[[2, 7]], [5, 30], rtol=0.35)
    np.testing.assert_allclose(np.delete(weights.noise_factor, [2, 7, 9]), 1, rtol=0.35)
