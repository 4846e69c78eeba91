"""The iteration of a recovery: linearize every day, solve, estimate the weights, step.

The normals are summed in the first iteration, and once more when the weights have settled; while a spectrum
is being estimated, they are summed in every iteration.
"""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from gracejax.errors import InputError, UndeterminedError
from gracejax.estimation import diagnosis, streaming
from gracejax.estimation.block import Reduced
from gracejax.estimation.normals import Normals
from gracejax.forces import StaticGravity
from gracejax.frames import EarthRotation
from gracejax.recovery import arc_fit, equations
from gracejax.recovery.arc import Arc
from gracejax.recovery.estimated_noise import EstimatedSpectrum
from gracejax.recovery.field_solver import FieldSolver
from gracejax.recovery.linearization import LinearOrbit, linearize_arc
from gracejax.recovery.outcome import final_solution
from gracejax.recovery.preparation import prepare_arc
from gracejax.recovery.reweighting import estimate_spectra, estimate_variances
from gracejax.recovery.run import Run, RunState
from gracejax.recovery.solution import Solution
from gracejax.sensors import Observations

_SETTLED = 0.1  # change of a log variance factor
_NEAR, _STILL = 1.0, 0.02  # metres that an orbit moves: for the final normals, and for the end
_DIVERGED = 2e5


class GaussNewton(Run):
    """The variational approach, over daily arcs."""

    def read(
        self, days: Sequence[Observations | None], rotation: EarthRotation | None, extend: Any
    ) -> RunState:
        def prepare(index: int) -> Arc | None:
            if (day := days[index]) is None:
                return None
            arc = prepare_arc(day, (StaticGravity(self.reference), *self.forces), rotation, self.options)
            return extend(arc, day) if extend and arc else arc

        with self.timed("read"):
            mine = self.workers.share(range(len(days)))
            self.each_day("reading", "arc0", mine, prepare)
            ranged = {day: arc.range_rate_weight.any() for day in mine if (arc := self.store[f"arc0-{day}"])}
        everywhere = self.workers.gather(list(ranged.values()))
        if not everywhere:
            raise InputError(
                "No day has enough data in the period. A day needs both orbits for half an hour or more, and "
                "accelerometer data if --non-gravitational asks for them."
            )
        if self.options.ranging != "none" and not any(everywhere):
            raise InputError(
                f"No day has {self.options.ranging.upper()}1B range rates. Add those files, or choose "
                "another --ranging."
            )
        variance = np.clip(1.0, *equations.variance_limits(self.options))
        state = RunState(list(ranged), FieldSolver.begin(self.options), [variance] * len(ranged))
        if self.options.range_rate_spectrum == "estimated" and any(everywhere):
            state.range_rate_spectrum = EstimatedSpectrum.white(self.options.range_rate_sigma)
        if self.options.position_spectrum == "estimated":
            state.position_spectra = (EstimatedSpectrum.white(1.0, self.options.position_step),) * 3
        return state

    def iterate(self, state: RunState) -> None:
        now, options = state.iteration, self.options
        last = now + 1 == options.iterations
        stream = streaming.Stream(
            lambda day: self.store[f"block{now}-{day}"], state.days, len(state.solver.estimate), self.workers
        )
        self._linearize(state)
        # A changing spectrum outdates the covariance, from which its redundancies come.
        if now == 0 or (not state.frozen and (state.settled or last or state.estimates_spectra)):
            state.frozen = state.settled or last
            with self.timed("solve"):
                step = state.solver.step_with_normals(
                    stream, lambda empty: self._accumulate(state, stream, empty), state.frozen
                )
        else:
            with self.timed("solve"):
                self.progress(f"iteration {now + 1}: solving", 0, 1)
                step = state.solver.step_without_normals(stream, state.frozen)
        with self.timed("solve"):
            change = None if state.frozen else estimate_variances(self, state, stream, step)
            if change is not None and state.estimates_spectra:
                change = max(change, estimate_spectra(self, state, stream, step))
        with self.timed("integrate"):
            moved = self._step(state, stream, step)
        if change is not None:
            state.settled = change < _SETTLED and moved < _NEAR
        state.converged = state.frozen and state.settled and moved < _STILL
        state.finished = state.converged or last
        state.iteration, state.step = now + 1, step
        if not state.finished:
            self.store["state"] = state
            for key in [
                key
                for key in self.store
                if key.split("-")[0] in (f"{k}{now}" for k in ("arc", "orbits", "block", "normals"))
            ]:
                del self.store[key]

    def _linearize(self, state: RunState) -> None:
        now, estimate = state.iteration, self.estimate(state)
        positions = (
            np.array([axis.covariance for axis in state.position_spectra]) if state.position_spectra else None
        )
        variance, segments = dict(zip(state.days, state.variance, strict=True)), equations.SegmentCache()

        def integrate(day: int) -> list[LinearOrbit]:
            return linearize_arc(self.store[f"arc{now}-{day}"], estimate, self.forces)

        def reduce(day: int) -> Reduced:
            arc = self.store[f"arc{now}-{day}"]
            covariance = self.range_rate_covariance(state, arc)
            block = equations.arc_block(
                arc,
                self.store[f"orbits{now}-{day}"],
                covariance,
                self.reference,
                self.options,
                segments,
                positions,
            )
            reduced = streaming.eliminate(block, variance[day])
            if not np.isfinite(reduced.residual).all():
                raise InputError(
                    f"{arc_fit.own_names(arc)[0][-10:]}: the orbit or a force is not finite. Check that "
                    "day's data and the models."
                )
            if found := diagnosis.undetermined(
                diagnosis.own_weakness(np.asarray(reduced.factor)), arc_fit.own_names(arc)
            ):
                raise UndeterminedError(found, "Give them a tighter prior, or leave out that day.")
            return dataclasses.replace(reduced, design=block.design)  # its segments share their arrays

        with self.timed("integrate"):
            self.each_day(f"iteration {now + 1}: orbits", f"orbits{now}", state.days, integrate)
        with self.timed("normals"):
            self.each_day(f"iteration {now + 1}: equations", f"block{now}", state.days, reduce)

    def _accumulate(self, state: RunState, stream: streaming.Stream, empty: Normals) -> Normals:
        label, key = f"iteration {state.iteration + 1}: normals", f"normals{state.iteration}-{empty.dtype}"
        first, normals = self.store.get(key, (0, empty))

        def checkpoint(done: int) -> None:
            if done < len(state.days):
                normals.collect()
                self.store[key] = done, normals
            self.progress(label, done, len(state.days))

        begin = time.perf_counter()
        self.progress(label, first, len(state.days))
        stream.accumulate(normals, first, checkpoint)
        self.seconds["normals"] += (elapsed := time.perf_counter() - begin)
        self.seconds["solve"] -= elapsed
        return normals

    def _step(self, state: RunState, stream: streaming.Stream, step: np.ndarray) -> float:
        """Move every arc, and return the farthest that an orbit moved."""
        now, options, change = state.iteration, self.options, self.as_field(step)

        def move(day: int) -> Arc:
            own = np.asarray(streaming.own_parameters(stream.load(day), step))
            arc = arc_fit.stepped(
                self.store[f"arc{now}-{day}"], self.store[f"orbits{now}-{day}"], own, change
            )
            if state.frozen:
                return arc
            least = np.sqrt(equations.LEAST_VARIANCE * self.range_rate_covariance(state, arc)[0])
            return arc_fit.reweighted(arc, least, options.position_floor, options.outlier_threshold)

        self.each_day(f"iteration {now + 1}: fitting", f"arc{now + 1}", state.days, move)
        moved = float(
            np.max(self.workers.gather([self.store[f"arc{now + 1}-{day}"].moved for day in state.days]))
        )
        if not moved < _DIVERGED:
            raise InputError(
                f"The iteration diverges: an orbit moved by {moved / 1e3:.0f} km. Check that the reference field is "
                "a whole field of the Earth, and that --background and --non-gravitational suit the data."
            )
        return moved

    def solution(self, state: RunState) -> Solution:
        return final_solution(self, state)
