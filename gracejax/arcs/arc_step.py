"""One arc's part in a step of the streamed driver: its new state, and what its residuals tell of the noise."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from gracejax.arcs import reweighting
from gracejax.arcs.arc import Arc
from gracejax.arcs.equations import Equations
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.model import Model, Step
from gracejax.arcs.noise_estimation import NoiseKind, current_noise, noise_statistics
from gracejax.arcs.odd_spectra import levels_of
from gracejax.arcs.run_state import ArcVariances, Moved, RunState
from gracejax.arcs.variational.equations import Variational
from gracejax.estimation import Noise
from gracejax.estimation.block import Reduced
from gracejax.runtime.jobs import placed


@dataclass(frozen=True)
class SharedStep:
    """What all arcs have in common in one step."""

    equations: Equations
    run: RunState
    before: Model
    step: Step
    after: Model

    @classmethod
    def of(cls, equations: Equations, run: RunState, model: Model) -> "SharedStep":
        """The step that `run` has just solved for, from the `model` at which the arcs were linearized."""
        return cls(equations, run, model, model.step(run.step), model.at(run.solver.estimate))


@dataclass(frozen=True)
class ArcStep:
    """An arc as it was linearized, and the step of the shared parameters that it is to follow."""

    shared: SharedStep
    arc: Arc
    state: ArcState
    linear: Any
    block: Reduced

    @property
    def _layout(self) -> Layout:
        return self.shared.equations.layout(self.arc, self.shared.before)

    def _state_after(self, step: Step, own_error: Float[np.ndarray, " own"] | float = 0.0) -> ArcState:
        equations = self.shared.equations
        own = equations.own_step(self.block, step.vector) + own_error
        return placed(equations.advance(self.arc, self.state, self.shared.before, self.linear, own, step))

    def _residuals(self, new: ArcState) -> list[np.ndarray]:
        return jax.device_get(self.shared.equations.residuals(self.arc, new, self.shared.after))

    def _drawn_residuals(self, random: np.random.Generator) -> Sequence[Any]:
        """The residuals after the step plus a random error of all parameters."""
        equations, run, model = self.shared.equations, self.shared.run, self.shared.before
        step = run.step + run.root_times(random.normal(size=len(run.step)))
        state = self._state_after(model.step(step), equations.own_error(self.block, random))
        return equations.residuals(self.arc, state, model.at(model.estimate + step))

    def frozen(self) -> tuple[ArcState, Moved]:
        """The state after the step, with the weights as they were."""
        new = self._state_after(self.shared.step)
        return new, Moved(float(new.moved), float(reweighting.own_stride(self.block)), {}, None)

    def reweighted(
        self, variances: ArcVariances, pooled: Mapping[str, Any], threshold: float, count: int
    ) -> tuple[ArcState, Moved]:
        """The state after the step, which follows `count` others, with new variance factors and outlier weights."""
        new, moved = self.frozen()
        variance = variances.variance
        factors = reweighting.arc_factors(
            pooled, self._layout.names, variance, variances.redundancy, self.state.factors, count
        )
        new = dataclasses.replace(new, variance=variance, redundancy=variances.redundancy, factors=factors)
        if not count and self.shared.equations.orbits_lag:
            return new, moved
        residuals = self._residuals(new)
        statistics = noise_statistics(
            self.arc, self.state, self._layout, variance, residuals, self._drawn_residuals
        )
        levels = None
        # In the first step, a bad arc pulls the others along.
        if isinstance(self.shared.equations, Variational) and count:
            levels = levels_of(self.arc, self.state, self._layout, variance, residuals)
        weights = reweighting.outlier_weights(self.arc, new.noises(self.arc), residuals, threshold)
        new = dataclasses.replace(new, weights=jax.device_get(weights))
        return new, moved._replace(statistics=statistics, levels=levels)

    def shape_statistics(
        self, new: ArcState, shapes: Mapping[NoiseKind, Noise]
    ) -> dict[NoiseKind, np.ndarray]:
        """What the residuals of the `new` state tell of these `shapes`, which are those of the stated noise."""
        state = dataclasses.replace(self.state, estimated_noise=current_noise(self.arc, shapes))
        variance = np.asarray(new.variance)
        return noise_statistics(
            self.arc, state, self._layout, variance, self._residuals(new), self._drawn_residuals
        )
