import jax
import numpy as np
from scipy.spatial.transform import Rotation

from gracejax.frames import line_of_sight_frame, orbit_frame, quaternion
from gracejax.frames.satellite import k_band_frame

RANDOM = Rotation.random(50, rng=0)
Q = RANDOM.as_quat(scalar_first=True)


def test_the_convention_of_klinger():
    matrix = jax.jit(quaternion.to_matrix)(np.array([4, 1, 2, 3]) / np.sqrt(30))
    np.testing.assert_allclose(30 * matrix, [[4, 28, -10], [-20, 10, 20], [22, 4, 20]], atol=1e-13)
    np.testing.assert_allclose(
        jax.jit(quaternion.cardan_angles)(matrix), [0.785398, 0.339837, 1.428899], atol=1e-6
    )


def test_the_algebra_matches_scipy():
    @jax.jit
    def algebra(q, turn):
        matrix = quaternion.to_matrix(q)
        product = quaternion.to_matrix(quaternion.multiply(q, q[::-1]))
        vectors = quaternion.to_rotation_vector(q), quaternion.from_rotation_vector(turn)
        return matrix, product, quaternion.from_matrix(matrix), *vectors

    matrix, product, back, turn, turned = map(np.asarray, algebra(Q, RANDOM.as_rotvec()))
    np.testing.assert_allclose(matrix, RANDOM.inv().as_matrix(), atol=1e-14)
    np.testing.assert_allclose(product, matrix[::-1] @ matrix, atol=1e-14)
    np.testing.assert_allclose(turn, RANDOM.as_rotvec(), atol=1e-13)
    np.testing.assert_allclose(np.abs(np.sum([back * Q, turned * Q], axis=-1)), 1, atol=1e-14)


def test_sign_flips_do_not_disturb_a_series():
    q = Rotation.from_rotvec(np.outer(np.arange(9) * 0.5, [0, 1, 0])).as_quat(scalar_first=True)
    flipped = q * np.array([1, -1, -1, 1, 1, -1, 1, -1, 1])[:, None]
    np.testing.assert_allclose(jax.jit(quaternion.continuous)(flipped), q)
    np.testing.assert_allclose(jax.jit(quaternion.slerp)(q[0], -q[2], 0.5), q[1], atol=1e-15)


def test_a_zero_turn_has_a_finite_derivative():
    def round_trip(turn):
        return quaternion.to_rotation_vector(quaternion.from_rotation_vector(turn))

    np.testing.assert_allclose(jax.jit(jax.jacrev(round_trip))(np.zeros(3)), np.eye(3))


def test_the_satellite_frames():
    position, ahead = np.array([7e6, 0, 0]), np.array([7e6, 2e5, 0])
    np.testing.assert_allclose(jax.jit(orbit_frame)(position, ahead - position), np.eye(3)[[1, 2, 0]])
    np.testing.assert_allclose(
        jax.jit(line_of_sight_frame)(position, ahead), [[0, 1, 0], [0, 0, -1], [-1, 0, 0]]
    )
    frame = jax.jit(k_band_frame)(Q[0], np.array([1.47, 0, 0]))
    np.testing.assert_allclose(frame, RANDOM[0].inv().as_matrix(), atol=1e-14)
