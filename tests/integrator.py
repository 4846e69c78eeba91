"""An integrator that shares nothing with the package: SciPy's, in the field of a flattened Earth."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

import gracejax as gj

GM, RADIUS, J2 = 3.986004415e14, 6378136.3, 1.0826e-3
START, STATE = "2020-01-01", np.array([6.85e6, 0, 0, 0, 2500, 7200])
ROTATION = gj.frames.EarthRotationAngle()
FIELD = gj.GravityField(np.array([[1, 0, 0], [0, 0, 0], [-J2 / 5**0.5, 0, 0]]), np.zeros((3, 3)), GM, RADIUS)
NO_BURN = 0.0, 0.0, np.zeros(3)
GRAVITY = gj.forces.StaticGravity(FIELD)


def pushed(state, vector):
    radial, normal = state[:3], np.cross(state[:3], state[3:])
    radial, normal = radial / np.linalg.norm(radial), normal / np.linalg.norm(normal)
    return vector @ np.array([np.cross(normal, radial), normal, radial])


def integrated(times, burn=NO_BURN, state=STATE):
    """The states at increasing times after zero, with a burn of this time, duration and change of velocity."""
    begin, duration, delta_v = burn

    def rate(_, state, push):
        radius = np.linalg.norm(state[:3])
        flattening = 1.5 * J2 * (RADIUS / radius) ** 2 * (np.array([1, 1, 3]) - 5 * (state[2] / radius) ** 2)
        return np.r_[state[3:], -GM * state[:3] / radius**3 * (1 + flattening) + pushed(state, push)]

    found = {0.0: state}
    for first, last in itertools.pairwise(np.unique([0, begin, begin + duration, *times])):
        if first == begin and not duration:
            state = state + np.r_[0, 0, 0, pushed(state, delta_v)]
        push = delta_v / duration if begin <= first < begin + duration else np.zeros(3)
        solved = solve_ivp(
            rate, (first, last), state, "DOP853", args=(push,), rtol=1e-13, atol=1e-9, max_step=60
        )
        found[last] = state = solved.y[:, -1]
    return np.array([found[time] for time in times])
