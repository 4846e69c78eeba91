"""Normal equations that were summed on the device, against one dense fit of all unknowns."""

import jax
import numpy as np
import pytest
import scipy.linalg

from gracejax.estimation import Block
from gracejax.estimation.normal_equations import NormalEquations


def test_traced_sums_add_shift_and_solve_like_a_dense_fit():
    random = np.random.default_rng(0)
    designs = random.normal(size=(2, 30, 4))
    own = random.normal(size=(2, 30, 3))
    observed = random.normal(size=(2, 30))
    summed = jax.jit(lambda block: NormalEquations.zero(4).plus(block.eliminate(np.ones(1))))
    first, second = (summed(Block(*each)) for each in zip(designs, observed, own, strict=True))
    total = jax.device_get(first + second)

    whole = np.c_[np.vstack(designs), scipy.linalg.block_diag(*own)]
    expected, (squares,), *_ = np.linalg.lstsq(whole, observed.ravel())
    assert (total.observations, total.eliminated) == (60, 6)
    assert total.residual_sum(expected[:4]) == pytest.approx(squares)
    shift = random.normal(size=4)
    solved = total.shifted(shift).for_first(2).solve(np.zeros(2), np.zeros(2))
    np.testing.assert_allclose(solved.step + shift[:2], expected[:2])
    assert 2 * solved.misfit == pytest.approx(squares)
