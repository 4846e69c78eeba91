"""The differentiable solution against a known field and against solving again."""

import jax
import numpy as np
import pytest

from gracejax import GravityField, InputError
from gracejax.frames import EarthRotationAngle
from gracejax.recovery import RecoveryOptions
from gracejax.recovery.differentiable import solve
from gracejax.recovery.problem import linear_problem

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gracejax.DataWarning")]
OFFSET = 3e-9


@pytest.fixture(scope="module")
def case(circling):
    """The truth is a point mass, and the reference has a C20 too many. The readings are bias and noise."""
    random, c = np.random.default_rng(0), np.zeros((4, 4))
    c[0, 0], c[2, 0] = 1, OFFSET
    day = circling(*(1e-6 + 1e-10 * random.normal(size=(2, 17281, 3))))
    options = RecoveryOptions(max_degree=3, scale="diagonal")
    problem, inputs = linear_problem(
        [day], GravityField(c, 0 * c), (), options, rotation=EarthRotationAngle()
    )
    return problem, inputs.replace(range_rate=2e-7 * random.normal(size=(1, 17280)))


def test_the_field_is_recovered(case):
    estimate = solve(*case)
    assert estimate.change[0, 2, 0] == pytest.approx(-OFFSET, rel=0.02)
    assert abs(estimate.field.c[2, 0]) < 0.02 * OFFSET
    with pytest.raises(InputError, match="shape"):
        solve(case[0], case[1].replace(scale=np.eye(3)))
    with pytest.raises(InputError, match="not finite"):
        solve(case[0], case[1].replace(position_sigma=np.nan))


def test_one_reverse_pass_agrees_with_solving_again(case):
    problem, inputs = case

    def quantity(inputs, problem):
        estimate = solve(problem, inputs)
        return 1e11 * estimate.change[0, 2, 0] + 1e-3 * estimate.misfit + 3e-3 * estimate.log_likelihood

    gradient = jax.jit(jax.grad(quantity))(inputs, problem)
    random, zero = np.random.default_rng(1), jax.tree.map(np.zeros_like, inputs)
    sample = np.zeros(inputs.acceleration.shape)
    sample[0, 1, 7000, 0] = 1e-10
    measurements = zero.replace(
        range_rate=1e-8 * random.normal(size=(1, 17280)),
        positions=1e-3 * random.normal(size=inputs.positions.shape),
        force=1e-11 * random.normal(size=sample.shape),
        scale=np.full((1, 2, 3, 3), 1e-3),
    )
    noise = zero.replace(
        noise=jax.tree.map(lambda leaf: 1e-3 * random.uniform() * np.asarray(leaf), inputs.noise)
    )
    for direction in (zero.replace(acceleration=sample), measurements, noise):
        more, less = (
            quantity(jax.tree.map(lambda x, d, s=s: np.asarray(x) + s * d, inputs, direction), problem)
            for s in (1, -1)
        )
        slope = sum(
            np.sum(np.asarray(g) * d)
            for g, d in zip(jax.tree.leaves(gradient), jax.tree.leaves(direction), strict=True)
        )
        assert (more - less) / 2 == pytest.approx(slope, rel=1e-4, abs=0)


def test_draws_share_their_equations_and_scatter_as_the_covariance_says(case):
    (problem, inputs), count = case, 200
    noise = problem.spectrum.rescaled({})
    keys = jax.random.split(jax.random.key(0), (count, 8))
    rates = jax.vmap(jax.vmap(lambda key: noise.draw(key, 2160, 1, 5)))(keys).reshape(count, 1, -1)

    @jax.jit
    def changes(problem, inputs, rates):
        return jax.vmap(lambda rate: solve(problem, inputs.replace(range_rate=rate)).change)(rates)

    program = changes.lower(problem, inputs, rates).compile()
    assert (
        program.memory_analysis().temp_size_in_bytes < 1.5e9
    )  # each would take 0.2 GB with its own equations
    found, alone = program(problem, inputs, rates), solve(problem, inputs.replace(range_rate=rates[7]))
    estimated = np.asarray(alone.sigma) > 0
    assert np.abs((found[7] - alone.change)[estimated] / alone.sigma[estimated]).max() < 1e-4
    np.testing.assert_allclose(np.diag(alone.covariance), np.sum(alone.root**2, axis=1), rtol=1e-10)
    # The range rates are only a part of the noise, so no combination scatters by more than it should.
    white = np.linalg.solve(np.linalg.cholesky(alone.covariance), alone.numbering.pack(found).T)
    assert 0 < white.std(axis=1).max() < 1.2
