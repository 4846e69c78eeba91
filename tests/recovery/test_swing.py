import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lsim, periodogram

from gracejax.recovery import swing
from gracejax.recovery.swing import Swing
from gracejax.signal.grid import DAILY

RADIUS, N = 6.8e6, 1.126e-3
LEVEL = np.array([1.0, 30.0, 2.0])


def hill_offset(formation, time):
    angle, one = N * time, np.ones_like(time)
    shapes = {
        "inline": (one, 0 * one, 0 * one),
        "pendulum": (one, 0.45 * np.cos(angle), 0 * one),
        "helix": (1 - 0.4 * np.sin(angle), -0.35 * np.cos(angle), 0.2 * np.cos(angle)),
    }
    return 1e5 * np.stack(shapes[formation], axis=1)


def swing_of(formation):
    cos, sin, zero = np.cos(N * DAILY.time), np.sin(N * DAILY.time), 0 * DAILY.time
    along, cross, up = np.c_[-sin, cos, zero], np.c_[zero, zero, 1 + zero], np.c_[cos, sin, zero]
    half = np.einsum("eh,hex->ex", hill_offset(formation, DAILY.time), [along, cross, up]) / 2
    return Swing.of(*(np.c_[RADIUS * up + side * half, RADIUS * N * along] for side in (-1, 1)))


def test_an_inline_pair_has_no_swing():
    assert swing_of("inline") is None


def test_nor_has_it_if_round_off_takes_its_cosine_beyond_one(monkeypatch):
    monkeypatch.setattr(swing, "_axes", lambda first, _: np.tile((1 + 2e-16) * np.eye(3), (len(first), 1, 1)))
    assert swing_of("inline") is None


@pytest.mark.parametrize("formation", ["pendulum", "helix"])
def test_the_spectrum_is_that_of_noise_integrated_through_hills_equations(formation):
    step, count, lowest = 20.0, 2**16, 0.7e-3
    time, frequency = step * np.arange(count), np.fft.rfftfreq(count, step)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=(3, count))) / np.sqrt(2 * step)
    noise = LEVEL[:, None] * np.fft.irfft(white * (frequency > lowest))
    x = hill_offset(formation, time)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    y = np.cross(x, [0, 0, 1]) / np.hypot(x[:, :1], x[:, 1:2])
    force = np.einsum("ae,aeh->eh", noise, [x, y, np.cross(x, y)])
    system = np.eye(6, k=3)
    system[3, 5], system[4, 1], system[5, 2], system[5, 3] = -2 * N, -(N**2), 3 * N**2, 2 * N
    shift = lsim((system, np.eye(6, 3, k=-3), np.eye(3, 6), np.zeros((3, 3))), force, time)[1]
    # As in a recovery, each arc has its own initial state: the free motion is fitted and taken out.
    transition = np.stack([expm(system * t)[:3] for t in time[:2048]])
    free = np.einsum("aeh,ehs->aes", x.reshape(-1, 2048, 3), transition)
    arcs = [
        r - a @ np.linalg.lstsq(a, r)[0]
        for a, r in zip(free, np.sum(x * shift, axis=1).reshape(-1, 2048), strict=True)
    ]
    frequency, power = periodogram(arcs, 1 / step, ("kaiser", 14))
    band = slice(64, 192)  # 1.6 to 4.7 mHz
    frequency = frequency[band]
    found = power[:, band].mean(axis=0) * (2 * np.pi * frequency) ** 2
    model = jax.jit(
        lambda swing: swing.range_rate_psd(lambda f: LEVEL[:, None] ** 2 * (f > lowest), frequency)
    )
    ratio = found / model(swing_of(formation))
    np.testing.assert_allclose(ratio.reshape(4, -1).mean(axis=1), 1, atol=0.15)
    assert np.mean(found[:32] * (2 * np.pi * frequency[:32]) ** 2) > 2  # along x alone it would be about one
