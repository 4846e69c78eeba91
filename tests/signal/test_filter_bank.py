import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import welch

from gracejax import InputError
from gracejax.sensors import KBand, Laser
from gracejax.signal import colored_noise
from gracejax.signal.filter_bank import FilterBank

COUNT = 1 << 17


def bathtub(frequency):
    return 1e-11 * np.sqrt(1 + (1e-3 / frequency) ** 2 + (frequency / 0.02) ** 4)


@pytest.mark.parametrize("asd", [KBand().range_asd, KBand().range_rate_asd, Laser().range_asd, bathtub])
def test_bank_follows_the_spectrum(asd):
    frequency = np.geomspace(1e-4, 0.09, 50)
    np.testing.assert_allclose(FilterBank.fit(asd, 5.0, 1e-4).asd(frequency), asd(frequency), rtol=0.01)


@pytest.mark.parametrize("method", ["fft", "bank"])
def test_noise_has_the_spectrum(method):
    key = jax.random.key(1)
    if method == "fft":
        noise = jax.jit(lambda key: colored_noise(key, lambda f: 1e-11 * jnp.hypot(1, 1e-3 / f), COUNT, 5.0))(
            key
        )
    else:
        noise, _ = FilterBank.fit(lambda f: 1e-11 * np.hypot(1, 1e-3 / f), 5.0, 1e-4).noise(key, COUNT)
    frequency, power = welch(np.asarray(noise), 0.2, nperseg=4096)
    band = (frequency > 1e-3) & (frequency < 0.04)
    assert np.mean(power[band] / (1e-22 * (1 + (1e-3 / frequency[band]) ** 2))) == pytest.approx(1, abs=0.02)


def test_noise_is_stationary_from_its_first_sample():
    bank = FilterBank.fit(KBand().range_asd, 5.0, 1e-4)
    noise = jax.vmap(lambda key: bank.noise(key, 2000)[0])(jax.random.split(jax.random.key(0), 1000))
    frequency = np.linspace(0, 0.1, 100001)
    variance = np.trapezoid(bank.asd(frequency) ** 2, frequency)
    np.testing.assert_allclose(np.var(np.asarray(noise)[:, [0, -1]], axis=0), variance, rtol=0.15)


def test_spectra_that_no_bank_follows():
    with pytest.raises(InputError, match="misses the spectrum"):
        FilterBank.fit(lambda f: 1 + 30 * np.exp(-(((f - 0.01) / 1e-4) ** 2)), 5.0, 1e-4)
    with pytest.raises(InputError, match="positive"):
        FilterBank.fit(lambda f: 0 * f, 5.0, 1e-4)
