"""The whitened observation equations of one nominal arc, with the parameters and the noise model of `recover`."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gracejax.data.constants import DAY, EARTH_RADIUS, GM_EARTH
from gracejax.design.drag import dated_state
from gracejax.design.mission import Mission
from gracejax.design.noise_model import fast_noise, sampled_frame, slow_noise_asd, swing_of
from gracejax.design.nominal_arc import POSITIONS, REVOLUTIONS, ArcGrid, NominalArc
from gracejax.dynamics.pair import Pair
from gracejax.estimation.linear_algebra import qr
from gracejax.estimation.whitening import Whitening
from gracejax.frames.environment import Series
from gracejax.gravity import Numbering
from gracejax.recovery.noise import INLINE_BASIS, TURNING_BASIS
from gracejax.recovery.parameters import scale_sigmas
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.settings import RecoveryOptions
from gracejax.signal import Spline
from gracejax.signal.grid import DAILY
from gracejax.signal.noise import autocovariance
from gracejax.simulation.sphere import SphereSurfaceForces

_WANDER, _WANDER_CORNER = 0.018, 3e-3  # rad/sqrt(Hz), up to that frequency in Hz


class ArcEquations(eqx.Module):
    """The equations of one arc. Its rows are the range rates, the positions, and the priors of its parameters."""

    arc: NominalArc
    whitening: Float[Array, "step step"]
    """Decorrelates the range rates of one segment."""
    position_sigma: Float[Array, ""]
    """In metres, for a coordinate of the few positions that stand for all those of `recover`."""
    own: Float[Array, "row own"]
    """An orthonormal basis of what the arc's own parameters can explain."""

    @classmethod
    def of(cls, mission: Mission, pair: Pair, arc_grid: ArcGrid, time: Float[Array, ""]) -> "ArcEquations":
        """The equations of a pair with the mission's instruments, in the sunlight of `time` seconds after the start."""
        arc, options = NominalArc.of(pair, arc_grid), RecoveryOptions()
        length = arc_grid.steps // DAILY.segments
        noise = fast_noise(mission, None if pair.formation == "inline" else swing_of(pair))
        covariance = autocovariance(noise, length, arc.duration / arc_grid.steps)  # type: ignore[arg-type]
        whitening = Whitening(covariance, np.ones(length))(jnp.eye(length))
        sigma = jnp.sqrt(POSITIONS * options.position_step / arc.duration) * mission.position_sigma

        columns = arc.green.observe.reshape(*arc.green.observe.shape[:2], -1)  # of the initial states
        if mission.accelerometer is not None:
            columns = jnp.concatenate(
                [columns, _accelerometer_columns(mission, pair, arc, time, options)], axis=-1
            )
        rows = _whitened(arc_grid, whitening, sigma, columns)
        priors = np.eye(rows.shape[1])[12:]  # the initial states have none
        return cls(arc, whitening, sigma, qr(jnp.concatenate([rows, priors]))[0])

    def whitened(self, response: Float[Array, "chunk _row column"]) -> Float[Array, "row column"]:
        """Rows of unit white noise from those of the arc's `green`, with zeros for the priors."""
        rows = _whitened(self.arc.grid, self.whitening, self.position_sigma, response)
        return jnp.pad(rows, ((0, len(self.own) - len(rows)), (0, 0)))

    def reduced(self, rows: Float[Array, "row column"]) -> Float[Array, "row column"]:
        """The rows less what the arc's own parameters take up."""
        return rows - self.own @ (self.own.T @ rows)

    @property
    def places(self) -> Float[Array, "2 epoch 3"]:
        """The Earth-fixed positions of both satellites, in metres."""
        return self.arc.earth_fixed(self.arc.states[..., :3])

    def design(self, numbering: Numbering) -> Float[Array, "row parameter"]:
        """The reduced partials by the gravity coefficients."""
        table = jax.checkpoint(functools.partial(unit_accelerations, numbering))
        return self.reduced(self.whitened(self.arc.green(table, self.arc.by_chunk(self.places))))

    def weights(self, share: Float[Array, ""]) -> Float[Array, " row"]:
        """One for the rows in the first `share` of the arc, falling smoothly to zero over a quarter revolution."""
        steps, fade = self.arc.grid.steps, 1 / 60
        time = np.r_[np.arange(steps) / steps, np.repeat(np.arange(POSITIONS) / POSITIONS, 6)]
        rise = jnp.clip((share * (1 + fade) - time) / fade, 0, 1)
        observed = rise**2 * (3 - 2 * rise)
        return jnp.concatenate([observed, jnp.full(len(self.own) - len(time), observed.mean())])


def unit_accelerations(
    numbering: Numbering, places: Float[Array, "point 3"]
) -> Float[Array, "parameter 3 point"]:
    """The Earth-fixed acceleration (m/s^2) of each unit coefficient, at Earth-fixed places in metres."""
    return GM_EARTH / EARTH_RADIUS**2 * numbering.basis_gradients(places / EARTH_RADIUS)


def _whitened(arc_grid: ArcGrid, whitening: Array, position_sigma: Array, response: Series) -> Array:
    rates, positions = arc_grid.split(jnp.asarray(response))
    return jnp.concatenate([(whitening @ rates).reshape(arc_grid.steps, -1), positions / position_sigma])


def _wandering_axes(arc: NominalArc) -> Float[Array, "2 epoch 3 3"]:
    """The science reference frames, which point at each other as in the simulator, to about a milliradian.

    The wander lets the ranging see the biases across the line of sight. Only its spectrum matters.
    """
    positions, count, step = arc.states[..., :3], len(arc.grid.epochs), DAY / arc.grid.steps
    asd = _WANDER / (1 + (np.fft.rfftfreq(count, step) / _WANDER_CORNER) ** 6)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=(2, 3, len(asd))))
    angles = np.fft.irfft(asd * turns, count).swapaxes(1, 2) * np.sqrt(count / (2 * step))
    nominal = sampled_frame(positions, positions[::-1], 2 * np.pi * REVOLUTIONS / arc.grid.steps)
    return (np.eye(3) + np.cross(np.eye(3), angles[:, :, None])) @ nominal


def _surface_forces(pair: Pair, arc: NominalArc, time: Float[Array, ""]) -> Float[Array, "2 epoch 3"]:
    """The inertial forces on the simulator's sphere, with the Sun where it stands to the orbit after `time` seconds."""
    states = arc.states.reshape(-1, 6)
    # J2 lifts the orbit over the equator, which changes the drag twice a revolution.
    squared_sine = states[:, 2:3] ** 2 / jnp.sum(states[:, :3] ** 2, axis=1, keepdims=True)
    oblateness = pair.j2 * (EARTH_RADIUS / pair.radius) ** 2
    lift = oblateness / 4 * (jnp.sin(pair.inclination) ** 2 - 2 * squared_sine)
    state = dated_state(states.at[:, :3].multiply(1 + lift), time, pair.rates.node * time)
    return SphereSurfaceForces().acceleration(state).reshape(2, -1, 3)


def _accelerometer_columns(
    mission: Mission, pair: Pair, arc: NominalArc, time: Float[Array, ""], options: RecoveryOptions
) -> Float[Array, "chunk row column"]:
    """The response to one prior sigma of each scale, bias and slow noise term of both accelerometers.

    The scales multiply the surface forces, less their mean.
    """
    axes = _wandering_axes(arc)
    reading = jnp.sum(axes * _surface_forces(pair, arc, time)[:, :, None], axis=-1)
    reading -= reading[:, arc.grid.inside].mean(axis=1, keepdims=True)
    scales = scale_matrix(np.diag(scale_sigmas(True, options.scale_sigma, options.cross_scale_sigma)))

    cosines = INLINE_BASIS if pair.formation == "inline" else TURNING_BASIS
    spline = Spline(3, options.bias_interval)
    slow = slow_noise_asd(mission, cosines, cosines.frequency) / np.sqrt(cosines.duration)
    sigma = jnp.concatenate([jnp.full((3, spline.size), options.bias_sigma), slow], axis=1)
    satellite = np.repeat(np.eye(2), arc.grid.chunks.length, axis=1)

    def table(chunk: tuple[Array, Array, Array]) -> Array:
        turned, read, seconds = chunk
        series = jnp.einsum("af,pf,pai->afip", sigma, (spline + cosines)(seconds), turned)
        own = jnp.concatenate([jnp.einsum("kab,pb,pai->kip", scales, read, turned), *series])
        return jnp.concatenate(own * satellite[:, None, None])

    turned = jnp.moveaxis(arc.earth_fixed(jnp.moveaxis(axes, -2, 0)), 0, -2)
    inputs = turned, reading, jnp.stack([arc.time] * 2)
    return arc.green(jax.checkpoint(table), tuple(map(arc.by_chunk, inputs)))
