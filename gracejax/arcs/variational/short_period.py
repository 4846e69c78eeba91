"""Variational equations in which each arc also has the coefficients of the model's `ShortPeriodGravity`.

The orbits feel those coefficients, which `ArcState.short_period` holds. They outnumber the rows that they reach, so
the streamed driver takes them as noise. The traced driver takes them as columns, which gives the same solution, and
has the derivatives and the likelihood of any other own parameter.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from gracejax.arcs.arc import Arc
from gracejax.arcs.harmonic_design import HarmonicDesign
from gracejax.arcs.layout import ArcState
from gracejax.arcs.model import Model, Step
from gracejax.arcs.variational.band_limit import BEYOND
from gracejax.arcs.variational.equations import Partials, Variational
from gracejax.arcs.variational.linearization import LinearOrbit
from gracejax.arcs.variational.variations import VariedBlock
from gracejax.estimation import Block, nuisance
from gracejax.estimation.block import JoinedDesign, Reduced
from gracejax.estimation.nuisance import PriorStatistics
from gracejax.forces import Force, Harmonics, ShortPeriodGravity
from gracejax.frames.environment import Series
from gracejax.runtime.calls import Call, Then

_LEAST_SIGMA = 1e-17


def reach_of(prior: ShortPeriodGravity) -> int:
    """The degree of the step of a staircase above which this gravity is negligible."""
    return prior.numbering.max_degree + BEYOND


def _prior(model: Model) -> ShortPeriodGravity:
    assert model.short_period is not None
    return model.short_period


def _attraction(arc: Arc, model: Model, coefficients: Float[Series, " coefficient"]) -> Force:
    prior, constants = _prior(model), model.harmonics[0].reference
    harmonics = Harmonics(2, prior.numbering.max_degree, constants, basis=prior.basis)
    return harmonics.change(coefficients, arc.start.astype(float))


def _with_attraction(arc: Arc, state: ArcState, model: Model) -> Model:
    return dataclasses.replace(model, fields=(*model.fields, _attraction(arc, model, state.short_period)))


def _design(arc: Arc, model: Model, block: Block) -> HarmonicDesign:
    """The design of the short-period coefficients, from that of the first harmonics in the block."""
    static = block.design.parts[0] if isinstance(block.design, JoinedDesign) else block.design
    assert isinstance(static, HarmonicDesign)
    prior = _prior(model)
    basis = prior.basis.from_second(arc.start - model.epoch)
    return dataclasses.replace(static, basis=basis, numbering=prior.numbering)


@dataclass(frozen=True)
class _WithShortPeriod(Variational):
    def linearization(self, arc: Arc, state: ArcState, model: Model) -> list[Call]:
        return super().linearization(arc, state, _with_attraction(arc, state, model))

    def residuals(self, arc: Arc, state: ArcState, model: Model) -> list[Float[Series, "_epoch _channel"]]:
        return super().residuals(arc, state, _with_attraction(arc, state, model))

    def partials(
        self, arc: Arc, state: ArcState, model: Model, linear: Sequence[LinearOrbit]
    ) -> Partials | None:
        return super().partials(arc, state, _with_attraction(arc, state, model), linear)

    def block(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        partials: Partials | None = None,
    ) -> Block:
        """The block without the short-period coefficients."""
        return super().block(arc, state, _with_attraction(arc, state, model), linear, partials)

    def _new_coefficients(
        self, state: ArcState, model: Model, solved: Float[Series, " coefficient"]
    ) -> Float[Series, " coefficient"]:
        """The coefficients after a step, from their part of what the block was solved for."""
        return solved

    def move(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        own: Float[Series, " own"],
        step: Step,
    ) -> Call:
        count = len(state.own)
        coefficients = self._new_coefficients(state, model, own[count:])
        change = _attraction(arc, model, coefficients - state.short_period)
        whole = Step(step.vector, (*step.fields, change))
        return super().move(
            arc, dataclasses.replace(state, short_period=coefficients), model, linear, own[:count], whole
        )


@dataclass(frozen=True)
class ShortPeriodAsNoise(_WithShortPeriod):
    """The coefficients are no columns of the block: see `estimation.nuisance`.

    `staircase_degree` must be at least the `reach_of` the prior.
    """

    def block(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        partials: Partials | None = None,
    ) -> Block:
        prior = _prior(model)
        block = super().block(arc, state, model, linear, partials)
        design = _design(arc, model, block)
        return nuisance.marginalize(
            block, state.variance, design, prior.sigma.ravel(), state.short_period, reach_of(prior)
        )

    def own_step(self, block: Reduced, images: Float[Series, "row _column"]) -> Call:
        """The step of the arc's own parameters, and then the whole estimate of the coefficients."""
        return Then(
            np.concatenate, [super().own_step(block, images), nuisance.nuisance_estimate(block, images)]
        )

    def own_error(self, block: Reduced, random: np.random.Generator) -> Float[np.ndarray, " own"]:
        own = super().own_error(block, random)
        return np.r_[own, nuisance.nuisance_error(block, own, random)]


@jax.tree_util.register_static
@dataclass(frozen=True)
class ShortPeriodAsColumns(_WithShortPeriod):
    """The coefficients follow the arc's own parameters in the block, in units of their prior sigmas."""

    def block(
        self,
        arc: Arc,
        state: ArcState,
        model: Model,
        linear: Sequence[LinearOrbit],
        partials: Partials | None = None,
    ) -> Block:
        plain = super().block(arc, state, model, linear, partials)
        design = _design(arc, model, plain)
        sigma = _prior(model).sigma.ravel()
        rows, own = plain.local.shape
        columns = jnp.pad(design.matrix() * sigma, ((0, rows - design.shape[0]), (0, 0)))
        fixed_priors = len(plain.count) - 1
        block = Block(
            plain.design,
            jnp.concatenate([plain.residual, -state.short_period / jnp.where(sigma > 0, sigma, 1)]),
            jnp.block(
                [[jnp.asarray(plain.local), columns], [jnp.zeros((sigma.size, own)), jnp.eye(sigma.size)]]
            ),
            jnp.pad(plain.group, (0, sigma.size), constant_values=fixed_priors),
            jnp.asarray(plain.count).at[fixed_priors].add(sigma.size),
            plain.limits,
        )
        return VariedBlock(block, plain.covariances) if isinstance(plain, VariedBlock) else block

    def _new_coefficients(
        self, state: ArcState, model: Model, solved: Float[Series, " coefficient"]
    ) -> Float[Series, " coefficient"]:
        return state.short_period + _prior(model).sigma.ravel() * solved


def level_statistics(
    prior: ShortPeriodGravity, block: Reduced, images: Float[Series, "row column"], seed: Sequence[int]
) -> PriorStatistics:
    """What one arc tells of the prior's sigmas. Its draws follow from `seed`, so that the iteration can settle."""
    white = np.random.default_rng(seed).normal(size=(len(block.residual) + prior.sigma.size, nuisance.DRAWS))
    shares = prior.level_shares.reshape(-1, prior.sigma.size)
    return jax.device_get(nuisance.prior_statistics(block, images, shares, white))


def with_new_levels(
    prior: ShortPeriodGravity, arcs: Sequence[PriorStatistics]
) -> tuple[ShortPeriodGravity, float]:
    """The prior with the sigmas that the statistics of all arcs give, and by how much those asked for a change."""
    factors, change = jax.tree.map(lambda *parts: sum(parts), *arcs).factors()
    sigma = prior.sigma * np.exp(np.tensordot(np.log(factors), prior.level_shares, 1) / 2)
    return prior.with_sigma(np.maximum(sigma, _LEAST_SIGMA)), change
