"""Sums over blocks that come one at a time, for systems too large to trace."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from gracejax.errors import InputError
from gracejax.estimation.block import Block, Reduced, Values
from gracejax.estimation.covariance import Covariance
from gracejax.estimation.staircase import staircase_rows
from gracejax.estimation.tiles import Rows, TiledSum
from gracejax.runtime.calls import Call
from gracejax.runtime.executors import Stored

_MAX_GRADIENT_STEPS = 500
_FAST = 0.1  # of the error: where a pass leaves less, the preconditioner alone is trusted to leave no more
_SINGLE_PROBES = 3000  # parameters; from there on, single precision repays a program of its own

eliminate = eqx.filter_jit(Block.eliminate)
normal_rows = eqx.filter_jit(Reduced.normal_rows)
_staircase_rows = eqx.filter_jit(staircase_rows)
# The design and its adjoint are slow to compile, so each is one program that all the steps below share.
image = eqx.filter_jit(Reduced.image)
own_parameters = eqx.filter_jit(Reduced.own_parameters)
_own_root = eqx.filter_jit(Reduced.own_root)


@eqx.filter_jit
def _adjoint(block: Reduced, column: Float[Values, "row 1"]) -> Float[Array, " parameter"]:
    return block.adjoint(column[:, 0])


def normal_product(block: Reduced, vector: Float[Values, " parameter"]) -> Call:
    """The call that gives a block's reduced normal matrix times a vector."""
    return Call(_adjoint, block, Call(image, block, vector[:, None]))


def own_root(block: Reduced, probes: Float[Values, "parameter probe"]) -> Call:
    """The call that gives a root of the covariance of a block's own parameters.

    Without `probes`, the shared ones are taken as known.
    """
    images: Any = np.zeros((len(block.residual), 0))
    if len(probes) >= _SINGLE_PROBES and probes.shape[1]:
        images = Call(image, block, np.asarray(probes, np.float32))
    elif probes.shape[1]:
        images = Call(image, block, np.c_[np.zeros(len(probes)), probes])  # the shape that a step has
    return Call(_own_root, block.without_design(), images)


@dataclass(frozen=True)
class Stream:
    """The sums over this process's blocks and those of all others, for `size` shared parameters."""

    blocks: Stored[Reduced]
    size: int

    def report(self, stage: str, done: int, total: int) -> None:
        self.blocks.jobs.progress(self.blocks.title(stage), done, total)

    def _total(
        self, stage: str, term: Callable[[Reduced], Call], before: int = 0, passes: int = 1
    ) -> Float[np.ndarray, " parameter"]:
        """The sum of the terms, as one of so many `passes` of a stage, of which some came `before`."""
        keys, workers = self.blocks.keys, self.blocks.jobs.workers
        terms = workers.map(
            lambda key: term(self.blocks.load(key)),
            keys,
            lambda done: self.report(stage, before * len(keys) + done, passes * len(keys)),
        )
        return workers.total(sum(jax.device_get(terms), np.zeros(self.size)))

    def right_hand_side(self) -> Float[np.ndarray, " parameter"]:
        return self._total("right-hand side", lambda block: Call(_adjoint, block, block.residual[:, None]))

    def accumulate(
        self, normals: TiledSum, staircase: bool = False, after_wave: Callable[[], None] = lambda: None
    ) -> TiledSum:
        """Add the blocks that `normals` lacks. Those from a `staircase` bring no right-hand side."""

        def rows(key: Any) -> Rows:
            given = self.blocks.load(key), normals.precision.dtype
            return _staircase_rows(*given) if staircase else Rows(*normal_rows(*given))

        keys, workers = self.blocks.keys, self.blocks.jobs.workers
        self.report("normals", normals.count, len(keys))
        for wave in workers.waves(rows, keys[normals.count :]):
            while wave:
                normals.add(wave.pop(0))
            self.report("normals", normals.count, len(keys))
            if normals.count < len(keys):
                after_wave()
        normals.collect(workers.total if jax.process_count() > 1 else None)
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
