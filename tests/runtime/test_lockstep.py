"""Items that a worker takes together share the calls of their compiled programs."""

import jax.numpy as jnp
import numpy as np
import pytest

from gracejax.runtime import lockstep
from gracejax.runtime.workers import Workers


@lockstep.mappable
def scaled_sum(values, factor):
    if factor is None:
        raise ValueError("no factor")
    return {"sum": factor * jnp.sum(values)}


def workers(devices, together):
    return Workers(Workers.local().devices[:1] * devices, together)


@pytest.mark.parametrize(
    ("devices", "together", "sizes"), [(1, 8, [2, 4, 4]), (2, 2, [2, 2, 2, 2]), (2, 1, [])]
)
def test_alike_calls_are_joined_and_each_item_gets_its_own_result(monkeypatch, devices, together, sizes):
    """Items 4 and 5 have another shape and make one call, and item 6 makes none."""
    joined, mapped = [], lockstep._mapped
    monkeypatch.setattr(lockstep, "_mapped", lambda f, calls: joined.append(len(calls)) or mapped(f, calls))

    def work(item):
        values = np.full(3 if item < 4 else 5, float(item))
        return sum(float(scaled_sum(values, 2)["sum"]) for _ in range([2, 2, 2, 2, 1, 1, 0][item]))

    assert workers(devices, together).map(work, range(7)) == [0, 12, 24, 36, 40, 50, 0]
    assert sorted(joined) == sizes


@pytest.mark.parametrize("factor", [2, None])
def test_an_error_reaches_the_caller_and_leaves_no_thread_waiting(factor):
    def work(item):
        if item == 1 and factor:
            raise ValueError("no factor here either")
        return scaled_sum(np.ones(2), factor)

    with pytest.raises(ValueError, match="no factor"):
        workers(1, 4).map(work, range(4))
