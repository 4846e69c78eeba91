"""The driver for systems too large to trace: blocks come one at a time."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.estimation.block import Block, Reduced, Values
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.normals import Normals, Rows
from gracejax.estimation.staircase import staircase_rows
from gracejax.estimation.variance_components import Components, estimate_components, misfit
from gracejax.runtime.compilation import quick_jit
from gracejax.runtime.lockstep import mappable
from gracejax.runtime.workers import Progress, Workers

_MAX_GRADIENT_STEPS = 500
_FAST = 0.1  # of the error: where a pass leaves less, the preconditioner alone is trusted to leave no more
_SINGLE_PROBES = 3000  # parameters; from there on, single precision repays a program of its own

eliminate = quick_jit(Block.eliminate)
normal_rows = eqx.filter_jit(Reduced.normal_rows)
_staircase_rows = eqx.filter_jit(staircase_rows)
# The design and its adjoint are slow to compile, so each is one program that all the steps below share.
image = mappable(Reduced.image, quick_jit)
_adjoint = mappable(Reduced.adjoint)
own_parameters_from = quick_jit(Reduced.own_parameters)
_own_root = quick_jit(Reduced.own_root)
_misfit = quick_jit(misfit)
_estimate_components = quick_jit(estimate_components)


def normal_product(block: Reduced, vector: Float[Values, " parameter"]) -> Float[Array, " parameter"]:
    """A block's reduced normal matrix times a vector."""
    return _adjoint(block, image(block, vector[:, None])[:, 0])


def own_parameters(block: Reduced, shared: Float[Values, " parameter"]) -> Float[Array, " own"]:
    """A block's own parameters, for these `shared` ones."""
    return own_parameters_from(block, image(block, shared[:, None]))


def fit(
    block: Reduced, shared: Float[Values, " parameter"], probes: Float[Values, "parameter probe"]
) -> tuple[Array, Array]:
    """A block's weighted post-fit residuals, and each group's share of the shared parameters; see `misfit`."""
    return _misfit(block, image(block, np.c_[shared, probes]))


def own_root(block: Reduced, probes: Float[Values, "parameter probe"]) -> Float[Array, "own column"]:
    """A root of the covariance of a block's own parameters. Without `probes`, the shared ones are taken as known."""
    if not probes.shape[1]:
        return _own_root(block, np.zeros((len(block.residual), 0)))
    if len(probes) >= _SINGLE_PROBES:
        return _own_root(block, image(block, np.asarray(probes, np.float32)))
    return _own_root(block, image(block, np.c_[np.zeros(len(probes)), probes]))  # the shape that `fit` has


@dataclass
class Stream:
    """The sums over this process's blocks and those of all others. `load` gives the block of a key."""

    load: Callable[[Any], Reduced]
    keys: Sequence[Any]
    size: int
    workers: Workers
    report: Progress = lambda stage, done, total: None

    def map(self, stage: str, work: Callable[[Any], Any], before: int = 0, passes: int = 1) -> list[Any]:
        """The results of `work` for each key, as one of so many `passes` of a stage, of which some came `before`."""
        count = len(self.keys)
        return self.workers.map(
            work, self.keys, lambda done: self.report(stage, before * count + done, passes * count)
        )

    def _total(
        self, stage: str, term: Callable[[Reduced], Array], *place: int
    ) -> Float[np.ndarray, " parameter"]:
        terms = self.map(stage, lambda key: np.asarray(term(self.load(key))), *place)
        return self.workers.total(sum(terms, np.zeros(self.size)))

    def right_hand_side(self) -> Float[np.ndarray, " parameter"]:
        return self._total("right-hand side", lambda block: _adjoint(block, block.residual))

    def accumulate(
        self, normals: Normals, staircase: bool = False, after_wave: Callable[[], None] = lambda: None
    ) -> Normals:
        """Add the blocks that `normals` lacks. Those from a `staircase` bring no right-hand side."""

        def rows(key: Any) -> Rows:
            given = self.load(key), normals.precision.dtype
            return _staircase_rows(*given) if staircase else Rows(*normal_rows(*given))

        self.report("normals", normals.count, len(self.keys))
        for wave in self.workers.waves(rows, self.keys[normals.count :]):
            while wave:
                normals.add(wave.pop(0))
            self.report("normals", normals.count, len(self.keys))
            if normals.count < len(self.keys):
                after_wave()
        normals.collect(self.workers.total if jax.process_count() > 1 else None)
        jax.block_until_ready(normals.panels)
        return normals

    def conjugate_gradients(
        self,
        right: Float[np.ndarray, " parameter"],
        prior: Float[np.ndarray, " parameter"],
        preconditioner: Covariance,
        tolerance: float,
    ) -> tuple[Float[np.ndarray, " parameter"], list[float]]:
        """The solution without the normal matrix, and the length of each step: one if the preconditioner is exact.

        It ends when the next step would be shorter than `tolerance` in the metric of the normals, and so
        would move no parameter by more than that many of its sigmas. With a good preconditioner, the last step needs
        no pass through the blocks.
        """
        solution, residual, lengths = np.zeros(self.size), right, list[float]()
        direction = preconditioner.times(residual)
        energy, expected = residual @ direction, 3
        first = energy
        while energy:
            if len(lengths) == _MAX_GRADIENT_STEPS:
                raise InputError(
                    f"Conjugate gradients did not converge in {_MAX_GRADIENT_STEPS} passes: the system is close "
                    "to singular. Use the normals, which name the undetermined parameters, or regularize."
                )
            product = functools.partial(normal_product, vector=direction)
            change = self._total("conjugate gradients", product, len(lengths), expected) + prior * direction
            lengths.append(length := energy / (direction @ change))
            solution, residual = solution + length * direction, residual - length * change
            preconditioned = preconditioner.times(residual)
            energy, previous = residual @ preconditioned, energy
            if energy < _FAST**2 * previous and _FAST**2 * length * energy < tolerance**2:
                return solution + length * preconditioned, lengths
            if length * energy < tolerance**2:
                break
            direction = preconditioned + energy / previous * direction
            rate = np.fmax(
                np.log(first / energy) / len(lengths), 0.1
            )  # at which the energy has fallen so far
            expected = len(lengths) + math.ceil(np.fmax(np.log(length * energy / tolerance**2) / rate, 1))
        return solution, lengths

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
        misfits = self.map(
            "variance components", lambda key: jax.device_get(fit(self.load(key), shared, probes))
        )
        total = self.workers.total(np.array([sum(share.sum() for _, share in misfits)], float))[0]

        def estimate(index: int) -> Components:
            key, (residual, share) = self.keys[index], misfits[index]
            share = share * rank / (total or 1)
            return jax.device_get(_estimate_components(self.load(key), residual, share, *settings(key)))

        return self.workers.map(estimate, range(len(self.keys)))
