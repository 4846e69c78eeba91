import numpy as np
import pytest
import scipy.signal

from gracejax.errors import InputError
from gracejax.signal import TimeSeries
from gracejax.signal.gapped_spectra import logarithmic_spectrum, welch_spectrum
from gracejax.signal.spectra import logarithmic

WHITE = 7.07e-10 * np.random.default_rng(0).normal(size=100_000)  # 1e-9 per root hertz at 1 s
TIME = np.arange(len(WHITE), dtype=float)


def test_welch_agrees_with_scipy():
    frequency, asd = welch_spectrum(TimeSeries(0, TIME, WHITE), 1000)
    expected, power = scipy.signal.welch(WHITE, nperseg=1000)
    np.testing.assert_allclose(frequency, expected[2:-1])
    np.testing.assert_allclose(asd**2, power[2:-1], rtol=1e-9)


def test_logarithmic_estimate_of_white_noise_with_a_line():
    frequency, asd = logarithmic(WHITE + 1e-6 + 1e-9 * np.sin(2 * np.pi * 0.3 * TIME), 1.0)
    np.testing.assert_allclose(asd[(frequency > 0.02) & (frequency < 0.2)], 1e-9, rtol=0.2)
    assert np.mean(asd[frequency < 0.2] ** 2) == pytest.approx(1e-18, rel=0.15, abs=0)
    assert frequency[asd.argmax()] == pytest.approx(0.3, rel=0.03)


@pytest.mark.parametrize("estimate", [welch_spectrum, logarithmic_spectrum])
def test_a_steep_spectrum_with_a_step_in_a_gap(estimate):
    steep = np.cumsum(np.cumsum(np.cumsum(WHITE))) + 1e3 * (TIME > 70_000)
    frequency, asd = estimate(TimeSeries(0, TIME, steep)[np.abs(TIME - 70_000) > 5], differences=3)
    white = asd * (2 * np.sin(np.pi * frequency)) ** 3
    assert np.sqrt(np.mean(white[frequency > 0.01] ** 2)) == pytest.approx(1e-9, rel=0.03, abs=0)


def test_short_data_are_refused():
    with pytest.raises(InputError, match="too few"):
        welch_spectrum(TimeSeries(0, TIME[:9], WHITE[:9]))
    with pytest.raises(InputError, match="Give 8 to 99 s"):
        welch_spectrum(TimeSeries(0, TIME[:99], WHITE[:99]), 500)
