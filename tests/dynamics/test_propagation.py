import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gracejax as gj
from gracejax.dynamics import state_transition
from gracejax.frames import EarthRotationAngle, environment_at

GM, START = 3.986004415e14, "2008-05-14"
STATE = np.array([6.85e6, 0, 0, 0, 900.0, 7650.0])


class DampedKepler(gj.forces.Force):
    damping: jax.Array = eqx.field(converter=jnp.asarray, default=0.0)

    def acceleration(self, state):
        radius = jnp.linalg.norm(state.position, axis=-1, keepdims=True)
        return -GM * state.position / radius**3 - self.damping * state.velocity


@pytest.fixture(scope="module")
def closed_loop(data):
    """The field and a day's orbit from GROOPS, and a function that flies that day."""
    table = gj.read_level1(data("closed-loop/GNV1B_2008-05-14_A_02.asc.gz"))
    series = table.series("xpos", "ypos", "zpos", "xvel", "yvel", "zvel")
    orbit = np.asarray(
        environment_at(START, series.offset, EarthRotationAngle()).state_to_inertial(series.values)
    )
    field = gj.read_gravity_field(data("closed-loop/true.gfc.gz"))

    def fly(state, c=field.c):
        force = gj.forces.StaticGravity(eqx.tree_at(lambda f: f.c, field, c))
        return gj.propagate([force], state, START, 86400, 30, rotation=EarthRotationAngle()).position

    return np.asarray(field.c), orbit, fly


def test_a_day_stays_within_a_tenth_of_a_millimetre_of_groops(closed_loop):
    _, orbit, fly = closed_loop
    assert np.linalg.norm(fly(orbit[0])[:-1] - orbit[:, :3], axis=1).max() < 1e-4


@pytest.mark.slow
def test_jacfwd_matches_finite_differences(closed_loop):
    _, orbit, fly = closed_loop
    jacobian = jax.jacfwd(fly)(orbit[0])
    for column, shift in enumerate(np.diag([2, 2, 2, 2e-3, 2e-3, 2e-3])):
        difference = (fly(orbit[0] + shift) - fly(orbit[0] - shift)) / (2 * shift[column])
        assert np.abs(jacobian[..., column] - difference).max() < 1e-6 * np.abs(difference).max()


@pytest.mark.slow
def test_grad_by_the_coefficients_matches_finite_differences(closed_loop):
    c, orbit, fly = closed_loop
    gradient = jax.grad(lambda c: fly(orbit[0], c)[-1, 0])(jnp.asarray(c))
    for term in ((2, 0), (15, 15), (46, 30)):
        shift = np.zeros_like(c)
        shift[term] = 2e-8
        difference = (fly(orbit[0], c + shift) - fly(orbit[0], c - shift))[-1, 0] / 4e-8
        assert float(gradient[term]) == pytest.approx(float(difference), rel=1e-6)


def test_the_error_against_keplers_ellipse_falls_with_the_eighth_power_of_the_step():
    period = 2 * np.pi * np.sqrt((2 / 6.85e6 - STATE[3:] @ STATE[3:] / GM) ** -3 / GM)
    errors = [
        np.linalg.norm(
            gj.propagate([DampedKepler()], STATE, START, period, period, max_step=period / steps).position[-1]
            - STATE[:3]
        )
        for steps in (40, 80)
    ]
    assert errors[0] / errors[1] > 2**7.5


def test_several_days_match_runge_kutta_under_jit_and_vmap():
    def final(damping):
        orbit = gj.propagate([DampedKepler(damping)], STATE, START, 172800, 60, max_step=20)
        return orbit.position[-1], orbit.converged

    def rate(_, y):
        return np.r_[y[3:], -GM * y[:3] / np.linalg.norm(y[:3]) ** 3 - 1e-10 * y[3:]]

    positions, converged = jax.jit(jax.vmap(final))(np.array([1e-10, np.nan]))
    wanted = solve_ivp(rate, (0, 172800), STATE, "DOP853", rtol=3e-14, atol=1e-12).y[:3, -1]
    np.testing.assert_allclose(positions[0], wanted, rtol=0, atol=2e-3)
    assert converged.tolist() == [True, False]


def test_the_transition_matrix_loses_volume_by_the_damping():
    matrices = state_transition([DampedKepler(1e-6)], STATE, START, 3000, 10)
    np.testing.assert_allclose(np.linalg.det(matrices), np.exp(-3e-6 * np.arange(0, 3001, 10)), rtol=1e-10)


@pytest.mark.parametrize(
    ("state", "duration", "message"),
    [
        (STATE[:3], 600, "six numbers"),
        (STATE, 601, "no multiple"),
        (STATE, 0, "not zero"),
        (STATE / 1e3, 600, "m/s"),
    ],
)
def test_bad_arguments_are_refused(state, duration, message):
    with pytest.raises(gj.InputError, match=message):
        gj.propagate([DampedKepler()], state, START, duration)
