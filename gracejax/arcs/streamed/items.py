"""The arcs of a streamed run as the items of a step."""

import dataclasses

import numpy as np

from gracejax.arcs.equations import Equations
from gracejax.arcs.layout import ArcState
from gracejax.arcs.model import Model
from gracejax.arcs.noise_estimation import current_noise
from gracejax.arcs.step import MOVING, Item
from gracejax.arcs.streamed.reading import Key, StoredArcs
from gracejax.arcs.streamed.run_state import RunState
from gracejax.runtime.executors import Stored, stored_kind


def items_after(
    count: int, arcs: StoredArcs, run: RunState, equations: Equations, model: Model
) -> Stored[Item]:
    """This process's arcs after `count` iterations, with the noise that the run has estimated for them."""

    def load(key: Key) -> Item:
        arc = arcs.arc(key)
        if count:
            state = arcs.jobs.load(stored_kind(MOVING, count - 1), key)
        else:
            state = ArcState.begin(arc, equations.layout(arc, model))
        if run.short_period is not None and not state.short_period.size:  # it has just been taken up
            state = dataclasses.replace(state, short_period=np.zeros(run.short_period.sigma.size))
        noise = current_noise(arc, run.noise)
        if key in run.own_spectra:
            noise = run.own_spectra[key], *noise[1:]
        return Item(arc, equations, dataclasses.replace(state, estimated_noise=noise))

    return Stored(arcs.jobs, [key for key in arcs.keys if key not in run.discarded], load, count)
