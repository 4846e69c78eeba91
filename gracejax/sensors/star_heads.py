"""Star camera heads at Level 1A, and their optimal merge (Frommknecht 2008). A head looks along its z axis."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from gracejax.frames import quaternion
from gracejax.frames.satellite import unit

ANISOTROPY = 8.0  # noise about the boresight over that across it
_BORESIGHT = np.array([0.0, 0.0, 1.0])
_GRACE = np.array([[0, 1, -1], [0, -1, -1]]) / np.sqrt(2)
_GRACE_FO = np.array([[0.5, 0, -0.866], [-0.45, 0.766, -0.459], [-0.45, -0.766, -0.459]])


def solve_stars(
    catalog: Float[ArrayLike, "star 3"], measured: Float[ArrayLike, "star 3"]
) -> Float[Array, "4"]:
    """A head's attitude from the directions of three or more stars: inertial, and as the head sees them.

    The boresight comes from the stars' angles to it, and the x axis from their bearings around it. A step
    of least squares on all three axes together then makes the attitude optimal.
    """
    stars, seen = jnp.asarray(catalog), jnp.asarray(measured)
    z = unit(jnp.linalg.lstsq(stars, seen[:, 2])[0])
    sideways, known = jnp.cross(stars, z), jnp.cross(seen, _BORESIGHT)
    x = unit(known[:, 0] @ sideways + jnp.cross(known[:, 1] @ sideways, z))
    first = quaternion.from_matrix(jnp.stack([x, jnp.cross(z, x), z]))
    expected = quaternion.to_body(first, stars)
    normals = len(stars) * jnp.eye(3) - expected.T @ expected
    turn = jnp.linalg.solve(normals, jnp.cross(seen, expected).sum(axis=0))
    return quaternion.multiply(first, quaternion.from_rotation_vector(turn))


def head_weights(
    mountings: Float[ArrayLike, "head 4"], anisotropy: float = ANISOTROPY
) -> Float[Array, "head 3 3"]:
    """Each head's inverse covariance in the SRF, in units of its variance across the boresight."""
    boresight = quaternion.to_body(mountings, _BORESIGHT)
    return jnp.eye(3) - (1 - anisotropy**-2) * boresight[:, :, None] * boresight[:, None]


def merged_turn(
    turns: Float[ArrayLike, "head 3"], mountings: Float[ArrayLike, "head 4"]
) -> Float[Array, "3"]:
    """The small turn of the attitude from all heads, if that of each has its own. All are about the SRF's axes."""
    weights = head_weights(mountings)
    return jnp.linalg.solve(weights.sum(axis=0), jnp.einsum("hij,hj->i", weights, turns))


def merge_heads(
    heads: Float[ArrayLike, "epoch head 4"],
    valid: Bool[ArrayLike, "epoch head"],
    mountings: Float[ArrayLike, "head 4"],
    anisotropy: float = ANISOTROPY,
    variance: Float[ArrayLike, "#epoch head"] | None = None,
) -> Float[Array, "epoch 4"]:
    """The least-squares attitude of the SRF from the valid heads. Where none is valid, the first head gives it.

    `heads` rotate from inertial axes to each head, and `mountings` from each head to the SRF. The heads count
    alike, unless `variance` gives that of each across its boresight, in any unit.
    """
    each, seeing = quaternion.multiply(heads, mountings), jnp.asarray(valid)
    first = jnp.take_along_axis(each, jnp.argmax(seeing, axis=1)[:, None, None], axis=1)
    turns = quaternion.to_rotation_vector(quaternion.multiply(quaternion.conjugate(first), each))
    share = seeing if variance is None else seeing / jnp.asarray(variance)
    weights = share[..., None, None] * head_weights(mountings, anisotropy)
    total = weights.sum(axis=1) + jnp.eye(3) * ~seeing.any(axis=1)[:, None, None]
    turn = jnp.linalg.solve(total, jnp.sum(weights @ turns[..., None], axis=1))[..., 0]
    return quaternion.multiply(first[:, 0], quaternion.from_rotation_vector(turn))


class StarHeads(eqx.Module):
    """Two or three star camera heads with white noise, which the Sun and the Moon can blind."""

    mountings: Float[ArrayLike, "head 4"]
    """The quaternions from each head to the SRF, as in QSA1B."""
    sigma: float | Float[Array, ""] = 30e-6
    """The noise of a head's attitude across its boresight, in rad."""
    anisotropy: float = ANISOTROPY
    """The noise about the boresight, as a multiple of `sigma`."""
    exclusion: tuple[float, float] = (0.52, 0.21)
    """The angles (rad) from the boresight within which Sun and Moon blind a head."""

    @classmethod
    def nominal(cls, count: int, sigma: float = 30e-6) -> "StarHeads":
        """GRACE's two heads or GRACE-FO's three, by their `count`, as they are nominally mounted."""
        boresights = {2: _GRACE, 3: _GRACE_FO}[count]
        halfway = boresights / np.linalg.norm(boresights, axis=1, keepdims=True) + _BORESIGHT
        return cls(np.c_[np.zeros(count), halfway / np.linalg.norm(halfway, axis=1, keepdims=True)], sigma)

    def covariance(self) -> Float[Array, "3 3"]:
        """The covariance (rad^2) of the merged attitude's errors about the SRF axes, while no head is blind."""
        return self.sigma**2 * jnp.linalg.inv(head_weights(self.mountings, self.anisotropy).sum(axis=0))

    def measure(
        self, attitude: Float[ArrayLike, "epoch 4"], bodies: Float[ArrayLike, "#epoch 2 3"], key: PRNGKeyArray
    ) -> tuple[Float[Array, "epoch head 4"], Bool[Array, "epoch head"]]:
        """Each head's quaternions, and where it sees. `bodies` are the inertial directions to Sun and Moon.

        The noise doubles as a body nears its exclusion angle from one and a half times that.
        """
        heads = quaternion.multiply(jnp.asarray(attitude)[:, None], quaternion.conjugate(self.mountings))
        cosine = quaternion.to_inertial(heads, _BORESIGHT) @ unit(bodies).mT
        clearance = jnp.min(jnp.arccos(jnp.clip(cosine, -1, 1)) / jnp.asarray(self.exclusion), axis=-1)
        sigma = self.sigma * jnp.clip(4 - 2 * clearance, 1, 2)[..., None] * jnp.array([1, 1, self.anisotropy])
        error = quaternion.from_rotation_vector(sigma * jax.random.normal(key, sigma.shape))
        return quaternion.multiply(heads, error), clearance > 1
