"""The transforms are NumPy's, and a CPU never gets a batch that it would share among its threads."""

import math
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gracejax
from gracejax.runtime import fourier

SERIES = np.random.default_rng(0).normal(size=(5, 700, 3))


@pytest.mark.parametrize("name", ["fft", "ifft", "rfft", "irfft"])
@pytest.mark.parametrize("arguments", [{}, {"axis": 1}, {"n": 1001, "axis": 1}], ids=str)
def test_values_are_those_of_numpy(name, arguments):
    found = getattr(fourier, name)(SERIES, **arguments)
    np.testing.assert_allclose(found, getattr(np.fft, name)(SERIES, **arguments), atol=1e-11)


def filtered(transforms, series):
    spectrum = transforms.rfft(series, 1400, axis=0) * np.linspace(1, 2, 701)[:, None]
    return jnp.sum(transforms.irfft(spectrum, axis=0) ** 3) + jnp.abs(transforms.fft(series, axis=0)).sum()


def test_gradients_under_vmap_are_those_of_jax_in_small_pieces():
    ours, theirs = (
        jax.jit(jax.vmap(jax.grad(lambda series, each=each: filtered(each, series))))
        for each in (fourier, jnp.fft)
    )
    np.testing.assert_allclose(ours(SERIES), theirs(SERIES), rtol=1e-9, atol=1e-9)

    def largest_batch(function, platform):
        text = function.trace(SERIES).lower(lowering_platforms=(platform,)).as_text()
        shapes = re.findall(r"stablehlo\.fft.*?\(tensor<([\dx]+)x\D", text)
        return max(math.prod(map(int, shape.split("x")[:-1])) for shape in shapes)

    assert largest_batch(ours, "cpu") <= 2
    assert largest_batch(ours, "cuda") == largest_batch(theirs, "cpu") == 15


def test_no_other_module_calls_the_transforms_of_jax():
    sources = Path(gracejax.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if re.search(r"jnp\.fft\.i?r?fft\(", path.read_text("utf-8"))] == []
