"""The adjustment takes its epochs from the arc's grid alone."""

import jax
import numpy as np

import gracejax as gj
from gracejax.estimation import WhiteNoise
from gracejax.signal.grid import Grid


class CoarseArc(gj.Arc):
    @property
    def grid(self):
        return Grid(step=10, steps=self.steps, segment=1080, margin=192)


def test_a_grid_of_10_s_gives_the_field_of_one_of_5_s(small):
    start, rotation = gj.frames.gps_seconds("2020-01-01"), gj.frames.EarthRotationAngle()
    orbit = np.asarray(gj.propagate([small.gravity], small.state, start, 21600, rotation=rotation).state)
    time = np.arange(0.0, 21600, 60)
    positions = orbit[:-1:12, :3] + 0.02 * np.asarray(jax.random.normal(jax.random.key(0), (len(time), 3)))
    receiver = gj.sensors.PositionSensor("A", WhiteNoise(0.02))

    def fitted(kind, states):
        arc = kind(start, [gj.Satellite("A", states)], rotation=rotation)
        forces = [gj.forces.Harmonics(2, 3, small.field)]
        return gj.adjust(arc.with_measurement(receiver, time, positions), forces)

    fine, coarse = fitted(gj.Arc, orbit), fitted(CoarseArc, orbit[::2])
    apart = (coarse["gravity"].value - fine["gravity"].value) / fine["gravity"].sigma
    assert np.abs(apart).max() < 0.01
    np.testing.assert_allclose(coarse["gravity"].sigma, fine["gravity"].sigma, rtol=1e-3)
    np.testing.assert_array_equal(coarse.times["position:A"][0], time)
