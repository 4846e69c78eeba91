"""The fast method for any formation: Hill's equations carry both signal and accelerometer noise to the range.

A formation repeats with each revolution, so an order m appears only at the lines `k du/dt + m dLambda/dt`, and the
normals are block-diagonal. The turning line of sight couples neighboring lines, which is where the velocity term of
the range acceleration comes from. docs/design-method.md has the equations.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact

from gracejax.design.arc_readings import unit_accelerations
from gracejax.design.errors_by_order import Blocks, block_rows
from gracejax.design.member import Member
from gracejax.design.noise_model import body_axes, fast_noise, phases, slow_noise_asd, swing_of
from gracejax.design.nominal_arc import REVOLUTIONS
from gracejax.design.range_acceleration import line_count
from gracejax.design.semi_analytic import RESONANT
from gracejax.dynamics.hill import forced_motion
from gracejax.dynamics.pair import Pair, Scalar, orbit_axes
from gracejax.estimation.linear_algebra import qr
from gracejax.estimation.whitening import Whitening
from gracejax.gravity import Numbering
from gracejax.recovery.noise import TURNING_BASIS
from gracejax.runtime import fourier
from gracejax.signal.grid import DAILY
from gracejax.signal.noise import autocovariance

_DAMPING = 0.01  # in units of the mean motion: a resonance builds up for an arc of about a day
_FINE = 8  # frequencies for each one that a segment resolves
_SLOW_LINES = np.arange(-6, 7)  # about the one nearest to zero frequency; they hold all the slow noise


def _displacement(
    force: Inexact[Array, "column 3 phase"], beta: Float[Array, " phase"]
) -> Complex[Array, "column 3 phase"]:
    """The periodic solution of Hill's equations, for lines of `beta` cycles per revolution and a mean motion of 1."""
    lines = forced_motion(list(fourier.fft(force).swapaxes(0, 1)), 1j * beta + _DAMPING, 1.0)
    return fourier.ifft(jnp.stack(lines, axis=1))


def _tidal_change(
    offset: Float[Array, "3 phase"], shift: Complex[Array, "column 3 phase"]
) -> Complex[Array, "column 3 phase"]:
    """How the central attraction across an `offset` (in orbit radii) changes if both satellites move by `shift`."""
    up, height = np.array([[0.0], [0.0], [1.0]]), shift[:, 2:]
    along_offset = jnp.sum(offset * shift, axis=1, keepdims=True)
    return 3 * (offset * height + shift * offset[2] + up * (along_offset - 5 * offset[2] * height))


def _segment_noise(
    member: Member, pair: Pair, count: int
) -> tuple[Float[np.ndarray, " frequency"], Float[Array, " frequency"]]:
    """Cycles per revolution, and the noise of the range rate there (m/s/sqrt(Hz)) as `recover` weights it.

    It decorrelates each 3 h by itself, so noise leaks from a peak of the spectrum into the valleys beside it. The
    weight of a wave is then the square of its whitened samples, here at `count` samples a revolution.
    """
    length = count * REVOLUTIONS // DAILY.segments
    step = 2 * jnp.pi / (count * pair.rates.argument_of_latitude)
    covariance = autocovariance(fast_noise(member, swing_of(pair)), length, step)  # type: ignore[arg-type]
    waves = fourier.rfft(Whitening(covariance, np.ones(length))(jnp.eye(length)), _FINE * length)
    weight = jnp.mean(waves.real**2 + waves.imag**2, axis=0)
    return np.fft.rfftfreq(_FINE * length, 1 / count), jnp.sqrt(2 * step / weight)


def normals(member: Member, duration: Scalar, max_degree: int) -> Blocks:
    """One pair's normals for C - iS, a Hermitian block for each order."""
    stages = member.pair.stages(duration)
    return duration * jax.lax.map(lambda stage: _stage_normals(member, stage, max_degree), stages).mean(
        axis=0
    )


def _stage_normals(member: Member, pair: Pair, max_degree: int) -> Blocks:
    """The normals of one second, if the formation kept this shape."""
    count, numbering, rates = line_count(max_degree), Numbering(0, max_degree), pair.rates
    argument, wave_numbers, rate = phases(count), np.fft.fftfreq(count, 1 / count), rates.argument_of_latitude
    forces = unit_accelerations(numbering, pair.positions(argument).reshape(-1, 3)).reshape(-1, 3, 2, count)
    hill, body = orbit_axes(0.0, pair.inclination, argument), body_axes(pair, count).transpose(2, 1, 0)
    offset, (cycles, noise) = pair.offset(argument).T / pair.radius, _segment_noise(member, pair, count)

    def block(inputs: tuple[Array, Array]) -> Array:
        order, rows = inputs
        beta = wave_numbers - order * rates.days_per_revolution
        frequency = jnp.hypot(beta, _DAMPING) * rate / (2 * jnp.pi)
        asd = jnp.exp(jnp.interp(jnp.abs(beta), cycles, jnp.log(noise)))

        def range_rates(difference: Array) -> Array:
            """The whitened lines of the range rate, from the difference in force between the satellites."""
            distance = fourier.fft(jnp.sum(body[0] * _displacement(difference, beta), axis=1)) / count
            return (distance * beta * (jnp.abs(beta) > RESONANT) / (rate * asd)).T

        cosine, sine = jnp.take(forces, rows, axis=0, fill_value=0)
        first, second = jnp.einsum("pij,cjsp->scip", hill, cosine + 1j * sine)
        signal = range_rates(
            first - second + _tidal_change(offset, _displacement((first + second) / 2, beta))
        )
        if member.accelerometer is not None:
            lines = jnp.round(order * rates.days_per_revolution).astype(int) + _SLOW_LINES
            size = jnp.sqrt(2.0) * slow_noise_asd(member, TURNING_BASIS, frequency[lines])
            slow = body[:, None] * (size[..., None] * jnp.exp(1j * lines[:, None] * argument))[:, :, None]
            columns = range_rates(slow.reshape(-1, 3, count))
            basis = qr(jnp.concatenate([columns, jnp.eye(columns.shape[1])]))[0]
            signal = jnp.pad(signal, ((0, columns.shape[1]), (0, 0)))
            signal -= basis @ (basis.conj().T @ signal)
        return signal.conj().T @ signal

    orders = np.arange(max_degree + 1), block_rows(max_degree).swapaxes(0, 1)
    blocks = jax.lax.map(block, orders)[:, None]
    return blocks.at[0].set(2 * blocks[0].real)
