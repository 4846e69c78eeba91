"""Recovery from short arcs: of range rates (the short-arc approach), or of range accelerations.

The iteration is that of daily arcs. Only the equations differ, and the orbits follow a step of the parameters
when they are next fitted.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.errors import InputError
from gracejax.estimation import streaming
from gracejax.estimation.block import Reduced
from gracejax.frames import EarthRotation, iso_time
from gracejax.frames.satellite import angular_rate
from gracejax.recovery import arc_fit, equations, grid, noise
from gracejax.recovery.arc import Arc
from gracejax.recovery.gauss_newton import GaussNewton
from gracejax.recovery.integral_equation import ShortArcs
from gracejax.recovery.linearization import day_forces
from gracejax.recovery.ranging_observables import Observable, RangeAcceleration, RangeRate
from gracejax.recovery.run import RunState
from gracejax.recovery.short_arc_equations import FittedDay, fitted_day, variance_limits
from gracejax.recovery.solution import DayFit, Solution
from gracejax.sensors import Observations

OBSERVABLES: dict[str, Observable] = {"short-arc": RangeRate(), "acceleration": RangeAcceleration()}


class ShortArcRecovery(GaussNewton):
    def _plan(self, arc: Arc) -> ShortArcs:
        rate = angular_rate(np.asarray(arc.satellites[0].orbit))
        return ShortArcs.plan(self.options.arc_length, self.options.max_degree, float(rate.mean()))

    def _fit(self, state: RunState, day: int) -> FittedDay:
        arc = self.store[f"arc{state.iteration}-{day}"]
        forces = day_forces(self.estimate(state), self.forces, arc.start)
        observable = OBSERVABLES[self.options.approach]
        fitted = fitted_day(arc, self._plan(arc), observable, forces, self.reference, self.options)
        if not np.isfinite(fitted.block.residual).all():
            raise InputError(
                f"{iso_time(arc.start)[:10]}: a short arc's orbit or forces are not finite. Check that day's data "
                "and the models."
            )
        return fitted

    def _without_offsets(self, arc: Arc) -> Arc:
        """Accelerations leave a constant in each short arc's range rate open, which is no misfit."""
        if not OBSERVABLES[self.options.approach].derivative:
            return arc
        bounds = self._plan(arc).bounds
        residuals, weights = (
            np.split(part, bounds[1:-1]) for part in (arc_fit.residuals(arc)[0], arc.range_rate_weight)
        )
        offsets = [np.median(r[w > 0]) if w.any() else 0.0 for r, w in zip(residuals, weights, strict=True)]
        return dataclasses.replace(arc, range_rate=arc.range_rate - np.repeat(offsets, np.diff(bounds)))

    def read(
        self, days: Sequence[Observations | None], rotation: EarthRotation | None, extend: Any
    ) -> RunState:
        state = super().read(days, rotation, extend)
        plans = (self._plan(self.store[f"arc0-{day}"]) for day in state.days)
        state.variance = [np.clip(1.0, *variance_limits(arcs, self.options)) for arcs in plans]
        return state

    def _linearize(self, state: RunState) -> None:
        now = state.iteration

        def reduce(day: int) -> Reduced:
            self.store[f"orbits{now}-{day}"], block, *_ = self._fit(state, day)
            return streaming.eliminate(block, state.variance[state.days.index(day)])

        with self.timed("integrate"):
            self.each_day(f"iteration {now + 1}: short arcs", f"block{now}", state.days, reduce)

    def _step(self, state: RunState, stream: streaming.Stream, step: np.ndarray) -> float:
        now, options = state.iteration, self.options

        def move(day: int) -> Arc:
            arc, block = self.store[f"orbits{now}-{day}"], stream.load(day)
            if now and not state.frozen:  # these orbits fit the step before this one
                least = np.sqrt(block.limits[0, -1] * noise.range_rate_covariance(arc, options, 1.0)[0])
                weighed = arc_fit.reweighted(
                    self._without_offsets(arc), least, options.position_floor, options.outlier_threshold
                )
                arc = dataclasses.replace(weighed, range_rate=arc.range_rate)
            own = arc.by_satellite(np.asarray(streaming.own_parameters(block, step)))
            satellites = tuple(
                dataclasses.replace(
                    satellite, values=tuple(map(np.add, satellite.values, satellite.split(part)))
                )
                for satellite, part in zip(arc.satellites, own, strict=True)
            )
            return dataclasses.replace(arc, satellites=satellites)

        self.each_day(f"iteration {now + 1}: fitting", f"arc{now + 1}", state.days, move)
        return max(self.workers.gather([self.store[f"arc{now + 1}-{day}"].moved for day in state.days]))

    def solution(self, state: RunState) -> Solution:
        def refit(day: int) -> tuple[int, np.ndarray, np.ndarray]:
            arc, _, values, sigma = self._fit(state, day)
            self.store[f"arc{state.iteration}-{day}"] = self._without_offsets(arc)
            return arc.start, values, sigma

        with self.timed("integrate"):
            boundaries = sorted(
                self.workers.gather(self.workers.map(refit, state.days)), key=lambda day: day[0]
            )
        solution = super().solution(state)
        kinds = equations.POSITIONS if self.options.ranging == "none" else (equations.RANGE_RATE,)
        days = [
            _by_short_arc(day, values, sigma, kinds)
            for day, (_, values, sigma) in zip(solution.days, boundaries, strict=True)
        ]
        return dataclasses.replace(solution, days=days)


def _by_short_arc(fit: DayFit, values: np.ndarray, sigma: np.ndarray, kinds: Sequence[slice]) -> DayFit:
    """Boundary values replace the initial states, and each 3 h segment gets the mean factor of its arcs."""
    variance, redundancy = np.array(fit.variance), np.array(fit.redundancy)
    factors, weight = variance[equations.GROUPS :], np.maximum(redundancy[equations.GROUPS :], 1e-9)
    segment = np.arange(len(values)) * grid.SEGMENTS // len(values)
    for kind in kinds:
        redundancy[kind] = np.bincount(segment, weight) / len(kinds)
        variance[kind] = np.bincount(segment, weight * factors) / np.bincount(segment, weight)
    kept = np.array([":initial_state." not in name for name in fit.parameter_names])
    names = [
        f"{name}:boundary.{end}_{axis}:arc[{index}]:{iso_time(fit.start)[:10]}"
        for index, name, end, axis in itertools.product(
            range(len(values)), fit.satellites, ("first", "last"), "xyz"
        )
    ]
    return dataclasses.replace(
        fit,
        variance=variance,
        redundancy=redundancy,
        parameter_names=[*itertools.compress(fit.parameter_names, kept), *names],
        parameter_values=np.r_[fit.parameter_values[kept], values.ravel()],
        parameter_sigmas=np.r_[fit.parameter_sigmas[kept], (np.sqrt(factors)[:, None] * sigma).ravel()],
    )
