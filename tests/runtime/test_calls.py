"""Calls that are alike become one, and give what each would."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

from gracejax.runtime import calls
from gracejax.runtime.calls import Call, Then
from gracejax.runtime.workers import Workers


@eqx.filter_jit
def scaled(values, factor):
    return jnp.cumsum(values) * factor


def work(index):
    """Item 3 has another shape, and item 4 another constant."""
    inner = Call(scaled, np.arange(3.0 + (index == 3)) + index, 2)
    return {"index": index, "value": Call(scaled, inner, 1 + (index == 4))}


@pytest.mark.parametrize(
    ("threads", "together", "joined"), [(1, 1, []), (1, 8, [5, 6]), (2, 4, [3, 3, 3, 4])]
)
def test_results_are_those_of_single_calls(monkeypatch, threads, together, joined):
    sizes, mapped, done = [], calls._mapped, []
    monkeypatch.setattr(
        calls, "_mapped", lambda function, given: sizes.append(len(given)) or mapped(function, given)
    )
    found = Workers(Workers.local().devices[:1] * threads, together).map(work, range(7), done.append)
    for index, result in enumerate(found):
        wanted = np.cumsum(2 * np.cumsum(np.arange(3.0 + (index == 3)) + index)) * (1 + (index == 4))
        assert result["index"] == index and result["value"].tolist() == wanted.tolist()
    assert sorted(sizes) == joined and sorted(done) == list(range(8))


def test_plain_steps_between_calls_leave_those_together(monkeypatch):
    sizes, mapped = [], calls._mapped
    monkeypatch.setattr(
        calls, "_mapped", lambda function, given: sizes.append(len(given)) or mapped(function, given)
    )

    def chain(index):
        def second(values):
            return Call(scaled, np.asarray(values) - index, 2)

        return Then(lambda values: float(values[-1]), Then(second, Call(scaled, np.full(3, index + 1.0), 2)))

    assert calls.made(list(map(chain, range(3))), together=True) == [24, 42, 60]
    assert sizes == [3, 3]
