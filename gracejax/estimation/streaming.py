"""The driver for systems too large to trace: blocks come one at a time, and BLAS sums the normals."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.estimation import diagnosis
from gracejax.estimation.block import Block, Reduced, Values
from gracejax.estimation.least_squares import Estimate, standard_probes
from gracejax.estimation.normals import Covariance, Normals
from gracejax.estimation.variance_components import Components, estimate_components, misfit
from gracejax.estimation.workers import Workers

_MAX_GRADIENT_STEPS = 500

eliminate = eqx.filter_jit(Block.eliminate)
normal_rows = eqx.filter_jit(Reduced.normal_rows)
# The design and its adjoint are slow to compile, so each is one program that all the steps below share.
_image = eqx.filter_jit(Reduced.image)
_adjoint = eqx.filter_jit(Reduced.adjoint)
_own_parameters = eqx.filter_jit(Reduced.own_parameters)
_own_root = eqx.filter_jit(Reduced.own_root)
_misfit = eqx.filter_jit(misfit)
_estimate_components = eqx.filter_jit(estimate_components)


def right_hand_side(block: Reduced) -> Float[Array, " parameter"]:
    return _adjoint(block, block.residual)


def normal_product(block: Reduced, vector: Float[Values, " parameter"]) -> Float[Array, " parameter"]:
    return _adjoint(block, _image(block, vector[:, None])[:, 0])


def own_parameters(block: Reduced, shared: Float[Values, " parameter"]) -> Float[Array, " own"]:
    return _own_parameters(block, _image(block, shared[:, None]))


def fit(
    block: Reduced, shared: Float[Values, " parameter"], probes: Float[Values, "parameter probe"]
) -> tuple[Array, Array]:
    """The results of `misfit`."""
    return _misfit(block, _image(block, np.c_[shared, probes]))


def own_root(block: Reduced, probes: Float[Values, "parameter probe"]) -> Float[Array, "own column"]:
    """Without probes, the shared parameters are taken as known."""
    if not probes.shape[1]:
        return _own_root(block, np.zeros((len(block.residual), 0)))
    return _own_root(block, _image(block, np.c_[np.zeros(len(probes)), probes]))  # the shape that `fit` has


class Stream:
    """The sums over this process's blocks and those of all others. `load` gives the block of a key."""

    def __init__(
        self, load: Callable[[Any], Reduced], keys: Sequence[Any], size: int, workers: Workers
    ) -> None:
        self.load, self.keys, self.size, self.workers = load, keys, size, workers

    def total(self, term: Callable[[Reduced], Array]) -> Float[np.ndarray, " parameter"]:
        terms = self.workers.map(lambda key: np.asarray(term(self.load(key))), self.keys)
        return self.workers.total(sum(terms, np.zeros(self.size)))

    def accumulate(
        self, normals: Normals, first: int = 0, after_wave: Callable[[int], None] = lambda done: None
    ) -> Normals:
        """Add the blocks from the `first` on; `after_wave` is told how many are in."""
        done = first
        for wave in self.workers.waves(
            lambda key: normal_rows(self.load(key), normals.dtype), self.keys[first:]
        ):
            done += len(wave)
            while wave:
                normals.add(*wave.pop(0))
            after_wave(done)
        normals.collect()
        for values in (*normals.parts, normals.right, normals.absorbed):
            self.workers.total(values)
        return normals

    def conjugate_gradients(
        self,
        right: Float[np.ndarray, " parameter"],
        prior: Float[np.ndarray, " parameter"],
        preconditioner: Covariance,
        tolerance: float,
    ) -> tuple[Float[np.ndarray, " parameter"], int]:
        """The solution without the normal matrix, and the passes it took.

        It ends when the next step would be shorter than `tolerance` in the metric of the normals, and so
        would move no parameter by more than that many of its sigmas.
        """
        solution, residual = np.zeros(self.size), right
        direction = preconditioner.times(residual)
        energy = residual @ direction
        for passes in range(1, _MAX_GRADIENT_STEPS + 1):
            if energy == 0:
                return solution, passes - 1
            image = self.total(lambda block, p=direction: normal_product(block, p)) + prior * direction  # type: ignore[misc]
            length = energy / (direction @ image)
            solution, residual = solution + length * direction, residual - length * image
            preconditioned = preconditioner.times(residual)
            energy, previous = residual @ preconditioned, energy
            if length * energy < tolerance**2:
                return solution, passes
            direction = preconditioned + energy / previous * direction
        raise InputError(
            f"Conjugate gradients did not converge in {_MAX_GRADIENT_STEPS} passes: the system is close to "
            "singular. Use the normals, which name the undetermined parameters, or regularize."
        )

    def components(
        self,
        shared: Float[np.ndarray, " parameter"],
        probes: Float[np.ndarray, "parameter probe"],
        rank: float,
        settings: Callable[[Any], tuple[Any, ...]] = lambda key: (),
    ) -> list[Components]:
        """Each block's variance components; the data's shares are scaled to add up to `rank`.

        `settings` gives the further arguments of `estimate_components` for a key.
        """
        misfits = self.workers.map(lambda key: jax.device_get(fit(self.load(key), shared, probes)), self.keys)
        total = self.workers.total(np.array([sum(share.sum() for _, share in misfits)], float))[0]

        def estimate(index: int) -> Components:
            key, (residual, share) = self.keys[index], misfits[index]
            share = share * rank / (total or 1)
            return jax.device_get(_estimate_components(self.load(key), residual, share, *settings(key)))

        return self.workers.map(estimate, range(len(self.keys)))


def streamed_least_squares(blocks: Sequence[Block], *, iterations: int = 1, seed: int = 0) -> Estimate:
    """What `least_squares` returns, less the covariance; `blocks` may load each block when it is asked for."""
    size = blocks[0].design.shape[1]
    variance = np.ones((len(blocks), len(blocks[0].count)))
    workers = Workers.local()
    stream = Stream(
        lambda i: eliminate(blocks[i], variance[i]), workers.share(range(len(blocks))), size, workers
    )
    for iteration in range(1, iterations + 1):
        normals = stream.accumulate(Normals((0, size)))
        covariance = Covariance(normals, np.zeros(size))
        shared = covariance.times(normals.right)
        if iteration < iterations:
            probes = covariance.root_times(standard_probes(size, seed))
            new = [part.variance for part in stream.components(shared, probes, float(size))]
            for index, factors in workers.gather(list(zip(stream.keys, new, strict=True))):
                variance[index] = factors
    own, own_weakness = zip(
        *(
            (own_parameters(block, shared), diagnosis.own_weakness(block.factor))
            for block in map(stream.load, range(len(blocks)))
        ),
        strict=True,
    )
    return Estimate(
        shared,
        np.sqrt(covariance.variance),
        np.stack(own),
        variance,
        covariance.weakness,
        np.stack(own_weakness),
    )
