"""Green's function of two free bodies, against the closed form of their motion."""

import jax
import numpy as np
import pytest

from gracejax.dynamics.green import Chunks, Green
from gracejax.signal import stencils

RATE = 0.05  # rad per step


def transition(time):
    return np.eye(6) + np.multiply.outer(time, np.eye(6, k=3))


@pytest.mark.parametrize(
    ("quadrature", "length"),
    [(stencils.INTEGRAL, 32), (stencils.band_limited(6, 30)[0], 32), (stencils.band_limited(4, 20)[0], 45)],
    ids=["polynomial", "band-limited", "long chunks"],
)
def test_both_ways_give_the_double_integral_of_a_wave(quadrature, length):
    random, chunks = np.random.default_rng(0), Chunks(150, length, tuple(quadrature))
    places = np.r_[np.arange(length), 0, 0, 7]
    time, inputs = chunks.output_epochs[:, places], chunks.input_epochs
    sensed, amplitude = random.normal(size=(len(places), 2, 3)), random.normal(size=(4, 3, 2))
    observe = np.einsum("rsi,crij->crsj", sensed, transition(time)[..., :3, :])
    excite = np.stack(2 * [transition(-inputs)[..., 3:]], axis=1)
    green = Green(observe, excite, tuple(places.tolist()), chunks)
    table = np.einsum("kis,cl->ckisl", amplitude, np.cos(RATE * inputs)).reshape(len(inputs), 4, 3, -1)

    wanted = np.einsum("rsi,kis,cr->crk", sensed, amplitude, (1 - np.cos(RATE * time)) / RATE**2)
    by_matrices, directly = jax.jit(lambda: (green(lambda part: part, table), green.of_few(table)))()
    known = time <= chunks.steps + chunks.half
    np.testing.assert_allclose(directly[known], wanted[known], atol=1e-6 * np.abs(wanted).max())
    np.testing.assert_allclose(directly, by_matrices, atol=1e-12 * np.abs(wanted).max())
