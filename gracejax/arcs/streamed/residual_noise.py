"""What the residuals of a step tell of the shapes of the noise, and of the size of short-period gravity."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from gracejax.arcs.layout import ArcState
from gracejax.arcs.model import Model
from gracejax.arcs.noise_estimation import NoiseKind, current_noise, noise_statistics
from gracejax.arcs.odd_spectra import BandLevels, levels_of, odd_spectra
from gracejax.arcs.step import Eliminated, Item, Stepped
from gracejax.arcs.streamed.reading import Key
from gracejax.arcs.streamed.run_state import RunState
from gracejax.arcs.streamed.spectral_misfit import Misfit
from gracejax.arcs.variational.equations import Variational
from gracejax.arcs.variational.short_period import level_statistics, with_new_levels
from gracejax.estimation import Noise, streaming
from gracejax.estimation.block import Reduced, Values
from gracejax.estimation.nuisance import PriorStatistics
from gracejax.runtime.calls import Call, Then
from gracejax.runtime.executors import Stored
from gracejax.runtime.jobs import on_device

SPECTRA = "spectra"
_DRAWS = 2
_OUTDATING = 0.5  # change of a log variance of the short-period prior, or of a band of a spectrum
_CHANGE_PER_SIGMA = 0.5  # the change of the weights that a step of the field counts as, by its RMS in sigmas
_ONE_ARC = 0.2  # as for a single variance factor, the spectrum of one arc hardly moves the solution


class _Evidence(NamedTuple):
    """What one arc tells."""

    spectra: dict[NoiseKind, np.ndarray]
    bands: BandLevels | None


@dataclass(frozen=True)
class StepResiduals:
    """The residuals of the `items` after they have `stepped` from `model`."""

    run: RunState
    items: Stored[Item]
    model: Model
    stepped: Stepped

    def update_noise(self) -> float:
        """Renew the run's short-period prior and its estimated spectra. The result is the greatest change."""
        run = self.run
        evidence = self._evidence(self.items)
        change = self._update_short_period()
        for kind, noise in run.noise.items():
            if found := [each.spectra[kind] for each in evidence.values() if kind in each.spectra]:
                factor = float(self.stepped.factors[kind.group] or 1)
                run.noise[kind], of_noise = noise.updated(np.sum(found, axis=0), factor)
                change = max(change, of_noise)
        run.is_outdated = change > _OUTDATING
        if run.short_period is not None:
            # It looks like a spectrum, and the two go on trading power after the field has stopped moving.
            field = slice(self.model.harmonics[0].unknown.size)
            moved_by = np.sqrt(np.mean((run.step[field] / run.sigma[field]) ** 2))
            change = min(change, _CHANGE_PER_SIGMA * moved_by)
        return max(change, self._update_own_spectra(evidence))

    def misfit(self, shapes: Mapping[NoiseKind, Noise]) -> Misfit:
        """How far the residuals depart from these `shapes`, which are those of the stated noise."""

        def with_shapes(item: Item) -> Item:
            noise = current_noise(item.arc, shapes)
            return item._replace(state=dataclasses.replace(item.state, estimated_noise=noise))

        usual = [key for key in self.items.keys if key not in self.run.own_spectra]
        items = dataclasses.replace(self.items, keys=usual).select(with_shapes)
        evidence = self._evidence(items).values()
        by_kind = {kind: [each.spectra[kind] for each in evidence if kind in each.spectra] for kind in shapes}
        return Misfit.of({kind: np.sum(parts, axis=0) for kind, parts in by_kind.items() if parts})

    def _evidence(self, items: Stored[Item]) -> dict[Key, _Evidence]:
        run, model, stepped, count = self.run, self.model, self.stepped, self.items.iteration
        after = model.at(model.estimate + run.step)

        def evidence(item: Item, linear: Any, eliminated: Eliminated, moved: ArcState) -> Any:
            arc, equations, state = item
            if equations.orbits_lag and not count:
                return _Evidence({}, None)

            def found(draws: Sequence[Sequence[Values]]) -> _Evidence:
                residuals = jax.device_get(equations.residuals(arc, moved, after))
                given = arc, state, item.layout(model), np.asarray(moved.variance), residuals
                # In the first step, a bad arc pulls the others along.
                bands = levels_of(*given) if isinstance(equations, Variational) and count else None
                return _Evidence(noise_statistics(*given, draws), bands)

            # The draws stay the same from one iteration to the next, so that the iteration can settle.
            random = np.random.default_rng(abs(int(arc.start)))

            def with_another(earlier: list[Any]) -> list[Any]:
                return [*earlier, self._drawn(item, linear, eliminated.block, random)]

            draws: Any = []
            for _ in range(_DRAWS if any(noise.is_estimated for noise in state.noises(arc)) else 0):
                draws = Then(with_another, draws)  # in turn, so that they take the programs of the step
            return Then(found, draws)

        return items.map(SPECTRA, evidence, stepped.linear, stepped.eliminated, stepped.moved).by_key()

    def _drawn(self, item: Item, linear: Any, block: Reduced, random: np.random.Generator) -> Call:
        """The call that gives an arc's residuals after the step plus a random error of all parameters."""
        arc, equations, state = item
        run, model = self.run, self.model
        step = run.step + run.root_times(random.normal(size=len(run.step)))

        def moved(own: Values) -> Any:
            erring = own + equations.own_error(block, random)
            return equations.move(arc, state, model, linear, erring, model.step(step))

        def residuals(erring: ArcState) -> Sequence[Values]:
            return equations.residuals(arc, on_device(erring), model.at(model.estimate + step))

        own = Then(functools.partial(equations.own_step, block), Call(streaming.image, block, step[:, None]))
        return Then(residuals, Then(moved, own))

    def _update_short_period(self) -> float:
        if (prior := self.run.short_period) is None or not prior.estimated:
            return 0.0

        def statistics(key: Key, eliminated: Eliminated, images: Values) -> PriorStatistics:
            return level_statistics(prior, eliminated.block, images, key)

        keys = self.items.of_keys()
        found = keys.map("short-period levels", statistics, self.stepped.eliminated, self.stepped.images)
        self.run.short_period, change = with_new_levels(prior, found.gathered())
        return change

    def _update_own_spectra(self, evidence: dict[Key, _Evidence]) -> float:
        """Estimate the spectra of the odd arcs anew, and find further ones."""
        run, change = self.run, 0.0
        for key in run.own_spectra.keys() & evidence.keys():
            for kind in evidence[key].spectra.keys() - run.noise.keys():
                run.own_spectra[key], of_arc = run.own_spectra[key].updated(evidence[key].spectra[kind], 1.0)
                change = max(change, _ONE_ARC * of_arc)
        found = odd_spectra({key: each.bands for key, each in evidence.items() if each.bands is not None})
        run.own_spectra |= found
        return np.inf if found else change
