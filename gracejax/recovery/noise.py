"""The noise model of an arc.

Ranging noise is stationary. Accelerometer noise is a force error: near zero frequency and once per revolution
its effect grows over a day, which no 3 h segment can describe. So its spectrum is split. The slow part
becomes arc parameters with a prior, and the rest joins the range-rate spectrum through Hill's equations.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gracejax.arcs.estimated_noise import EstimatedSpectrum
from gracejax.arcs.gridding import ranging_taps
from gracejax.dynamics.hill import along_track_rate_psd
from gracejax.estimation import Noise, VarianceGroup, WhiteNoise
from gracejax.estimation.noise import StationaryNoise
from gracejax.frames.environment import Series
from gracejax.recovery.swing import Swing
from gracejax.recovery.unknowns import RANGE_RATE
from gracejax.runtime.tracing import array_module, as_values
from gracejax.sensors import Accelerometer, KBand, Laser
from gracejax.sensors.ranging import AntennaCorrected, Ranging, TabulatedRanging
from gracejax.settings import RecoveryOptions
from gracejax.signal import Cosine, SpectrumTable
from gracejax.signal.grid import DAILY
from gracejax.signal.kaiser import gain

ACCELEROMETER = VarianceGroup("accelerometer")
_MEAN_MOTION = 1.12e-3  # within 3 % for orbits from 300 to 550 km high
_SEGMENT_DAMPING = 0.3
_CROSSOVER = 0.13e-3  # Hz over which the slow part fades
INLINE_BASIS, TURNING_BASIS = Cosine(63), Cosine(127)


def _slow_basis(swing: Swing | None) -> Cosine:
    """The cosines of the slow accelerometer noise, which reach two cycles per revolution.

    They reach four where the line of sight turns, since that shifts the noise by up to two.
    """
    return INLINE_BASIS if swing is None else TURNING_BASIS


def slow_share(frequency: Float[ArrayLike, " frequency"], basis: Cosine) -> Float[Array, " frequency"]:
    """The share of the accelerometer's noise power at these frequencies (Hz) that the `basis` carries."""
    end = (basis.count + 1) / (2 * basis.duration)
    return jnp.sin(jnp.pi / 2 * jnp.clip((end - frequency) / _CROSSOVER, 0, 1)) ** 2


def stated_accelerometer(options: RecoveryOptions) -> Accelerometer:
    """An accelerometer with the noise that the options state."""
    if options.accelerometer_table is None:
        return Accelerometer.from_floor(options.accelerometer_noise, options.sensitive_axes)
    frequency, *axes = np.transpose(options.accelerometer_table)
    return Accelerometer.from_table(SpectrumTable(frequency, axes))


def stated_ranging(options: RecoveryOptions) -> Ranging:
    """The ranging instrument that the options name, with the noise that they state."""
    if options.ranging_table is not None:
        return TabulatedRanging(SpectrumTable(*np.transpose(options.ranging_table)))
    instrument = Laser if options.ranging == "lri" else KBand
    return instrument() if options.ranging_noise is None else instrument(options.ranging_noise)


@jax.jit
def _slow_sigma(
    accelerometer: Accelerometer, excess: Float[ArrayLike, "3"], basis: Cosine
) -> Float[Array, "3 function"]:
    asd = jnp.hypot(accelerometer.asd(basis.frequency), jnp.asarray(excess)[:, None])
    return asd * jnp.sqrt(slow_share(basis.frequency, basis) / basis.duration)


def slow_noise(
    accelerometer: Accelerometer, swing: Swing | None, excess: Float[np.ndarray, "3"]
) -> tuple[Cosine, Float[Series, "3 function"]]:
    """The cosines that carry the slow part of one accelerometer's noise, and their prior sigmas in m/s^2.

    `excess` is the white noise (m/s^2/sqrt(Hz)) that each axis has beyond its spectrum.
    """
    basis = _slow_basis(swing)
    return basis, as_values(_slow_sigma(accelerometer, excess, basis))


class RangeRateNoise(StationaryNoise):
    """The noise of the range rate on the 5 s grid: that of the ranging, and what the accelerometers add to it."""

    ranging: Ranging
    """The ranging instrument."""
    ranging_step: float = eqx.field(static=True)
    """The seconds between its samples. Faster ones than the grid's have passed an anti-alias filter."""
    accelerometer: Accelerometer | None = None
    """The accelerometer of each satellite, or None for perfect ones."""
    ratio: float | Float[ArrayLike, ""] = 1.0
    """The accelerometers' variance factor over that of the ranging."""
    has_slow_parameters: bool = eqx.field(default=True, static=True)
    """Whether arc parameters carry the slow part of the accelerometers' noise.

    If not, all of it is taken as stationary, with its resonance damped as the length of a segment damps it.
    """
    swing: Swing | None = None
    """How the line of sight turns, or None for an inline pair."""
    ranging_excess: float | Float[ArrayLike, ""] = 0.0
    """The white noise of the range rate beyond the instrument's spectrum, in m/s/sqrt(Hz)."""
    force_excess: float | Float[ArrayLike, "3"] = 0.0
    """That of the difference between both accelerometers on each axis, in m/s^2/sqrt(Hz)."""
    antenna_noise: float | Float[ArrayLike, ""] = 0.0
    """What the attitude adds to the noise of the range, as in `AntennaCorrected`."""
    delay: Float[ArrayLike, ""] | None = None
    """If one accelerometer serves both satellites, the seconds by which its readings are shifted for the other."""

    def rescaled(self, factors: Mapping[str, Any]) -> "RangeRateNoise":
        ranging, accelerometer = (factors.get(name, 0.0) for name in (RANGE_RATE, ACCELEROMETER.name))
        where, both = array_module(factors).where, ranging * accelerometer > 0
        return dataclasses.replace(self, ratio=where(both, accelerometer / where(both, ranging, 1), 1.0))

    def _force_psd(self, frequency: Float[Array, " frequency"]) -> Float[Array, "3 frequency"]:
        """The power spectrum of the difference between both accelerometers, less the part that parameters carry."""
        assert self.accelerometer is not None
        share = 1 - slow_share(frequency, _slow_basis(self.swing)) * self.has_slow_parameters
        copies = 2 if self.delay is None else 4 * jnp.sin(jnp.pi * frequency * self.delay) ** 2
        power = copies * self.accelerometer.asd(frequency) ** 2 + jnp.reshape(self.force_excess, (-1, 1)) ** 2
        return self.ratio * power * share

    def __call__(self, frequency: Float[Array, " frequency"]) -> Float[Array, " frequency"]:
        """The amplitude spectral density of the range rate at these frequencies (Hz), in m/s/sqrt(Hz)."""
        ranging = AntennaCorrected(self.ranging, self.antenna_noise)
        power = ranging.range_rate_asd(frequency) ** 2
        if (taps := ranging_taps(self.ranging_step)) is not None:
            images = frequency, 1 / DAILY.step - frequency
            power = jnp.add(
                *((gain(taps, self.ranging_step, f) * ranging.range_rate_asd(f)) ** 2 for f in images)
            )
        if self.accelerometer is not None and self.swing is not None:
            power += self.swing.range_rate_psd(self._force_psd, frequency)
        elif self.accelerometer is not None:
            damping = 0.0 if self.has_slow_parameters else _SEGMENT_DAMPING
            angular = 2 * jnp.pi * frequency
            power += along_track_rate_psd(self._force_psd(frequency), angular, _MEAN_MOTION, damping)
        return jnp.sqrt(power + self.ranging_excess**2)


def range_rate_noise(
    options: RecoveryOptions, source: str, ranging_step: float, swing: Swing | None
) -> Noise:
    """The noise of the range rate that the options state for a pair.

    `source` is where its surface forces come from, as in the option `non_gravitational`, and its ranging was
    sampled every `ranging_step` seconds.
    """
    spectrum = options.range_rate_spectrum
    if spectrum == "estimated" and options.approach == "variational":
        return EstimatedSpectrum.white(options.range_rate_sigma)
    if spectrum in ("white", "estimated") or (
        spectrum in ("auto", "stated") and source in ("empirical", "model")
    ):
        return WhiteNoise(options.range_rate_sigma)
    # Without accelerometers their noise level still stands for force errors, as no force model is perfect.
    measured = source == "accelerometer"
    return RangeRateNoise(
        stated_ranging(options),
        ranging_step,
        stated_accelerometer(options),
        np.array(1.0),
        measured,
        swing,
        antenna_noise=np.array(options.antenna_noise * (options.ranging == "kbr")),
    )
