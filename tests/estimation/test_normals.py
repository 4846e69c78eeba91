"""Normals in tiles, from staircases and in low precisions, against dense linear algebra."""

import re

import jax
import numpy as np
import pytest

from gracejax.estimation import Block, Unknown, VarianceGroup, streaming
from gracejax.estimation.block import EMPTY, WEAK, DenseDesign, JoinedDesign
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.estimation.shared_solver import SharedSolver
from gracejax.estimation.tiles import Precision, Rows, TiledSum, Tiling, add_tiles
from gracejax.estimation.unknown import Columns
from gracejax.recovery.memory import expected_plan
from gracejax.runtime import device
from gracejax.runtime.executors import Stored
from gracejax.runtime.jobs import Jobs
from gracejax.runtime.workers import Workers
from gracejax.settings import RecoveryOptions

RANDOM = np.random.default_rng(0)
COLUMN_LEVELS = RANDOM.permutation(np.repeat([1, 2, 3], 134))
ROW_LEVELS = RANDOM.permutation(np.repeat([1, 2, 3, WEAK, EMPTY], [400, 300, 300, 30, 20]))
SIZE = len(COLUMN_LEVELS)


class Stairs(DenseDesign):
    def staircase(self, dtype):
        return self, ROW_LEVELS


def block(leak=0.0):
    """Ten own parameters, of which the high rows see one. `leak` breaks the staircase."""
    reached = (ROW_LEVELS[:, None] > 0) & (ROW_LEVELS[:, None] <= COLUMN_LEVELS)
    design = RANDOM.normal(size=reached.shape) * np.where(reached, 1, leak)
    local = RANDOM.normal(size=(len(design), 10)) * ((ROW_LEVELS[:, None] <= 1) | (np.arange(10) == 0))
    design += local[:, 1:] @ RANDOM.normal(size=(9, SIZE)) * 30 * (ROW_LEVELS[:, None] != EMPTY)
    return Block(Stairs(design), RANDOM.normal(size=len(design) + 10), np.r_[local, np.eye(10)])


def stream_of(reduced, progress=None):
    jobs = Jobs({}, Workers.local(limit=1), progress)
    return streaming.Stream(Stored(jobs, [0], lambda _: reduced), reduced.design.shape[1])


def solved(given, precision):
    reduced, stages = streaming.eliminate(given, np.ones(1)), []
    stream = stream_of(reduced, lambda *a: stages.append(a))
    prior = SharedPrior.of(Columns((Unknown("x", np.zeros(SIZE)),)))
    solver = SharedSolver.begin(
        prior, "auto", precision, COLUMN_LEVELS if isinstance(given.design, Stairs) else None
    )
    solver.step_with_normals(stream, stream.accumulate, True, False)
    whole = np.c_[np.pad(given.design.values, ((0, 10), (0, 0))), given.local]
    inverse = np.linalg.pinv(whole)[:SIZE]
    return solver, inverse @ given.residual, np.linalg.norm(inverse, axis=1), stages


@pytest.mark.parametrize("precision", list(Precision), ids=lambda precision: precision.name)
def test_a_staircase_gives_the_dense_solution_in_every_precision(precision):
    solver, wanted, sigma, stages = solved(block(), precision)
    assert (solver.accumulations, solver.staircase, solver.covariance.precision) == (1, True, precision)
    assert (np.abs(solver.estimate - wanted) < 3e-3 * sigma).all()
    np.testing.assert_allclose(np.sqrt(solver.covariance.variance), sigma, rtol=0.01)
    assert any(stage.endswith("conjugate gradients") and 0 < done <= total for stage, done, total in stages)


def one_step(given, columns, precision, levels):
    reduced = streaming.eliminate(given, np.ones(1))
    stream = stream_of(reduced)
    solver = SharedSolver.begin(SharedPrior.of(columns), "auto", precision, levels)
    solver.step_with_normals(stream, stream.accumulate, True, True)
    return solver


@pytest.mark.parametrize("precision", list(Precision), ids=lambda precision: precision.name)
def test_dense_columns_border_a_staircase(precision):
    """One is nearly a mixture of the other columns, and one is seen only by rows that the staircase leaves out."""
    plain, random = block(), np.random.default_rng(3)
    mixture = plain.design.values @ random.normal(size=SIZE) / np.sqrt(SIZE)
    dense = random.normal(size=(len(mixture), 3))
    dense *= np.c_[np.full(len(mixture), 0.3), ROW_LEVELS == EMPTY, np.ones(len(mixture))]
    dense[:, 0] += mixture
    given = Block(JoinedDesign((plain.design, DenseDesign(dense))), plain.residual, plain.local)
    solver = one_step(
        given, Columns((Unknown("x", np.zeros(SIZE + 3)),)), precision, np.r_[COLUMN_LEVELS, [np.inf] * 3]
    )
    inverse = np.linalg.pinv(
        np.c_[np.pad(np.c_[plain.design.values, dense], ((0, 10), (0, 0))), plain.local]
    )[:-10]
    sigma = np.linalg.norm(inverse, axis=1)
    assert solver.staircase and (np.abs(solver.estimate - inverse @ plain.residual) < 3e-3 * sigma).all()
    np.testing.assert_allclose(np.sqrt(solver.covariance.variance), sigma, rtol=0.01)


def test_an_estimated_prior_keeps_the_staircase_and_costs_few_passes():
    plain = block()
    truth = 0.1 * np.random.default_rng(4).normal(size=SIZE)
    given = Block(plain.design, plain.residual + np.pad(plain.design.values @ truth, (0, 10)), plain.local)
    columns = Columns((Unknown("x", np.zeros(SIZE), 10.0, variance=VarianceGroup("signal", least=1e-12)),))
    fast, exact = (
        one_step(given, columns, Precision.TENSOR, COLUMN_LEVELS),
        one_step(given, columns, Precision.DOUBLE, None),
    )
    sigma = np.sqrt(exact.covariance.variance)
    assert (fast.accumulations, fast.fallbacks) == (1, ()) and fast.passes < 10
    assert fast.prior.factors["signal"] == pytest.approx(1e-4, rel=0.25)
    assert (np.abs(fast.estimate - exact.estimate) < 0.02 * sigma).all()
    np.testing.assert_allclose(np.sqrt(fast.covariance.variance), sigma, rtol=0.01)


def test_a_false_staircase_is_found_out_and_summed_again():
    solver, wanted, sigma, _ = solved(block(leak=0.6), Precision.DOUBLE)
    assert (solver.accumulations, solver.staircase) == (2, False) and "the exact rows" in solver.fallbacks[0]
    np.testing.assert_allclose(solver.estimate, wanted, atol=1e-8)
    np.testing.assert_allclose(np.sqrt(solver.covariance.variance), sigma, rtol=1e-8)


def test_tensor_precision_rounds_the_rows_and_sums_them_in_single_precision():
    def gram(precision):
        normals = TiledSum(Tiling.whole(1), precision)
        normals.add(Rows(jax.numpy.full((4097, 1), 1 + 2.0**-9), np.zeros(1), np.zeros(1)))
        return normals.matrix().item()

    assert gram(Precision.TENSOR) == 4097 < gram(Precision.SINGLE)
    given = [np.zeros((1, 2, 2), "f")], np.ones((3, 2), "f"), np.arange(2)[None], (3,), 0, Precision.TENSOR
    lowered = jax.jit(add_tiles, static_argnums=(3, 4, 5)).trace(*given).lower(lowering_platforms=("cuda",))
    assert re.search(r"dot_general.*xbf16>, tensor<\w+xbf16>\) -> tensor<\w+xf32>", lowered.as_text())


@pytest.mark.parametrize(
    ("backend", "features", "wanted"),
    [
        ("gpu", b"avx2", Precision.TENSOR),
        ("cpu", b"avx2 avx512_bf16", Precision.TENSOR),
        ("cpu", b"avx2 avx512f", Precision.SINGLE),
        ("cpu", None, Precision.SINGLE),
    ],
)
def test_tensor_precision_is_chosen_where_it_is_fast(monkeypatch, tmp_path, backend, features, wanted):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    monkeypatch.setattr(device, "_CPU_FEATURES", tmp_path / "cpuinfo")
    if features:
        (tmp_path / "cpuinfo").write_bytes(features)
    for setting, precision in (("auto", wanted), ("mixed", Precision.SINGLE)):
        assert (
            expected_plan(RecoveryOptions(max_degree=96, precision=setting)).stages[-1].precision is precision
        )


@pytest.mark.parametrize(
    ("weakest", "accumulations", "wanted"),
    [(3e3, 1, Precision.TENSOR), (3e4, 2, Precision.SINGLE), (1e9, 2, Precision.DOUBLE)],
)
def test_rounded_rows_are_summed_again_if_they_hide_a_weak_direction(weakest, accumulations, wanted):
    """The weak direction is spread over all parameters, so that no single one shows how weak it is."""
    random = np.random.default_rng(2)
    design, direction = random.normal(size=(4000, SIZE)), np.ones(SIZE) / np.sqrt(SIZE)
    design -= np.outer(design @ direction, direction) * (1 - weakest**-0.5)
    given = Block(design, random.normal(size=4010), np.eye(4010, 10, -4000))
    solver, solution, sigma, _ = solved(given, Precision.TENSOR)
    assert (solver.accumulations, solver.covariance.precision) == (accumulations, wanted)
    assert (np.abs(solver.estimate - solution) < 3e-3 * sigma).all()
    np.testing.assert_allclose(np.sqrt(solver.covariance.variance), sigma, rtol=0.01)


def test_diagonal_blocks_of_any_sizes_are_inverted_each_alone():
    rows, normals = RANDOM.normal(size=(50, 12)), TiledSum(Tiling.blocks((0, 5, 12, 12)))
    for _ in range(2):
        normals.add(Rows(jax.numpy.asarray(rows), np.zeros(12), np.zeros(12)))
    blocks = 2 * rows.T @ rows * np.equal.outer(np.arange(12) < 5, np.arange(12) < 5) + np.eye(12)
    covariance = Covariance(normals, np.ones(12))
    np.testing.assert_allclose(covariance.variance, np.diag(np.linalg.inv(blocks)))
    np.testing.assert_allclose(covariance.times(rows[0]), np.linalg.solve(blocks, rows[0]))
    assert covariance.root is None


def test_a_large_matrix_is_inverted_in_panels():
    rows, levels = RANDOM.normal(size=(1500, 1003)), RANDOM.integers(5, size=1003)
    normals = TiledSum(Tiling.whole(1003, levels))
    normals.add(Rows(jax.numpy.asarray(rows), np.zeros(1003), np.zeros(1003)))
    np.testing.assert_allclose(normals.matrix(), rows.T @ rows, atol=1e-9)
    root = Covariance(normals, np.zeros(1003)).root
    np.testing.assert_allclose(root @ root.T @ normals.matrix(), np.eye(1003), atol=1e-9)


@pytest.mark.parametrize(("mismatch", "passes"), [(0.01, range(2, 3)), (0.9, range(8, 20))])
def test_conjugate_gradients_save_their_last_pass_only_with_a_good_preconditioner(mismatch, passes):
    """The error starts at 400 sigma. A mismatch of 1 % leaves 0.008 after two passes, which is still too much."""
    random = np.random.default_rng(1)
    design, wanted = np.linalg.qr(random.normal(size=(200, 100)))[0], 40 * random.normal(size=100)
    reduced = streaming.eliminate(Block(design, design @ wanted), np.ones(1))
    stream = stream_of(reduced)
    near = TiledSum.of_matrix(np.diag(np.exp(mismatch * np.linspace(-0.8, 0.8, 100))))
    found, lengths = stream.conjugate_gradients(wanted, np.zeros(100), Covariance(near, np.zeros(100)), 3e-3)
    assert len(lengths) in passes and np.linalg.norm(found - wanted) < 3e-3
