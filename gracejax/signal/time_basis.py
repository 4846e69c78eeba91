"""Functions of time in which a parameter is expanded. Any parameter combines with any of them."""

import abc
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.data.constants import JULIAN_YEAR
from gracejax.errors import InputError


class TimeBasis(eqx.Module):
    """Basis functions of the seconds since the start of an arc or period. `a + b` has the functions of both."""

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of functions."""

    @abc.abstractmethod
    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        """The value of each function at each time, which is given in seconds."""

    @property
    def parts(self) -> tuple["TimeBasis", ...]:
        """The bases that were added up to this one."""
        return (self,)

    def labels(self) -> list[str]:
        """A name for each function."""
        return [f"{type(part).__name__.lower()}[{k}]" for part in self.parts for k in range(part.size)]

    def __add__(self, other: "TimeBasis") -> "TimeBasis":
        return Joined((*self.parts, *other.parts))


class Joined(TimeBasis):
    """The functions of several bases, one basis after the other."""

    bases: tuple[TimeBasis, ...]

    @property
    def parts(self) -> tuple[TimeBasis, ...]:
        return self.bases

    @property
    def size(self) -> int:
        return sum(basis.size for basis in self.bases)

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        return jnp.concatenate([basis(time) for basis in self.bases], axis=-1)


class Constant(TimeBasis):
    """One value for the whole arc."""

    @property
    def size(self) -> int:
        return 1

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        return jnp.ones((*jnp.shape(time), 1))


class Trend(TimeBasis):
    """The time in Julian years, so that its coefficient is a change per year."""

    @property
    def size(self) -> int:
        return 1

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        return jnp.asarray(time)[:, None] / JULIAN_YEAR


class Periodic(TimeBasis):
    """The cosine and the sine of a `period` in seconds; the default is a Julian year."""

    period: float = eqx.field(default=float(JULIAN_YEAR), static=True)
    """The period in seconds."""

    def __check_init__(self) -> None:
        if not self.period > 0:
            raise InputError(f"The period is {self.period} s. Give a positive one.")

    @property
    def size(self) -> int:
        return 2

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        phase = 2 * jnp.pi * jnp.asarray(time) / self.period
        return jnp.stack([jnp.cos(phase), jnp.sin(phase)], axis=-1)


class Spline(TimeBasis):
    """Uniform B-splines with knots every `interval` seconds; degree 1 is piecewise linear."""

    degree: int = eqx.field(static=True)
    """The degree of the polynomial pieces: 0 is piecewise constant, and 3 is cubic."""
    interval: float = eqx.field(static=True)
    """The seconds between knots."""
    duration: float = eqx.field(default=86400.0, static=True)
    """The seconds that the spline spans."""

    def __check_init__(self) -> None:
        if self.degree < 0 or self.interval <= 0:
            raise InputError("A spline needs a degree of zero or more and a positive knot interval.")

    @property
    def size(self) -> int:
        return math.ceil(self.duration / self.interval) + self.degree

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        knots = jnp.asarray(time)[:, None] / self.interval
        piece = jnp.clip(jnp.floor(knots), 0, self.size - self.degree - 1)
        x = knots - piece
        values = [jnp.ones_like(x)]
        for k in range(1, self.degree + 1):  # Cox-de Boor, for the functions that are not zero on the piece
            padded = [0 * x, *values, 0 * x]
            values = [((x + k - j) * padded[j] + (j + 1 - x) * padded[j + 1]) / k for j in range(k + 1)]
        place = jnp.arange(self.size) - piece
        return sum((jnp.where(place == j, value, 0) for j, value in enumerate(values)), 0 * place)


class Cosine(TimeBasis):
    """Cosines of 1 to `count` half periods in the arc: nearly the principal components of red noise."""

    count: int = eqx.field(static=True)
    """The number of cosines."""
    duration: float = eqx.field(default=86400.0, static=True)
    """The seconds of the arc."""

    @property
    def size(self) -> int:
        return self.count

    @property
    def frequency(self) -> Float[np.ndarray, " function"]:
        """The frequency of each cosine, in Hz."""
        return np.arange(1, self.count + 1) / (2 * self.duration)

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        # A CPU takes several times as long for a cosine as for a power by repeated squaring.
        angle, multiple = jnp.pi * jnp.asarray(time)[:, None] / self.duration, np.arange(1, self.count + 1)
        x, y, cosine, sine = jnp.cos(angle), jnp.sin(angle), jnp.ones((len(angle), self.count)), 0 * angle
        for bit in range(int(self.count).bit_length()):
            is_set = (multiple >> bit & 1).astype(bool)
            along, across = jnp.where(is_set, x, 1), jnp.where(is_set, y, 0)
            cosine, sine = cosine * along - sine * across, sine * along + cosine * across
            x, y = x * x - y * y, 2 * x * y
        return cosine


class Windows(TimeBasis):
    """Powers of time up to `degree` inside each window, and zero outside; a window may be empty."""

    bounds: Float[ArrayLike, "window 2"]
    """The seconds at which each window begins and ends."""
    degree: int = eqx.field(static=True)
    """The highest power, of a time that runs from -1 to 1 across each window."""

    @property
    def size(self) -> int:
        return jnp.shape(self.bounds)[0] * (self.degree + 1)

    def __call__(self, time: Float[ArrayLike, " epoch"]) -> Float[Array, "epoch function"]:
        begin, end = jnp.asarray(self.bounds).T
        x = (2 * jnp.asarray(time)[:, None] - begin - end) / jnp.where(end > begin, end - begin, 1)
        inside = (jnp.abs(x) < 1) & (end > begin)
        powers = jnp.stack([jnp.where(inside, x**k, 0) for k in range(self.degree + 1)], axis=-1)
        return powers.reshape(len(x), -1)
