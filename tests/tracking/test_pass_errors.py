"""The sigmas of an orbit whose residuals are alike within each pass, against the scatter of many fits."""

from types import SimpleNamespace

import numpy as np
import pytest

from gracejax.recovery.single_orbit import passes_of, sigma_factor


def test_a_pass_ends_with_its_station_or_a_pause():
    time = np.array([0.0, 60, 120, 180, 9000, 9100])
    passes = passes_of(time, SimpleNamespace(station=np.array([7090, 7941, 7090, 7941, 7090, 7090])))
    assert passes.tolist() == [1, 3, 1, 3, 2, 2]


@pytest.mark.parametrize("pass_error, formal", [(0.0, (0.9, 1.1)), (5.0, (2, 4))])
def test_widened_sigmas_are_the_true_errors(pass_error, formal):
    """Twenty passes of fifteen points in an orbit of 3.75 hours. Each has an offset and a slope of its own."""
    random = np.random.default_rng(0)
    passes = np.repeat(np.arange(20), 15)
    within = np.tile(np.linspace(-1, 1, 15), 20)
    time = 12_000 * passes + 900 * within
    angle, day = 2 * np.pi * time / 13_500, time / time.max()
    design = np.c_[within, within * day, within * day**2, np.cos(angle), np.sin(angle), day * np.cos(angle)]
    root = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    plain, widened = [], []
    for _ in range(300):
        offset, slope = pass_error * random.normal(size=(2, 20))[:, passes]
        readings = offset + slope * within / within.std() + random.normal(size=300)
        error, (squares,), *_ = np.linalg.lstsq(design, readings)
        plain.append(error / root / np.sqrt(squares / 294))
        widened.append(plain[-1] / sigma_factor(time, readings - design @ error, passes, 6))
    assert formal[0] < np.std(plain) < formal[1]
    assert np.std(widened) == pytest.approx(1, abs=0.1)
