"""An adjustment goes on from its store when it was stopped, with any number of workers."""

import numpy as np
import pytest

import gracejax as gj
from gracejax.runtime.workers import Workers


class OutOfStep(Workers):
    """As if another process had stored no iteration."""

    def gather(self, items):
        return [*items, None] if items == [1] else items


@pytest.mark.parametrize(("kind", "first_stage"), [(Workers, "iteration 2"), (OutOfStep, "iteration 1")])
def test_it_gives_the_result_of_an_unbroken_run(small, kind, first_stage):
    arcs, forces, store, stages = (
        [small.arc(0), small.arc(1)],
        [gj.forces.Harmonics(2, 3, small.field)],
        {},
        [],
    )

    def stop(stage, done, total):
        if stage == "iteration 2: moving" and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gj.adjust(arcs, forces, store=store, progress=stop, workers=Workers.local(limit=1))
    workers = kind(Workers.local().devices)
    found = gj.adjust(
        arcs, forces, store=store, workers=workers, progress=lambda stage, *_: stages.append(stage)
    )
    assert next(stage for stage in stages if stage != "reading").startswith(first_stage)
    np.testing.assert_array_equal(found["gravity"].value, gj.adjust(arcs, forces)["gravity"].value)


def test_more_workers_change_nothing(small):
    arcs, forces = [small.arc(index) for index in range(5)], [gj.forces.Harmonics(2, 3, small.field)]
    alone, shared = (
        gj.adjust(arcs, forces, workers=Workers(Workers.local().devices[:1] * count))["gravity"].value
        for count in (1, 4)
    )
    np.testing.assert_allclose(shared, alone, rtol=1e-9)
