"""A gravity field as fully normalized spherical-harmonic coefficients."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import EARTH_RADIUS, GM_EARTH
from gracejax.data.tables import bundled
from gracejax.errors import InputError
from gracejax.frames.vectors import over_cube
from gracejax.gravity.synthesis import gradient
from gracejax.runtime.precision import require_double_precision
from gracejax.runtime.tracing import array_module, as_jax, as_values

TideSystem = Literal["zero_tide", "tide_free", "mean_tide", "unknown"]
Triangle = Float[Array | np.ndarray, "degree order"]

# What C20 holds of the permanent tide (Petit and Luzum 2010, equations 6.13 and 6.14).
_DIRECT_TIDE = 4.4228e-8 * -0.31460
PERMANENT_TIDE = {"tide_free": 0.0, "zero_tide": 0.30190 * _DIRECT_TIDE, "mean_tide": 1.30190 * _DIRECT_TIDE}


class GravityField(eqx.Module):
    """A gravity field as fully normalized spherical-harmonic coefficients, in the Earth-fixed frame.

    `c[n, m]` and `s[n, m]` are square arrays by degree and order, and `c_sigma` and `s_sigma` are their standard
    deviations if those are known. `gm` is in m^3/s^2, and the reference `radius` in m.
    """

    c: Triangle = eqx.field(converter=as_jax)
    s: Triangle = eqx.field(converter=as_jax)
    gm: float | Float[Array, ""] = GM_EARTH
    radius: float | Float[Array, ""] = EARTH_RADIUS
    tide_system: TideSystem = eqx.field(default="zero_tide", static=True)
    c_sigma: Triangle | None = None
    s_sigma: Triangle | None = None

    def __check_init__(self) -> None:
        require_double_precision()
        if self.c.ndim != 2 or self.c.shape[0] != self.c.shape[1] or self.c.shape != self.s.shape:
            raise InputError(
                f"c and s have shapes {self.c.shape} and {self.s.shape}. Give two square arrays of one "
                "size, indexed [degree, order]."
            )
        if self.tide_system not in get_args(TideSystem):
            raise InputError(f"{self.tide_system!r} is no tide system. Use one of {get_args(TideSystem)}.")

    @classmethod
    def from_pyshtools(cls, model: Any, tide_system: TideSystem = "unknown") -> "GravityField":
        """Make a field from a `pyshtools.SHGravCoeffs`. That does not know its tide system, so give it here."""
        model = model.convert(normalization="4pi", csphase=1)
        field = cls(model.coeffs[0], model.coeffs[1], float(model.gm), float(model.r0), tide_system)
        return field if model.errors is None else field.with_sigmas(model.errors)

    def to_pyshtools(self) -> Any:
        """The field as a `pyshtools.SHGravCoeffs`. That package must be installed."""
        from pyshtools import SHGravCoeffs

        errors = None if self.c_sigma is None else np.array([self.c_sigma, self.s_sigma])
        return SHGravCoeffs.from_array(
            np.array(self.coefficients), float(self.gm), float(self.radius), errors=errors
        )

    @classmethod
    def from_xarray(cls, dataset: Any) -> "GravityField":
        """Make a field from an `xarray.Dataset` like that of `to_xarray`, or from one month of a series."""
        try:
            gm, radius = (float(dataset.attrs[name]) for name in ("gm", "radius"))
            every = np.arange(int(dataset["degree"].max()) + 1)
            whole = dataset.reindex(degree=every, order=every, fill_value=0).transpose("degree", "order")
            names = ("c", "s", "c_sigma", "s_sigma")[: 4 if "c_sigma" in whole else 2]
            c, s, *sigmas = (whole[name].to_numpy() for name in names)
        except (KeyError, ValueError):
            raise InputError(
                "The dataset is not one field. Give c and s over degree and order alone, and the attributes gm "
                "and radius."
            ) from None
        return cls(c, s, gm, radius, dataset.attrs.get("tide_system", "unknown"), *sigmas)

    def to_xarray(self) -> Any:
        """The field as an `xarray.Dataset` over degree and order. That package must be installed."""
        sigmas = None if self.c_sigma is None else np.array([self.c_sigma, self.s_sigma])
        variables = coefficient_variables(np.array(self.coefficients), sigmas)
        return as_dataset(
            variables, gm=float(self.gm), radius=float(self.radius), tide_system=self.tide_system
        )

    @property
    def max_degree(self) -> int:
        """The highest degree that the arrays hold."""
        return self.c.shape[-1] - 1

    @property
    def coefficients(self) -> Float[Array, "2 degree order"]:
        """`c` and `s`, stacked along a first axis."""
        return as_jax(array_module(self.c, self.s).stack([self.c, self.s]))

    def acceleration(self, position: Float[ArrayLike, "*point 3"]) -> Float[Array, "*point 3"]:
        """The gravitation in m/s^2 at positions in m, both Earth-fixed. It includes the central term."""
        points = jnp.asarray(position, float)
        if points.shape[-1:] != (3,):
            raise InputError(f"Positions have shape {points.shape}. Give x, y, z along the last axis.")
        if not isinstance(points, jax.core.Tracer):
            radii = np.linalg.norm(np.asarray(points), axis=-1)
            if not np.all(np.isfinite(radii) & (radii > 1e6 if self.max_degree else radii > 0)):
                raise InputError(
                    "A position is not finite or lies within 1000 km of the center, where the series "
                    "diverges. Give geocentric positions in metres."
                )
        return _acceleration(self.c, self.s, self.gm, self.radius, points)

    def with_max_degree(self, max_degree: int) -> "GravityField":
        """The field cut off at that degree, or padded to it with zeros."""
        if max_degree < 0:
            raise InputError(f"The maximum degree is {max_degree}. Give zero or more.")

        return jax.tree.map(lambda leaf: _resized(leaf, max_degree + 1) if np.ndim(leaf) == 2 else leaf, self)

    def with_constants(self, gm: float | Array, radius: float | Array) -> "GravityField":
        """The same potential, expressed with another GM and reference radius."""
        factor = (self.gm / gm * (self.radius / radius) ** np.arange(self.max_degree + 1))[:, None]
        scaled = jax.tree.map(lambda leaf: leaf * factor if np.ndim(leaf) == 2 else leaf, self)
        return dataclasses.replace(scaled, gm=gm, radius=radius)

    def with_tide_system(self, tide_system: TideSystem) -> "GravityField":
        """The field with its C20 converted to another tide system."""
        if tide_system == self.tide_system:
            return self
        if "unknown" in (tide_system, self.tide_system):
            raise InputError("A field cannot be converted to or from an unknown tide system. State it first.")
        shift = PERMANENT_TIDE[tide_system] - PERMANENT_TIDE[self.tide_system]
        field = self.with_max_degree(max(self.max_degree, 2))
        return dataclasses.replace(field, c=jnp.asarray(field.c).at[2, 0].add(shift), tide_system=tide_system)

    def with_sigmas(self, sigmas: Float[ArrayLike, "2 size size"]) -> "GravityField":
        """The field with these stacked standard deviations of C and S, which are zero beyond their own degree."""
        pad = jnp.pad if isinstance(sigmas, jax.core.Tracer) else np.pad
        c_sigma, s_sigma = pad(sigmas, ((0, 0), *[(0, self.max_degree + 1 - np.shape(sigmas)[-1])] * 2))
        return dataclasses.replace(self, c_sigma=c_sigma, s_sigma=s_sigma)

    def plus(self, change: Float[ArrayLike, "2 size size"]) -> "GravityField":
        """The field with a stacked change of C and S added, of any degree. The standard deviations are dropped."""
        parts = as_values(self.coefficients), as_values(change)
        size, arrays = max(part.shape[-1] for part in parts), array_module(parts)
        own, added = (arrays.pad(part, ((0, 0), *[(0, size - part.shape[-1])] * 2)) for part in parts)
        c, s = map(as_jax, own + added)
        return GravityField(c, s, self.gm, self.radius, self.tide_system)


def _resized(values: Triangle, size: int) -> Float[Array, "size size"]:
    arrays = array_module(values)
    kept = arrays.asarray(values)[:size, :size]
    return as_jax(arrays.pad(kept, (0, size - len(kept))))


@jax.jit
def _acceleration(
    c: Triangle, s: Triangle, gm: ArrayLike, radius: ArrayLike, position: Float[Array, "*point 3"]
) -> Float[Array, "*point 3"]:
    # The central term stays out of the series, whose round-off is then a thousand times smaller.
    central = -over_cube(position) * gm * c[0, 0]
    series = jnp.stack([c, s]) * (np.arange(len(c)) > 0)[:, None]
    rest = gradient(series, position.reshape(-1, 3) / radius)
    return central + gm / jnp.square(radius) * rest.reshape(position.shape)


def coefficient_variables(
    coefficients: Float[np.ndarray, "*field 2 degree order"],
    sigmas: Float[np.ndarray, "*field 2 degree order"] | None,
    leading: tuple[str, ...] = (),
) -> dict[str, Any]:
    """Stacked C and S and their sigmas as variables for `as_dataset`; `leading` names the axes before them."""
    variables = {axis: ((axis,), np.arange(coefficients.shape[-1])) for axis in ("degree", "order")}
    stacks = {"": coefficients} if sigmas is None else {"": coefficients, "_sigma": sigmas}
    return variables | {
        letter + suffix: ((*leading, "degree", "order"), stack[..., kind, :, :])
        for suffix, stack in stacks.items()
        for kind, letter in enumerate("cs")
    }


def as_dataset(variables: Mapping[str, Any], **attributes: Any) -> Any:
    """An `xarray.Dataset` from the dimensions, values and any CF attributes of each variable."""
    try:
        import xarray
    except ImportError:
        raise ImportError("This conversion needs xarray. Run: pip install xarray") from None
    return xarray.decode_cf(xarray.Dataset(variables, attrs=attributes))


def bundled_field(max_degree: int = 180) -> GravityField:
    """The static field GGM05S (Tapley et al. 2013) in the zero-tide system. It has no signal beyond degree 180."""
    table = bundled("ggm05s")
    return GravityField(table["c"], table["s"]).with_max_degree(max_degree)
