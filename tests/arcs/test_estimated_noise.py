import jax
import numpy as np

from gracejax.arcs.estimated_noise import EstimatedSpectrum
from gracejax.estimation.noise import Residuals
from gracejax.recovery.noise import RangeRateNoise
from gracejax.sensors import Accelerometer, KBand
from gracejax.signal.grid import DAILY

TRUTH = RangeRateNoise(KBand(), 5.0, Accelerometer())


def test_from_white_to_the_true_spectrum_with_gaps_and_absorbed_noise():
    """The parameters are a random half of the Fourier coefficients below 5 mHz."""
    random, frequency = np.random.default_rng(0), np.fft.rfftfreq(DAILY.steps, DAILY.step)
    frequency[0] = frequency[1]
    white = np.fft.rfft(random.normal(size=(6, 3, DAILY.steps))) / np.sqrt(2 * DAILY.step)
    absorbed = (frequency < 5e-3) & (random.uniform(size=(6, 1, len(frequency))) < 0.5)
    residuals = np.fft.irfft(white[:, :1] * ~absorbed * np.array(jax.jit(TRUTH.__call__)(frequency)))[:, 0]
    weight, ones = np.ones(DAILY.steps), np.ones((2, DAILY.segments))
    weight[3000:3300] = weight[-2500:] = 0
    spectrum = EstimatedSpectrum.white(1e-6)
    for _ in range(6):
        asd = np.array(jax.jit(EstimatedSpectrum.__call__)(spectrum, frequency))[0]
        series = np.concatenate([residuals[:, None], np.fft.irfft(white[:, 1:] * absorbed * asd)], axis=1)
        days = [
            Residuals(day[0], weight, DAILY.step, DAILY.segment, ones, lambda day=day: day[1:])
            for day in series[..., None]
        ]
        spectrum, change = spectrum.updated(sum(map(spectrum.statistics, days)), 1.0)
    band = (frequency >= 1e-3) & (frequency <= 0.05)
    np.testing.assert_allclose(asd[band], np.array(jax.jit(TRUTH.__call__)(frequency))[band], rtol=0.2)
    assert change < 0.05
