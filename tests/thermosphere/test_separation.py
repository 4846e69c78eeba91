"""The split into drag, solar and thermal pressure."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gracejax import InputError
from gracejax.calibration.response import lagged
from gracejax.thermosphere import SeparationOptions, separate_forces
from gracejax.thermosphere.separation import warmth


def test_exact_data(hill):
    found = separate_forces(hill.acceleration[:, 0], 1e-9, hill.u, hill.sunlit, noon_constraint=True)
    assert found.coefficients["d1"] == pytest.approx(3.4641e-8, abs=1e-13)
    assert found.coefficients["p0"] == pytest.approx(-5e-8, abs=1e-18)
    assert np.abs(found.residual).max() < 1e-18


@pytest.mark.parametrize(("harmonics", "expected"), [(2, 1.0e-10), (15, 1.7e-9), (40, 7.2e-9)])
def test_more_harmonics_of_drag_blur_the_split(hill, harmonics, expected):
    options = SeparationOptions(drag_harmonics=harmonics)
    found = separate_forces(hill.acceleration[:, 0], 1e-9, hill.u, hill.sunlit, options)
    assert found.formal_sigma["c0"] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_errors_hold_for_white_and_colored_noise(hill, memory):
    span = slice(2270)
    thermal, used = warmth(hill.sunlit, 10, 600)[span], np.arange(2270) % 400 > 30
    truth = np.c_[1e-8 * np.cos(hill.u[span]), hill.acceleration[span, 2], 3e-9 * thermal]
    noise = lfilter([1e-9], [1, -memory], np.random.default_rng(0).normal(size=(100, 2270)))
    fits = [
        separate_forces(
            truth.sum(axis=1) + row, 1e-9, hill.u[span], hill.sunlit[span], used=used, thermal=thermal
        )
        for row in noise
    ]
    error, stated = np.array([(fit.forces - truth, fit.sigma) for fit in fits]).swapaxes(0, 1) ** 2
    assert np.sqrt(error.mean(axis=(0, 1)) / stated.mean(axis=(0, 1))) == pytest.approx(1, abs=0.25)


def test_the_thermal_lag(hill):
    assert warmth(hill.sunlit, 10, 600) == pytest.approx(np.asarray(lagged(hill.sunlit, 600.0, 10)), abs=1e-4)


def test_the_split_is_refused_in_full_sun(hill):
    with pytest.raises(InputError, match="full Sun"):
        separate_forces(hill.acceleration[:, 0], 1e-9, hill.u, np.ones(8640))
