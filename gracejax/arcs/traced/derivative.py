"""The derivatives of a traced adjustment.

They are those of the last step, with its weights held fixed. At convergence that is what the implicit function theorem
gives, less the curvature of the models times the residuals.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from gracejax.arcs.layout import ArcState
from gracejax.arcs.step import Item
from gracejax.arcs.traced.iteration import Carry, Start
from gracejax.estimation import Block
from gracejax.estimation.block import Reduced
from gracejax.estimation.gauss_newton import Iteration
from gracejax.estimation.implicit_derivatives import OwnVariation, with_variations
from gracejax.estimation.least_squares import standard_probes
from gracejax.estimation.shared_prior import SharedPrior
from gracejax.runtime.batches import map_items
from gracejax.runtime.tracing import variation


def last_step(start: Start, result: tuple[Carry, Iteration]) -> tuple[Carry, Iteration]:
    """The last step once more, as a function of the inputs that has the derivatives of the whole iteration."""
    batches, a_priori, _ = start
    carry, iteration = result
    model = a_priori.at(carry.estimate)

    def following(batch: Item, state: ArcState) -> Item:
        """The fitted orbits follow the given ones. That leaves the estimates alone, but not their sigmas."""
        orbits = (
            fitted + variation(jnp.asarray(s.orbit))
            for fitted, s in zip(state.orbits, batch.arc.satellites, strict=True)
        )
        return batch._replace(state=dataclasses.replace(state, orbits=tuple(orbits)))

    def build(given: tuple[Item, Any]) -> tuple[Block, Array, Array]:
        (arc, equations, state), factor = given
        block = equations.block(arc, state, model, equations.linearize(arc, state, model))
        return block, jnp.asarray(state.variance), factor

    items = list(map(following, batches, carry.before))
    prior = dataclasses.replace(SharedPrior.of(model.columns), variance=carry.prior.variance)
    probes = carry.solved.root @ standard_probes(len(carry.estimate), 0)
    factored = [(item, block.factor) for item, block in zip(items, carry.blocks, strict=True)]
    solved, variations = with_variations(carry.solved, build, factored, prior.weight, carry.estimate, probes)

    def move(given: tuple[Item, Reduced, OwnVariation]) -> tuple[ArcState, Array]:
        """The own unknowns follow the shared ones through the step's own block, so no block is built again."""
        (arc, equations, state), block, direct = given
        own = block.own_parameters(block.image(solved.step[:, None])) + direct.step
        root = block.own_root(block.image(solved.root @ standard_probes(len(solved.step), 0))) + direct.root
        linear = equations.linearize(arc, state, model)
        return equations.advance(arc, state, model, linear, own, model.step(solved.step)), root

    moved = map_items(move, list(zip(items, carry.blocks, variations, strict=True)))
    states, roots = map(list, zip(*moved, strict=True))
    return carry._replace(after=states, solved=solved, own_roots=roots), iteration
