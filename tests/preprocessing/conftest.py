"""A pair on analytic orbits, in flight attitude."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gracejax.data.constants import GM_EARTH

RADIUS = 6378136.3 + 470e3
MOTION = np.sqrt(GM_EARTH / RADIUS**3)


def states(time):
    """Leader and follower on one circle; their distance swings by 2.5 km."""
    lead = np.array([[1], [0]])
    angle = MOTION * time + lead * (0.032 + 3.6e-4 * np.sin(MOTION * time))
    speed = RADIUS * MOTION * (1 + lead * 3.6e-4 * np.cos(MOTION * time))
    cosine, sine, zero = np.cos(angle), np.sin(angle), 0 * angle
    return np.stack([RADIUS * cosine, zero, RADIUS * sine, -speed * sine, zero, speed * cosine], axis=-1)


def attitudes(time):
    """x along the line of sight and z down, as SciPy's rotations from body to inertial axes."""
    positions, found = states(time)[..., :3], []
    for here, there in (positions, positions[::-1]):
        x = (there - here) / np.linalg.norm(there - here, axis=1, keepdims=True)
        y = np.cross(x, here) / np.linalg.norm(np.cross(x, here), axis=1, keepdims=True)
        found.append(Rotation.from_matrix(np.stack([x, y, np.cross(x, y)], axis=-1)))
    return found


@pytest.fixture(scope="session")
def pair():
    def distance(time):
        return np.linalg.norm(np.subtract(*states(time))[:, :3], axis=1)

    return SimpleNamespace(
        states=states, attitudes=attitudes, distance=distance, start=631108800
    )  # 2020-01-01
