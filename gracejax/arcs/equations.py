"""What a driver needs of a form of the observation equations."""

import abc
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular

from gracejax.arcs.arc import Arc
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.measuring import residuals_along
from gracejax.arcs.model import Model, Step
from gracejax.estimation import Block, Unknown, streaming
from gracejax.estimation.block import Reduced
from gracejax.frames.environment import Series
from gracejax.runtime.calls import Call, Then, made
from gracejax.runtime.device import has_accelerator
from gracejax.runtime.tracing import as_values


class Equations(abc.ABC):
    """A form of the observation equations. Each method is a pure function of one arc, its state and the model."""

    orbits_lag = False
    """Whether the orbits follow a step of the unknowns only when they are next linearized."""

    def layout(self, arc: Arc, model: Model) -> Layout:
        """The order of the arc's own parameters and variance groups in these equations."""
        return Layout.of(arc, model)

    @abc.abstractmethod
    def linearization(self, arc: Arc, state: ArcState, model: Model) -> Any:
        """What `linearize` gives, with a `Call` in place of any part that several arcs can compute together."""

    def linearize(self, arc: Arc, state: ArcState, model: Model) -> Any:
        """Evaluate the forces along the current orbits. `block` and `advance` take the result as `linear`."""
        return made(self.linearization(arc, state, model))

    def carried(self, state: ArcState, linear: Any) -> Any:
        """The linearization for the state after a short step, without evaluating the forces; None if there is none."""
        return None

    def partials(self, arc: Arc, state: ArcState, model: Model, linear: Any) -> Any:
        """The part of a `block` that no weight enters, if that can serve later steps too; or else None."""
        return None

    def keeps_partials(self, state: ArcState) -> bool:
        """Whether the `partials` from before the step that led to this state still hold."""
        return False

    @abc.abstractmethod
    def block(self, arc: Arc, state: ArcState, model: Model, linear: Any, partials: Any = None) -> Block:
        """The whitened equations for a step of the shared parameters and of the arc's own.

        The last rows are the priors of the own parameters, one for each.
        """

    def own_step(self, block: Reduced, images: Float[Series, "row _column"]) -> Call:
        """The call that gives `move` its `own`, after the shared step whose image is the first column."""
        return Then(as_values, Call(streaming.own_parameters, block.without_design(), images))

    def own_error(self, block: Reduced, random: np.random.Generator) -> Float[np.ndarray, " own"]:
        """A random error of `own_step`, drawn from its covariance for known shared parameters."""
        return solve_triangular(block.factor, random.normal(size=len(block.factor)))

    @abc.abstractmethod
    def move(
        self, arc: Arc, state: ArcState, model: Model, linear: Any, own: Float[Series, " own"], step: Step
    ) -> ArcState | Call:
        """What `advance` gives, or a `Call` for it, so that several arcs can move together."""

    def advance(
        self, arc: Arc, state: ArcState, model: Model, linear: Any, own: Float[Series, " own"], step: Step
    ) -> ArcState:
        """The state after a step `own` of the arc's parameters, and a `step` of the shared ones."""
        return made(self.move(arc, state, model, linear, own, step), together=has_accelerator())

    def residuals(self, arc: Arc, state: ArcState, model: Model) -> list[Float[Series, "_epoch _channel"]]:
        """Observed less computed for each measurement; zero in gaps."""
        bind = self.layout(arc, model).binding(arc, model, state.own)
        sensors = [bind(measurement.sensor) for measurement in arc.measurements]
        sensed = model.forces_around(arc) if any(sensor.senses_gravity for sensor in sensors) else ()
        return list(residuals_along(arc, sensors, bind.forces(sensed), state.orbits))

    def conclude(
        self, arc: Arc, state: ArcState, model: Model
    ) -> tuple[ArcState, list[tuple[Unknown, np.ndarray]]]:
        """The final state, and any parameters that the blocks do not hold: each at its estimate, with its sigmas."""
        return state, []

    def release(self) -> None:  # noqa: B027
        """Drop what the arcs have shared so far, to make room."""
