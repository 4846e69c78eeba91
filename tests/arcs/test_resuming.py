"""An adjustment goes on from its store: when it was stopped, and when a worker has gone ahead."""

import numpy as np
import pytest

import gracejax as gj
from gracejax.arcs.variational.equations import Variational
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
        if stage == "iteration 2: fitting" and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gj.adjust(arcs, forces, store=store, progress=stop, workers=Workers.local(limit=1))
    workers = kind(Workers.local().devices)
    found = gj.adjust(
        arcs, forces, store=store, workers=workers, progress=lambda stage, *_: stages.append(stage)
    )
    assert next(stage for stage in stages if stage != "reading").startswith(first_stage)
    np.testing.assert_array_equal(found["gravity"].value, gj.adjust(arcs, forces)["gravity"].value)


def test_a_worker_that_goes_ahead_changes_nothing_and_builds_no_block_twice(small, monkeypatch):
    arcs, forces = [small.arc(index) for index in range(5)], [gj.forces.Harmonics(2, 3, small.field)]
    events, block = [], Variational.block
    monkeypatch.setattr(Variational, "block", lambda *given: events.append("block") or block(*given))

    def adjusted(count):
        events.clear()
        workers = Workers(Workers.local().devices[:1] * count)
        found = gj.adjust(
            arcs, forces, store={}, workers=workers, progress=lambda stage, *_: events.append(stage)
        )
        return found["gravity"].value, events.count("block"), events[: events.index("iteration 1: equations")]

    (alone, blocks, early), (shared, shared_blocks, shared_early) = adjusted(1), adjusted(2)
    assert (early.count("block"), shared_early.count("block"), shared_blocks) == (0, 1, blocks)
    np.testing.assert_allclose(shared, alone, rtol=1e-9)
