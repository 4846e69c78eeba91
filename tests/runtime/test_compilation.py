"""Programs that are compiled with less effort can still be called from any transformation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from gracejax.runtime import compilation


def power_sum(values, *, exponent):
    return jnp.sum(values ** int(exponent))  # which needs the exponent to be static


@pytest.mark.parametrize("jit", [compilation.quick_jit, compilation.hasty_jit])
@pytest.mark.parametrize("has_options", [True, False])
def test_plain_and_traced_calls_agree(monkeypatch, jit, has_options):
    if not has_options:
        monkeypatch.setattr(compilation, "_has_options", lambda: False)
    compiled, values = jit(power_sum), np.arange(3.0)
    assert compiled(values, exponent=3) == 9
    assert jax.jit(lambda: compiled(values, exponent=3))() == 9  # with no traced argument
    np.testing.assert_allclose(jax.grad(lambda x: compiled(x, exponent=3))(values), 3 * values**2)
