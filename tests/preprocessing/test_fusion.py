import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gracejax.preprocessing.banded import solve_banded
from gracejax.preprocessing.fusion import ACCELERATION_SIGMA, complementary_filter, fuse

TIME = 5.0 * np.arange(17280)


def true_attitude(time):
    wobble = 1e-3 * np.sin(np.outer(time, [0.011, 0.021, 0.007]) + np.arange(3))
    return Rotation.from_rotvec(np.outer(time, [0, -1.12e-3, 0])) * Rotation.from_rotvec(wobble)


@pytest.fixture(scope="module")
def day():
    """Noisy quaternions and angular accelerations, made with SciPy's rotations and Klinger's coefficients."""
    random = np.random.default_rng(0)
    before, now, after = (true_attitude(TIME + shift) for shift in (-0.1, 0, 0.1))
    early, late = (before.inv() * now).as_rotvec() / 0.1, (now.inv() * after).as_rotvec() / 0.1
    x, y, z = late.T
    sensed = (late - early) / 0.1 + 0.8891 * np.c_[-y * z, 0 * x, x * y]
    sensed += (
        [2.2e-3, 7.7e-5, 2.2e-3]
        + 1e-10 * TIME[:, None]
        + ACCELERATION_SIGMA * random.normal(size=sensed.shape)
    )
    noisy = now * Rotation.from_rotvec(1e-4 * random.normal(size=sensed.shape))
    return noisy.as_quat(scalar_first=True), sensed, np.ones((len(TIME), 2), bool)


def error(attitude):
    return (
        1e6
        * (true_attitude(TIME).inv() * Rotation.from_quat(np.array(attitude), scalar_first=True)).as_rotvec()
    )


def rms(attitude):
    return np.sqrt(np.mean(error(attitude) ** 2, axis=0))


def test_banded_solution_and_inverse_match_dense_algebra():
    random = np.random.default_rng(1)
    root = np.triu(np.tril(random.normal(size=(30, 30)), 3)) + 4 * np.eye(30)
    matrix, right = root.T @ root, random.normal(size=(30, 2))

    def band(dense):
        return np.stack([np.pad(np.diag(dense, k), (0, k)) for k in range(4)], axis=1)

    solution, inverse = jax.jit(solve_banded)(band(matrix), right)
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, right), atol=1e-13)
    np.testing.assert_allclose(inverse, band(np.linalg.inv(matrix)), atol=1e-13)


def test_fusion_reaches_the_formal_errors_and_finds_the_sigmas(day):
    fused = fuse(*day)
    np.testing.assert_allclose(rms(fused.attitude), [66, 29, 36], rtol=0.1)
    np.testing.assert_allclose(np.sqrt(np.median(fused.variance, axis=0)), 1, rtol=0.15)
    np.testing.assert_allclose(np.mean(fused.redundancy, axis=0), [845, 229], rtol=0.05)


def test_the_covariance_is_that_of_the_errors_and_grows_in_a_gap(day):
    attitude, sensed, observed = (part.copy() for part in day)
    observed[1000:1012, 0] = observed[5000:9000, 1] = False
    fused = fuse(attitude, sensed, observed)
    ratios = 1e-6 * error(fused.attitude) / np.sqrt(np.diagonal(fused.covariance, axis1=1, axis2=2))
    for part in (slice(5100, 8900), slice(9100, None)):
        np.testing.assert_allclose(np.sqrt(np.mean(ratios[part] ** 2, axis=0)), 1, rtol=0.06)
    assert (np.diagonal(fused.covariance[1006]) > 2 * np.diagonal(fused.covariance[1100])).all()


def test_fusion_withstands_outliers(day):
    attitude, sensed, observed = (part.copy() for part in day)
    random = np.random.default_rng(2)
    wrong, jolted = random.choice(len(TIME), (2, 170), replace=False)
    blunder = Rotation.from_rotvec(1e-2 * random.normal(size=(170, 3)))
    attitude[wrong] = (Rotation.from_quat(attitude[wrong], scalar_first=True) * blunder).as_quat(
        scalar_first=True
    )
    sensed[jolted] += 1e-4
    fused = fuse(attitude, sensed, observed)
    np.testing.assert_allclose(rms(fused.attitude), [66, 29, 36], rtol=0.1)
    assert np.max(fused.weight[wrong, 0]) < 0.1


def test_fusion_bridges_a_star_camera_gap_and_survives_arcs_without_data(day):
    attitude, sensed, observed = (part.copy() for part in day)
    attitude[1000:1012], observed[1000:1012, 0] = attitude[999], False
    observed[5000:6000, 1] = observed[8000:9000] = False
    fused = fuse(attitude, sensed, observed)
    assert np.abs(error(fused.attitude)[1000:1012, 1:]).max() < 200 < np.abs(error(attitude)[1011, 1])
    for part in (slice(5100, 5900), slice(8100, 8900)):
        np.testing.assert_allclose(error(fused.attitude)[part], error(attitude)[part], atol=0.01)


def test_complementary_filter_at_the_optimal_crossovers_nears_least_squares(day):
    filtered = complementary_filter(*day, 5.0, np.array([35.6e-3, 7.1e-3, 11.3e-3]))
    np.testing.assert_allclose(rms(filtered), [66, 29, 36], rtol=0.1)
