"""Least-squares spectra and wavelets, against SciPy, direct fits and simulated noise."""

import numpy as np
import pytest
from scipy.signal import lombscargle

from gracejax import InputError
from gracejax.signal import least_squares_spectrum, least_squares_wavelet, significant_peaks

RANDOM = np.random.default_rng(0)
TIME = np.sort(RANDOM.choice(np.r_[:400, 600:1000], 200, replace=False)) * 1.0
SIGMA, NOISE = RANDOM.uniform(0.5, 3, 200), RANDOM.normal(size=(4000, 200))
LINE, FREQUENCY = np.vander(TIME, 2), np.arange(0.002, 0.1, 0.0002)


def test_against_the_generalized_periodogram():
    values = np.sin(0.2 * TIME) + SIGMA * NOISE[0] + 5
    expected = lombscargle(
        TIME, values, 2 * np.pi * FREQUENCY, normalize=True, weights=SIGMA**-2, floating_mean=True
    )
    assert least_squares_spectrum(TIME, values, FREQUENCY, variance=SIGMA**2).share == pytest.approx(
        expected, abs=1e-10
    )


def test_a_covariance_band_against_a_direct_fit():
    band = np.c_[SIGMA**2 + 1, np.full(200, 0.4)]
    weight = np.linalg.inv(np.diag(band[:, 0]) + 0.4 * (np.eye(200, k=1) + np.eye(200, k=-1)))

    def left(design):
        residual = NOISE[0] - design @ np.linalg.solve(
            design.T @ weight @ design, design.T @ weight @ NOISE[0]
        )
        return residual @ weight @ residual

    expected = 1 - left(np.c_[LINE, np.cos(0.01 * TIME), np.sin(0.01 * TIME)]) / left(LINE)
    found = least_squares_spectrum(TIME, NOISE[0], [0.005 / np.pi], variance=band, known=LINE)
    assert found.share[0] == pytest.approx(expected)


def test_false_alarms():
    single = [
        least_squares_spectrum(TIME, SIGMA * row, [0.03], variance=SIGMA**2, known=LINE) for row in NOISE
    ]
    assert single[0].threshold == pytest.approx(0.045905, abs=5e-7)
    assert np.mean([each.share[0] > each.threshold for each in single]) == pytest.approx(0.01, abs=0.004)
    scans = [least_squares_spectrum(TIME, row, FREQUENCY[:120], alpha=0.1) for row in NOISE[:400]]
    assert 0.04 < np.mean([each.share.max() > each.scan_threshold for each in scans]) < 0.12


def test_peaks_are_taken_out_in_turn():
    values = (
        20 * np.cos(2 * np.pi * 0.01234 * TIME) + np.sin(2 * np.pi * 0.0567 * TIME) + 0.3 * SIGMA * NOISE[1]
    )
    frequency, amplitude = significant_peaks(
        TIME, values + 0.1 * TIME, FREQUENCY, variance=SIGMA**2, known=LINE
    )
    assert frequency == pytest.approx([0.01234, 0.0567], abs=5e-5) and amplitude == pytest.approx(
        [20, 1], abs=0.1
    )


def test_a_wavelet_finds_a_burst_and_keeps_its_false_alarm_rate():
    time = np.r_[:4000, 4600:12000] * 1.0
    noise, centers = np.random.default_rng(1).normal(size=len(time)), np.arange(0, 12000, 100)
    burst = 3 * np.sin(2 * np.pi * 0.05 * time) * (np.abs(time - 2000) < 150)
    found = least_squares_wavelet(time, noise + burst, [0.05, 0.1, 0.2, 0.3], centers, alpha=0.05, draws=200)
    assert found.significant[0, 19:22].all() and found.amplitude[0, 20] == pytest.approx(3, rel=0.2)
    assert found.significant[:, 47:].mean() == pytest.approx(0.05, abs=0.03)
    assert (found.threshold[:, 42:45] == 1).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": NOISE[0, :5]}, "differ in length"),
        ({"values": NOISE[0] * np.nan}, "not finite"),
        ({"variance": 0 * SIGMA}, "positive definite"),
        ({"frequency": [0.0]}, "positive frequencies"),
        ({"time": TIME[:4], "values": NOISE[0, :4]}, "too few"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        least_squares_spectrum(**{"time": TIME, "values": NOISE[0], "frequency": FREQUENCY} | change)
