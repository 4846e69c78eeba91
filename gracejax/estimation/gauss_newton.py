"""The Gauss-Newton iteration, for plain and for traced values.

The weights are estimated anew after each step until they settle. From then on they are frozen, and the
iteration ends with the first step that hardly moves the estimate. The last step allowed is always a frozen one,
so that the result belongs to the weights that it reports.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import ArrayLike, Bool, Int

from gracejax.runtime import loops
from gracejax.runtime.tracing import array_module

State = TypeVar("State")
Loop = Callable[[Callable[[Any], Any], Callable[[Any], Any], Any], Any]
"""A while loop, with the arguments of `jax.lax.while_loop`."""


class Status(enum.IntEnum):
    """How an adjustment ended."""

    RUNNING = 0
    """The iteration has not ended."""
    CONVERGED = 1
    """The weights have settled, and the estimates have stopped moving."""
    EXHAUSTED = 2
    """The adjustment took all the iterations that it was allowed."""
    DIVERGED = 3
    """The estimate ran away, or is not finite."""
    UNDETERMINED = 4
    """The data leave some unknowns open."""


class Iteration(NamedTuple):
    """Where the iteration stands."""

    count: Int[ArrayLike, ""] = np.int64(0)  # type: ignore[assignment]
    """The steps taken so far."""
    settled: Bool[ArrayLike, ""] = np.False_
    status: Int[ArrayLike, ""] = np.int64(Status.RUNNING)


class Outcome(NamedTuple):
    """What a step reports of itself."""

    settled: Bool[ArrayLike, ""]
    """The weights changed little, and the estimate is near enough for them to stay."""
    still: Bool[ArrayLike, ""]
    """The estimate hardly moved."""
    diverged: Bool[ArrayLike, ""] = np.False_
    undetermined: Bool[ArrayLike, ""] = np.False_
    unsettled: Any = np.False_
    """The step has outdated the frozen weights, so they are to be estimated again."""


def plain_loop(condition: Callable[[State], Any], body: Callable[[State], State], state: State) -> State:
    """The `Loop` for values that are not traced."""
    while condition(state):
        state = body(state)
    return state


def counted_loop(turns: int) -> Loop:
    """The traced `Loop` that takes so many turns, whatever its condition. It has a derivative in reverse mode."""
    return lambda _, body, state: loops.fori_loop(0, turns, lambda _, last: body(last), state)


def gauss_newton(
    step: Callable[[State, Any, Any], tuple[State, Outcome]],
    state: State,
    limit: int,
    loop: Loop = plain_loop,
    iteration: Iteration | None = None,
) -> tuple[State, Iteration]:
    """Repeat `step(state, count, frozen)` at most `limit` times. An `iteration` goes on from an earlier stop."""

    def advance(carry: tuple[State, Any]) -> tuple[State, Iteration]:
        state, last = carry
        is_last = last.count + 1 == limit
        frozen = last.settled | is_last
        state, outcome = step(state, last.count, frozen)
        endings = {  # the first that holds counts
            Status.UNDETERMINED: outcome.undetermined,
            Status.DIVERGED: outcome.diverged,
            Status.CONVERGED: last.settled & outcome.still & ~outcome.unsettled,
            Status.EXHAUSTED: is_last,
        }
        holds = list(endings.values())
        status = array_module(holds).select(holds, list(map(np.int64, endings)), np.int64(Status.RUNNING))[()]
        settled = (last.settled & ~outcome.unsettled) | (~frozen & outcome.settled)
        return state, Iteration(last.count + 1, settled, status)

    first = state, iteration or Iteration()
    if limit == 1 and iteration is None:
        return advance(first)
    return loop(lambda carry: carry[1].status == int(Status.RUNNING), advance, first)
