import jax
import jax.numpy as jnp
import numpy as np
import pyshtools
import pytest

from gracejax import GravityField, InputError
from gracejax.gravity import Numbering, bundled_field, water_height
from gracejax.gravity.harmonics import solid_harmonics
from gracejax.gravity.surface import gaussian_weights
from gracejax.gravity.synthesis import gradient


def test_degree_360_matches_pyshtools():
    random = np.random.default_rng(0)
    coefficients = (
        np.tril(random.normal(size=(2, 361, 361))) * 1e-5 / np.maximum(np.arange(361), 1)[:, None] ** 2
    )
    coefficients[0, 0, 0], coefficients[1, :, 0] = 1, 0
    field = GravityField(*coefficients)
    latitude, longitude, radius = np.array([-89.9, -30, 0, 61]), np.array([10, -100, 180, 45.0]), 6.4e6
    phi, lam = np.radians([latitude, longitude])
    up = np.c_[np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    east = np.c_[-np.sin(lam), np.cos(lam), 0 * lam]
    found = np.einsum("apx,px->pa", [up, np.cross(east, up), east], field.acceleration(radius * up))
    wanted = [
        pyshtools.gravmag.MakeGravGridPoint(coefficients, field.gm, field.radius, radius, *place)
        for place in zip(latitude, longitude, strict=True)
    ]
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12)


def test_acceleration_and_jacobian_are_regular_at_the_poles():
    field = bundled_field(30)
    both = jax.jit(lambda r: (field.acceleration(r), jax.jacrev(field.acceleration)(r)))
    for z in (6.8e6, -6.8e6):
        (acceleration, jacobian), (beside, _) = both(np.array([0, 0, z])), both(np.array([1.0, 0, z]))
        np.testing.assert_allclose(beside - acceleration, jacobian[:, 0], atol=1e-12)
        np.testing.assert_allclose(jacobian, jacobian.T, atol=1e-18)
        assert abs(np.trace(jacobian)) < 1e-18  # Laplace's equation


def test_the_polynomial_of_low_degrees_has_the_values_and_derivatives_of_the_recursion():
    random = np.random.default_rng(0)
    coefficients, change = np.tril(random.normal(size=(2, 2, 11, 11)))
    points, shift = np.array([[0.3, -0.8, 0.7], [0, 0, -1.07], [1.07, 0, 0]]), random.normal(size=(3, 3))

    def varied(beyond):
        def padded(series, position):
            return gradient(jnp.pad(series, ((0, 0), (0, beyond), (0, beyond))), position)

        return jax.jit(lambda *given: jax.jvp(padded, given, (change, shift)))(coefficients, points)

    for found, wanted in zip(varied(0), varied(2), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12 * np.abs(wanted).max())


@pytest.mark.parametrize("degree", [0, 1, 2, 5, 11, 12, 13, 31])
def test_solid_harmonics_of_even_and_odd_degrees_match_pyshtools(degree):
    point, (n, m) = np.array([0.3, -0.8, 0.7]), np.tril_indices(degree + 1)
    radius, longitude = np.linalg.norm(point), np.arctan2(point[1], point[0])
    wanted = (
        pyshtools.legendre.PlmBar(degree, point[2] / radius) * np.exp(1j * m * longitude) / radius ** (n + 1)
    )
    found = jax.jit(solid_harmonics, static_argnums=1)(point[None], degree)[..., 0]
    np.testing.assert_allclose(found, [wanted.real, wanted.imag], atol=1e-13)


def test_basis_gradients_are_the_jacobian_by_the_coefficients():
    numbering, points = Numbering(0, 6), np.array([[0.3, -0.8, 0.7], [0, 0, 1.1]])

    def acceleration(vector):
        return GravityField(*numbering.unpack(vector), 1.0, 1.0).acceleration(points * (1 + 0 * vector[0]))

    jacobian = jax.jit(jax.jacfwd(acceleration))(np.zeros(numbering.size))
    np.testing.assert_allclose(jax.jit(numbering.basis_gradients)(points), np.transpose(jacobian), atol=1e-13)


def test_other_constants_describe_the_same_field():
    field, point = bundled_field(8), np.array([4e6, 3e6, 4.5e6])
    np.testing.assert_allclose(
        field.with_constants(3.9e14, 6.3e6).acceleration(point), field.acceleration(point), 1e-14
    )


def test_water_height_and_gaussian_weights_match_klinger():
    change = np.zeros((2, 3, 3))
    change[0, 2, 0] = 1e-10
    pole = water_height(change, np.array([np.pi / 2]), np.zeros(1), density=1025)[0, 0]
    assert pole * (1 - 0.30252982) / (1 - 0.303) == pytest.approx(18.283e-3, abs=1e-6)  # her k2 is rounded
    wanted = [0.995221, 0.715116, 0.270099, 0.053935, 0.001462]
    np.testing.assert_allclose(gaussian_weights(90, 300e3)[[2, 20, 40, 60, 90]], wanted, atol=1e-6)


@pytest.mark.parametrize("position", [[6800.0, 0, 0], [np.nan, 0, 7e6], [1e7, 0]])
def test_a_bad_position_is_refused(position):
    with pytest.raises(InputError):
        bundled_field(8).acceleration(position)
