import jax.numpy as jnp
import numpy as np
import pytest

from gracejax.design import Mission, quick_look, reduced_scale_recovery
from gracejax.dynamics import Pair
from gracejax.forces import Force, StaticGravity
from gracejax.frames import EarthRotationAngle
from gracejax.gravity import GravityField
from gracejax.sensors import Accelerometer, KBand

DEGREE = 8
MISSION = Mission(Pair.on_repeat_orbit(46, 3, np.radians(89), 220e3), 258492.0, KBand(), Accelerometer())
SIGNAL = 1e-10 * np.tril(np.random.default_rng(0).normal(size=(2, DEGREE + 1, DEGREE + 1)))
SIGNAL[:, :2] = SIGNAL[1, :, 0] = 0


class Pulsing(Force):
    field: GravityField
    rate: np.ndarray

    def acceleration(self, state):
        return (
            StaticGravity(self.field).acceleration(state)
            * jnp.cos(self.rate * state.environment.offset)[:, None]
        )


def fit(cycles):
    rate = np.array(2 * np.pi * cycles / MISSION.duration)
    truth, model = (Pulsing(GravityField(*share * SIGNAL), rate) for share in (1.0, 0.9))
    return reduced_scale_recovery(
        MISSION, [truth], [model], DEGREE, "2020-01-01", rotation=EarthRotationAngle()
    )


def test_static_signal_returns_with_the_errors_of_the_quick_look():
    solution = fit(0)
    np.testing.assert_allclose(solution.estimate, 0.1 * SIGNAL, atol=1e-19)
    wanted = np.asarray(quick_look(MISSION, DEGREE, "range-acceleration").sigma)
    estimated = wanted > 0
    assert np.median(solution.sigma[estimated] / wanted[estimated]) == pytest.approx(1, abs=0.05)
    assert np.std(solution.noise[estimated] / solution.sigma[estimated]) == pytest.approx(1, abs=0.3)


def test_semidiurnal_signal_of_zero_mean_aliases():
    assert np.linalg.norm(fit(6).estimate) > 0.1 * np.linalg.norm(0.1 * SIGNAL)
