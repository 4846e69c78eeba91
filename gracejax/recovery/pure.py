"""`estimate_field`: the recovery as a pure function of its days, orbits and all."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from gracejax.arcs.likelihood import whitening_log_determinant
from gracejax.arcs.traced.driver import batched, iterated, refuse_untraceable
from gracejax.arcs.traced.iteration import Start, with_states
from gracejax.errors import InputError
from gracejax.estimation import Status
from gracejax.forces import Force, StaticGravity
from gracejax.forces.force import check_forces
from gracejax.frames import EarthRotation
from gracejax.gravity import GravityField
from gracejax.recovery.differentiable import FieldEstimate, checked, field_estimate
from gracejax.recovery.noise import stated_accelerometer
from gracejax.recovery.preparation import Extension, arcs_of
from gracejax.recovery.screening.checks import Screened, Unscreened
from gracejax.recovery.solution import Solution
from gracejax.recovery.weighted_arcs import weighted_arcs, with_instruments
from gracejax.runtime.batches import stack, sum_items
from gracejax.runtime.tracing import is_tracing, needs_values, outside_tracing
from gracejax.sensors import Accelerometer, Observations
from gracejax.sensors.ranging import Ranging
from gracejax.settings import RecoveryOptions

_ITERATIONS = 8  # with settled weights, two or three reach the solution


@needs_values(
    "`estimate_field` cannot trace these days or forces. It needs plain epochs and covariances of the positions, a "
    "measured attitude, a position_spectrum that is not estimated, and an `extend` that is written in JAX."
)
def estimate_field(
    days: Sequence[Observations | Sequence[Observations] | None],
    reference: GravityField,
    forces: Sequence[Force] = (),
    options: RecoveryOptions | None = None,
    *,
    rotation: EarthRotation | None = None,
    extend: Extension | None = None,
    solution: Solution | None = None,
    ranging: Ranging | None = None,
    accelerometer: Accelerometer | None = None,
) -> FieldEstimate:
    """The field that `recover` gives for the same arguments, as a function that `jit`, `vmap` and `grad` can trace.

    The weights are not estimated. They are as stated, or those of a `solution` of `recover` for days of the same
    dates, whose errors of the models are then estimated too. The noise of `ranging` and of `accelerometer` takes
    the place of what the options state. Traced days are not screened.
    """
    options = options or RecoveryOptions()
    refuse_untraceable(options)
    a_priori = StaticGravity(reference), *forces
    check_forces(a_priori)
    screening = Unscreened if is_tracing(days, a_priori) else Screened
    arcs = [arc for day in days for arc in arcs_of(day, a_priori, options, rotation, extend, screening)[0]]
    if not arcs:
        raise InputError("No day has enough data in the period. Check the days with `recover`.")
    with outside_tracing():
        model, prior, arcs, states = weighted_arcs(arcs, reference, forces, options, rotation, solution)

    stated = stated_accelerometer(options)
    arcs = [with_instruments(arc, ranging, accelerometer or stated, stated) for arc in arcs]
    states = [
        dataclasses.replace(
            state, orbits=tuple(s.orbit for s in arc.satellites), perturbations=(None,) * len(arc.names)
        )
        for arc, state in zip(arcs, states, strict=True)
    ]
    batches = list(map(stack, batched(arcs, states, model, options)[0]))
    return checked(*_estimate(Start(batches, model, prior), len(arcs)), model)


@eqx.filter_jit
def _estimate(start: Start, days: int) -> tuple[FieldEstimate, Float[Array, " parameter"]]:
    carry, iteration = iterated(start, _ITERATIONS, None)
    model = start.model.at(carry.estimate)
    log_whitening = sum_items(
        lambda item: whitening_log_determinant(item.arc, item.equations, item.state, model),
        jnp.zeros(()),
        with_states(start.batches, carry.before),
    )
    estimate = field_estimate(model, start.prior.weight, carry.solved, days, log_whitening)
    is_sound = estimate.determined & (iteration.status == int(Status.CONVERGED))
    return dataclasses.replace(estimate, determined=is_sound), carry.solved.weakness
