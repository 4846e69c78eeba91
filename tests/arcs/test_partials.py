"""The partials by an arc's own unknowns are kept only where they do not depend on those."""

import dataclasses

import numpy as np

import gracejax as gj
from gracejax.arcs.gridded_force import ScaledAccelerations
from gracejax.arcs.layout import ArcState, Layout
from gracejax.arcs.model import Model
from gracejax.arcs.variational import equations
from gracejax.runtime.cache import SharedResults
from gracejax.signal import Constant


def test_a_force_that_may_not_be_linear_gets_new_partials_in_each_step(small):
    def kept(force, moved=0.1):
        arc = small.arc(own=[force])
        model = Model.of([gj.forces.Harmonics(2, 3, small.field)], (), arc.start)
        state, form = ArcState.begin(arc, Layout.of(arc, model)), equations.Variational(cache=SharedResults())
        state = dataclasses.replace(state, moved=np.array(moved))
        return form.partials(arc, state, model, form.linearize(arc, state, model))

    assert kept(small.Thrust(gj.Unknown("thrust", 0.0, per_arc=True))) is None
    linear = ScaledAccelerations.of("push", Constant(), 1e-6, np.ones((2161, 1, 3)))
    assert kept(linear, moved=0.0) is None  # along the observed orbit
    (columns,) = kept(linear)
    assert columns.assembled().shape == (180, 3, 7)
