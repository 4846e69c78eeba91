import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.signal import welch

from gracejax.design import AccelerometerBudget, Bathtub, LaserBudget, Mission, quick_look, sweep
from gracejax.design.budgets import crossing, modulated_psd
from gracejax.dynamics import Pair
from gracejax.sensors import Accelerometer, KBand, Laser

PAIR = Pair(400e3, np.pi / 2, 1e3, j2=0.0)
N2 = 1.1313668284e-3**2


def test_published_spectra_and_their_crossovers():
    frequency = np.array([1e-3, 1e-2])
    found = [KBand().range_asd(frequency), Laser().range_asd(frequency), *Accelerometer().asd(frequency)[:2]]
    wanted = [
        [3.3908e-6, 1.0005e-6],
        [2.7011e-8, 8.6534e-9],
        [2.4495e-10, 1.2247e-10],
        [1.0050e-8, 3.3166e-9],
    ]
    np.testing.assert_allclose(found, wanted, rtol=5e-5)
    f = np.geomspace(1e-5, 1, 501)
    both = np.sqrt(2) * Accelerometer().asd(f)[0]
    crossings = [
        crossing(f, both, (2 * np.pi * f) ** 2 * ranging.range_asd(f)) for ranging in (KBand(), Laser())
    ]
    assert crossings == pytest.approx([2.34e-3, 24.5e-3], rel=3e-3)


def test_modulation_against_a_time_series():
    phase, power = 2 * np.pi * np.arange(64) / 64, jax.jit(modulated_psd)
    white = Bathtub(1.0)
    assert power(3 * np.sin(phase), 0.01, white, np.array([0.03])) == pytest.approx(4.5)
    count, blue = 1 << 19, Bathtub(1.0, 0.0, 0.05)
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=count)) / np.sqrt(2)
    noise = np.fft.irfft(spectrum * np.sqrt(1 + (np.fft.rfftfreq(count) / 0.05) ** 4))
    frequency, found = welch(noise * (0.5 + 3 * np.sin(2 * np.pi * 0.1 * np.arange(count))), nperseg=256)
    np.testing.assert_allclose(
        found[3:80], power(0.5 + 3 * np.sin(phase), 0.1, blue, frequency[3:80]), rtol=0.07
    )


def test_accelerometer_pointing_at_nadir():
    zero = np.zeros(3)
    budget = AccelerometerBudget(
        PAIR, offset=np.array([0, 0, 1e-4]), surface_force=zero, bias=zero, cross_coupling=0.0
    )
    steady, gains = eqx.filter_jit(lambda b: (b.steady_accelerations(), b.sensitivities()))(budget)
    np.testing.assert_allclose(sum(map(np.asarray, steady.values()))[:, 2], 3.84e-10, rtol=1e-3)
    np.testing.assert_allclose(np.asarray(gains["offset_jitter"])[5] / N2, np.diag([0, -1, 3]), atol=1e-3)
    assert abs(gains["angular_acceleration"][5, 0, 1]) == pytest.approx(1e-4)
    assert abs(gains["pointing"][5, 0, 1]) == pytest.approx(3.84e-10, abs=0, rel=1e-3)


def test_laser_terms_in_closed_form():
    frequency, pair = np.array([0.03]), Pair(400e3, np.pi / 2, 100e3, "cartwheel", j2=0.0)
    budget = LaserBudget(pair, frequency_noise=Bathtub(30.0), pointing=Bathtub(1e-5), timing=Bathtub(1e-10))
    terms = eqx.filter_jit(LaserBudget.terms)(budget, frequency)
    mean_square_distance, mean_square_rate = (100e3**2 + 50e3**2) / 2, N2 * 50e3**2 / 2
    assert terms["frequency_noise"] == pytest.approx(
        mean_square_distance * (30 * 1064e-9 / 299792458) ** 2, abs=0, rel=1e-6
    )
    assert terms["pointing"] == pytest.approx(2 * (1.2e-4 * 1e-5) ** 2, abs=0, rel=1e-9)
    assert terms["timing"] == pytest.approx(mean_square_rate * 1e-20, abs=0, rel=1e-6)


def test_a_budget_follows_its_mission_s_pair():
    def mission(separation):
        pair = Pair(462.4e3, np.radians(89), separation)
        return Mission(pair, 30 * 86400.0, LaserBudget(pair), AccelerometerBudget(pair))

    varied, frequency = mission(220e3).with_values({"separation": 110e3}), np.array([0.1])
    noise = [
        np.sqrt(each.ranging.terms(frequency)["frequency_noise"][0]) for each in (mission(220e3), varied)
    ]
    # The range times the relative noise of the frequency: 30.1 Hz over 282 THz.
    np.testing.assert_allclose(noise, np.array([220e3, 110e3]) * 30.15 * 1064e-9 / 299792458, rtol=2e-3)
    grid = sweep(mission(220e3), {"separation": [110e3]}, 8)
    assert grid.cumulative_geoid_error[0] == pytest.approx(
        float(quick_look(mission(110e3), 8).cumulative_geoid_error), rel=1e-6
    )
