"""Tides of the solid Earth (Petit and Luzum 2010, section 6.2), anelastic."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from gracejax.data.constants import EARTH_RADIUS, GM_BODIES, GM_EARTH
from gracejax.data.tables import bundled
from gracejax.errors import InputError
from gracejax.forces.force import Perturbation, State
from gracejax.forces.varying_field import unit_patterns, varying_field_acceleration
from gracejax.gravity.field import PERMANENT_TIDE, TideSystem
from gracejax.gravity.harmonics import solid_harmonics
from gracejax.runtime.tracing import as_jax

_DEGREES = [2, 2, 2, 3, 3, 3, 3, 4, 4, 4]
_ORDERS = [0, 1, 2, 0, 1, 2, 3, 0, 1, 2]
# Table 6.3. Degree 4 responds to the tide of degree 2.
_LOVE_REAL = (0.30190, 0.29830, 0.30102, 0.093, 0.093, 0.093, 0.094, -0.00089, -0.00080, -0.00057)
_LOVE_IMAGINARY = (0.0, -0.00144, -0.00130, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_FORCING_TERM = np.array([3, 4, 5, 6, 7, 8, 9, 3, 4, 5])
_FORCING_DEGREE = np.array([2, 2, 2, 3, 3, 3, 3, 2, 2, 2])


class SolidTides(Perturbation):
    """The attraction of the tides that Sun and Moon raise in an anelastic Earth (Petit and Luzum 2010, section 6.2).

    It leaves out the permanent tide that the static field already holds.
    """

    tide_system: TideSystem = eqx.field(default="zero_tide", static=True)
    """The tide system of the static field that this force goes with."""
    love_numbers: Float[Array, "2 10"] = eqx.field(
        default_factory=lambda: as_jax([_LOVE_REAL, _LOVE_IMAGINARY])
    )
    """The real and the imaginary parts of the Love numbers k20 to k22, k30 to k33, and k20+ to k22+."""

    def __check_init__(self) -> None:
        if self.tide_system not in PERMANENT_TIDE:
            raise InputError(
                f"Solid tides need the static field's tide system, which is {self.tide_system!r}. "
                f"State one of {', '.join(PERMANENT_TIDE)}."
            )

    def acceleration(self, state: State) -> Float[Array, "epoch 3"]:
        earth = state.environment
        v, w = jnp.add(
            *(
                GM_BODIES[body] * solid_harmonics(earth.to_earth_fixed(earth.bodies[body]) / EARTH_RADIUS, 3)
                for body in ("sun", "moon")
            )
        )[:, _FORCING_TERM]
        love = (self.love_numbers[0] + 1j * self.love_numbers[1]) / (2 * _FORCING_DEGREE + 1)
        change = love * (v - 1j * w).T / GM_EARTH  # C - i S, equations 6.6 and 6.7
        change = change.at[:, :3].add(_frequency_dependence(jnp.asarray(earth.doodson)))
        change = change.at[:, 0].add(-PERMANENT_TIDE[self.tide_system])
        weights = jnp.concatenate([change.real, -change.imag], axis=1)
        return varying_field_acceleration(unit_patterns(_DEGREES, _ORDERS), weights, state)


def _frequency_dependence(doodson: Float[Array, "epoch 6"]) -> Complex[Array, "epoch 3"]:
    """Corrections to C - i S of degree 2 (equation 6.8)."""
    orders = []
    for order, factor in enumerate((1e-12, -1e-12j, 1e-12)):
        table = bundled("iers2010")[f"solid_tide_order_{order}"]
        orders.append(factor * jnp.exp(1j * (doodson @ table[:, :6].T)) @ (table[:, 6] + 1j * table[:, 7]))
    return jnp.stack(orders, axis=-1)
