import numpy as np
import pytest

from gracejax import InputError
from gracejax.simulation import Simulation, SimulationOptions

SMALL = {"days": 1, "max_degree": 2, "reference_degree": 2, "background": "static"}


def test_formation_and_repeat_orbit_set_the_first_states():
    first, second = Simulation(
        SimulationOptions(formation="lisa", separation=100, repeat=(61, 4), **SMALL)
    ).states
    assert np.linalg.norm((first - second)[:3]) == pytest.approx(100e3, rel=0.01)
    assert np.linalg.norm((first + second)[:3] / 2) - 6378136.3 == pytest.approx(470e3, abs=8e3)
    with pytest.raises(InputError, match="collide"):
        Simulation(SimulationOptions(formation="trailing-cartwheel", swing=0.5, **SMALL))
