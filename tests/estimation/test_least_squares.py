import jax
import numpy as np
import pytest
import scipy.linalg

from gracejax import UndeterminedError
from gracejax.estimation import Block, least_squares
from gracejax.estimation.gram import add_gram
from gracejax.estimation.robust import modified_huber_weights
from gracejax.estimation.whitening import Whitening

RANDOM = np.random.default_rng(0)
GROUP, SIGMA = np.repeat([0, 1], [1000, 1010]), np.array([3, 1 / 3])
DESIGNS, LOCALS = RANDOM.normal(size=(3, 2000, 12)), RANDOM.normal(size=(3, 2010, 4))
NOISE = RANDOM.normal(size=(3, 2010)) * SIGMA[GROUP]


def blocks(noise=NOISE, designs=DESIGNS):
    return [
        Block(a, np.r_[a.sum(axis=1), np.zeros(10)] + e, own, GROUP)
        for a, own, e in zip(designs, LOCALS, noise, strict=True)
    ]


@pytest.fixture(scope="module")
def estimate():
    return least_squares(blocks(), iterations=5).check()


def test_elimination_equals_the_whole_system(estimate):
    whole = np.c_[
        np.pad(DESIGNS, ((0, 0), (0, 10), (0, 0))).reshape(-1, 12), scipy.linalg.block_diag(*LOCALS)
    ]
    weight = np.asarray(estimate.variance)[:, GROUP].ravel() ** -0.5
    observed = np.concatenate([block.residual for block in blocks()])
    wanted = np.linalg.lstsq(weight[:, None] * whole, weight * observed)[0]
    covariance = np.linalg.inv(whole.T * weight**2 @ whole)
    np.testing.assert_allclose(np.r_[estimate.shared, estimate.own.ravel()], wanted, atol=1e-12)
    np.testing.assert_allclose(estimate.sigma, np.sqrt(np.diag(covariance))[:12], rtol=1e-10)
    # At the fixed point of VCE, each group's weighted squares equal its redundancy.
    leverage = np.sum(whole @ covariance * whole, axis=1) * weight**2
    index = (2 * np.arange(3)[:, None] + GROUP).ravel()
    squares = np.bincount(index, (weight * (observed - whole @ wanted)) ** 2)
    np.testing.assert_allclose(squares, np.bincount(index, 1 - leverage), rtol=1e-6)


def test_an_elimination_with_its_factor_known_gives_the_same_basis():
    block = blocks()[0]
    first = block.eliminate(SIGMA**2)
    np.testing.assert_allclose(block.eliminate(SIGMA**2, first.factor).basis, first.basis, atol=1e-14)


def test_vce_finds_levels_that_were_misstated_threefold(estimate):
    np.testing.assert_allclose(np.sqrt(estimate.variance), np.tile(SIGMA, (3, 1)), rtol=0.1)


def test_noise_free_data_keep_their_stated_weights():
    found = least_squares(blocks(0 * NOISE), iterations=5).check()
    np.testing.assert_allclose(found.shared, 1, atol=1e-12)
    np.testing.assert_array_equal(found.variance, 1)


@pytest.mark.parametrize(
    ("column", "names"), [(DESIGNS[..., 7], {"c", "h"}), (0, {"c"})], ids=["collinear", "unobserved"]
)
def test_a_singular_system_names_its_parameters(column, names):
    designs = DESIGNS.copy()
    designs[..., 2] = column
    with pytest.raises(UndeterminedError, match="Add data") as error:
        least_squares(blocks(designs=designs), iterations=5).check(list("abcdefghijkl"))
    assert set(error.value.parameters) == names


def test_a_parameter_that_elimination_absorbs_is_undetermined():
    design = np.c_[DESIGNS[0, :, :2], LOCALS[0, :2000] @ [1, 2, 3, 4]]
    with pytest.raises(UndeterminedError, match="leave c undetermined"):
        least_squares(Block(design, NOISE[0, :2000], LOCALS[0, :2000])).check(list("abc"))


def test_whitening_inverts_the_covariance_of_the_observed_epochs():
    covariance, weight = 4 * 0.8 ** np.arange(30), np.r_[np.ones(10), np.zeros(5), 0.01, np.ones(14)]
    whitening, seen = np.asarray(jax.jit(lambda: Whitening(covariance, weight)(np.eye(30)))()), weight > 0
    full = scipy.linalg.toeplitz(covariance)[seen][:, seen] + np.diag(4 / weight[seen] - 4)
    np.testing.assert_allclose((whitening.T @ whitening)[seen][:, seen], np.linalg.inv(full), atol=1e-13)
    assert not whitening[:, ~seen].any()


def test_modified_huber_weights_match_klinger():
    np.testing.assert_allclose(
        modified_huber_weights(np.array([1, 5, -10.0])) ** -0.5, [1, 2.828, 8], atol=1e-3
    )


def test_the_rank_update_has_a_derivative():
    rows = jax.numpy.asarray(DESIGNS[0])
    gradient = jax.grad(lambda a: add_gram(np.zeros((12, 12)), a).trace())(rows)
    np.testing.assert_allclose(gradient, 2 * rows)
