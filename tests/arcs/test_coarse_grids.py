"""What is evaluated on a coarse grid agrees with its value at the full rate."""

import equinox as eqx
import jax
import numpy as np
import pytest

import gracejax as gj
from gracejax.arcs.variational.partials import Sampling
from gracejax.arcs.variational.sampled_gravity import with_sampled_gravity
from gracejax.dynamics.transition import state_of
from gracejax.forces.force import total_acceleration


@pytest.mark.parametrize(("degree", "are_weak", "limit"), [(180, False, 5e-13), (60, True, 1e-14)])
def test_a_sampled_field_is_the_field_at_every_epoch(small, degree, are_weak, limit):
    arc, field = small.arc(), gj.gravity.bundled_field(degree)
    if are_weak:  # a step of a thousandth of the field, without the flattening
        c, s = 1e-3 * field.coefficients * (np.arange(degree + 1) > 2)[:, None]
        field = gj.GravityField(c, s)
    forces = [gj.forces.StaticGravity(field)]
    state = state_of(arc.satellites[0].orbit, arc.environment[gj.arcs.grid.INSIDE])
    sampled = list(with_sampled_gravity(forces, 1.12e-3, are_weak))
    assert sampled[-1].stride == (6 if are_weak else 2)
    wanted, found = (
        np.asarray(eqx.filter_jit(total_acceleration)(each, state)) for each in (forces, sampled)
    )
    assert np.std(found - wanted) < limit


def test_a_field_that_the_coarse_grid_cannot_resolve_is_left_alone():
    forces = [gj.forces.StaticGravity(gj.gravity.bundled_field(degree)) for degree in (10, 240)]
    assert all(a is b for a, b in zip(with_sampled_gravity(forces, 1.12e-3), forces, strict=True))


@pytest.mark.parametrize("stride", [1, 4, 6])
def test_the_inputs_keep_a_slow_wave_and_lose_one_that_would_alias(stride):
    sampling, time = Sampling(2160, stride, (60,), (3,)), 5.0 * np.arange(2161)
    slow, fast = np.sin(2e-3 * time), (stride > 1) * np.cos(2 * np.pi * time / (5 * stride) - 1e-3 * time)
    found = jax.jit(sampling.at_inputs)(np.c_[slow + fast, slow])
    epochs = sampling.chunks.input_epochs * stride
    inside = (epochs > 100) & (epochs < 2060)
    for column in range(2):
        np.testing.assert_allclose(found[..., column][inside], slow[epochs[inside]], atol=1e-5)
