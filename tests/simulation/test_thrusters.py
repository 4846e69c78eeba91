import equinox as eqx
import numpy as np

from gracejax.dynamics.transition import state_of
from gracejax.forces import Pointing
from gracejax.frames import EarthRotationAngle, environment_at
from gracejax.simulation.thrusters import Thrust


def test_a_firing_gives_its_impulse_at_its_time_along_the_body_axes():
    firings, time = np.zeros(86400), np.arange(0.0, 1000, 5)
    firings[502] = -0.16
    # Over the pole and flying along x, the SRF is (x, -y, -z).
    state = state_of(
        np.tile([0, 0, 6.8e6, 7.6e3, 0, 0], (len(time), 1)), environment_at(0, time, EarthRotationAngle())
    )
    found = np.asarray(eqx.filter_jit(Thrust.acceleration)(Thrust.of(firings, Pointing()), state))
    np.testing.assert_allclose(5 * found.sum(axis=0), 0.16 * np.array([-3e-8, 1.5e-6, 3e-7]), rtol=1e-3)
    assert abs(time @ found[:, 1] / found[:, 1].sum() - 502.04) < 0.05
