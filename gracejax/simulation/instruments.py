"""What the instruments of a simulated pair read on one day."""

import dataclasses
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from gracejax.data.constants import DAY
from gracejax.dynamics.attitude.kinematics import turning
from gracejax.errors import InputError
from gracejax.frames import Environment, line_of_sight_frame, orbit_frame, quaternion
from gracejax.frames.environment import Series
from gracejax.frames.satellite import unit
from gracejax.runtime import loops
from gracejax.runtime.tracing import as_values, is_traced, needs_values
from gracejax.sensors import Accelerometer, AccelerometerResponse, KBand, Laser, Positions, StarCamera
from gracejax.sensors.accelerometer import scale_matrix
from gracejax.sensors.accelerometer_response import NOMINAL_TEMPERATURE, sensed_by_offset
from gracejax.sensors.observations import published_scale
from gracejax.sensors.ranging import PHASE_CENTERS, Ranging, TabulatedRanging
from gracejax.settings import SimulationOptions
from gracejax.signal import SpectrumTable, colored_noise
from gracejax.signal.between import Between
from gracejax.signal.grid import DAILY

LASER_STEP = 2
_INVERSIONS = 10  # of a response; each gains the factor by which its terms change the scale
_WANDER, _WANDER_CORNER = 0.018, 3e-3  # of the attitude: rad/sqrt(Hz), up to that frequency in Hz
_STANDARD_RANGING: dict[str, type[KBand | Laser]] = {"kbr": KBand, "lri": Laser}


def _sensitive_axes(accelerometer: Accelerometer) -> int:
    x, y, _ = np.asarray(accelerometer.level)
    return 3 if x == y > 0 else 2


def _table(spectrum: Any, name: str) -> SpectrumTable:
    if not callable(spectrum):
        raise InputError(
            f"`{name}` is no spectrum. Give a function of frequency, a SpectrumTable or a budget."
        )
    return SpectrumTable.of(spectrum)


class Instruments(eqx.Module):
    """The instruments of a simulated pair. `named` gives those of a mission, and `with_spectra` changes them."""

    names: tuple[str, str] = eqx.field(static=True)
    """The letters of the two satellites in their Level-1 files."""
    k_band: Ranging
    """The microwave ranging, which is sampled every 5 s."""
    laser: Ranging | None
    """The laser ranging, if there is one, which is sampled every 2 s."""
    accelerometer: Accelerometer
    """The noise of each satellite's accelerometer. `calibrated` adds the errors of scale and bias."""
    star_camera: StarCamera
    """The noise of each satellite's attitude."""
    positions: Positions
    """The noise of each satellite's orbit."""
    calibration_error: float = 1.0
    """The factor of the accelerometers' typical errors of scale and bias."""
    ranging: Literal["kbr", "lri"] = eqx.field(default="kbr", static=True)
    """Which of `k_band` and `laser` the field is to be recovered from."""
    drag_compensation: float = 0.0
    """The share of the surface forces along the direction of flight that a thruster cancels."""
    response: AccelerometerResponse | None = None
    """What both accelerometers add to their scales and biases, if anything."""

    def __check_init__(self) -> None:
        if self.ranging not in ("kbr", "lri") or (self.ranging == "lri" and self.laser is None):
            raise InputError(
                f'These instruments have no ranging {self.ranging!r}. Choose "kbr", or add a laser.'
            )
        if not (is_traced(self.drag_compensation) or 0 <= self.drag_compensation <= 1):
            raise InputError(f"The drag compensation is {self.drag_compensation}. Give a share from 0 to 1.")

    @classmethod
    def named(cls, noise: str) -> "Instruments":
        """The instruments of "grace", "grace-fo" or "nggm", or perfect ones for "none".

        The levels of "nggm", a next-generation gravity mission, are illustrative: no publication confirms them.
        """
        if noise == "grace":
            return cls(("A", "B"), KBand(), None, Accelerometer(), StarCamera(), Positions())
        if noise == "grace-fo":
            return cls(
                ("C", "D"), KBand(), Laser(), Accelerometer(), StarCamera(np.full(3, 3e-5)), Positions()
            )
        if noise == "nggm":
            accelerometer, camera = Accelerometer.from_floor(1e-11, 3), StarCamera(np.full(3, 3e-6))
            return cls(("C", "D"), KBand(), Laser(2e-9), accelerometer, camera, Positions(), ranging="lri")
        if noise != "none":
            raise InputError(
                f'There are no instruments {noise!r}. Choose "grace", "grace-fo", "nggm" or "none".'
            )
        zero = np.zeros(3)
        return cls(
            ("C", "D"),
            KBand(0.0),
            Laser(0.0),
            Accelerometer(level=zero),
            StarCamera(zero),
            Positions(0.0),
            0.0,
        )

    @classmethod
    def from_options(cls, options: SimulationOptions) -> "Instruments":
        """The instruments that the options name, with the ranging, levels and drag compensation that they give."""
        named = cls.named(options.noise)
        chosen = dataclasses.replace(
            named, ranging=options.ranging or named.ranging, drag_compensation=options.drag_compensation
        )
        level, floor = options.ranging_noise, options.accelerometer_noise
        axes = _sensitive_axes(named.accelerometer)
        return chosen.with_spectra(
            ranging=None if level is None else _STANDARD_RANGING[chosen.ranging](level),
            accelerometer=None if floor is None else Accelerometer.from_floor(floor, axes),
        )

    @property
    def ranging_instrument(self) -> Ranging:
        """The one of `k_band` and `laser` that `ranging` names."""
        return self.k_band if self.laser is None or self.ranging == "kbr" else self.laser

    @property
    def antenna_noise(self) -> Any:
        """The noise (m/sqrt(Hz)) that the measured attitudes leave in the corrected K-band range; zero for a laser.

        Pitch and yaw count by each antenna's distance from the line of sight, which its offset and the wander make.
        """
        wander = _WANDER**2 * _WANDER_CORNER * 5 * np.pi / 18  # rad^2, the integral of its power
        levers = np.sum(PHASE_CENTERS[:, :0:-1] ** 2 + wander * PHASE_CENTERS[:, :1] ** 2, axis=0)
        return (self.ranging == "kbr") * (as_values(self.star_camera.level)[1:] ** 2 @ levers) ** 0.5

    def with_spectra(self, ranging: Any = None, accelerometer: Any = None) -> "Instruments":
        """These instruments with other noise in the ranging that `ranging` names, or in the accelerometers.

        Each may be a `signal.SpectrumTable` or any function from frequencies (Hz) to an amplitude spectral density,
        in m/sqrt(Hz) for the range and in m/s^2/sqrt(Hz) for all axes or for each of x, y and z. An instrument will
        do as well, such as `sensors.Laser` or the budgets of `gracejax.design`.
        """
        changes: dict[str, Any] = {}
        if ranging is not None:
            instrument = (
                ranging if isinstance(ranging, Ranging) else TabulatedRanging(_table(ranging, "ranging"))
            )
            changes["laser" if self.ranging == "lri" else "k_band"] = instrument
        if isinstance(accelerometer, Accelerometer):
            changes["accelerometer"] = accelerometer
        elif accelerometer is not None:
            spectrum = accelerometer if callable(accelerometer) else getattr(accelerometer, "asd", None)
            changes["accelerometer"] = Accelerometer.from_table(_table(spectrum, "accelerometer"))
        return dataclasses.replace(self, **changes)

    @needs_values(
        "Options hold plain values. Give traced noise to `estimate_field`, as `ranging` and `accelerometer`."
    )
    def recovery_settings(self) -> dict[str, Any]:
        """The keywords of `RecoveryOptions` that choose this ranging and state this noise.

        An instrument without noise is left at the default, since no weight follows from it.
        """
        settings: dict[str, Any] = {"ranging": self.ranging}
        if self.antenna_noise > 0:
            settings["antenna_noise"] = float(f"{self.antenna_noise:.3g}")
        if (sigma := float(self.positions.sigma)) > 0:
            settings["position_sigma"] = sigma
            if sigma < Positions().sigma:
                settings["position_floor"] = sigma / 2
        return settings | self._stated_ranging() | self._stated_accelerometer()

    def _stated_ranging(self) -> dict[str, Any]:
        """The default level is not stated, so that `recover` may still be switched to the other instrument."""
        instrument, standard = self.ranging_instrument, _STANDARD_RANGING[self.ranging]
        if isinstance(instrument, standard) and eqx.tree_equal(instrument, standard(instrument.level)):
            level = float(instrument.level)
            return {} if level in (0, standard().level) else {"ranging_noise": level}
        spectrum = instrument.table if isinstance(instrument, TabulatedRanging) else instrument.range_asd
        return {"ranging_table": SpectrumTable.of(spectrum).rows()}

    def _stated_accelerometer(self) -> dict[str, Any]:
        own, axes = self.accelerometer, _sensitive_axes(self.accelerometer)
        if not np.any(own.level):
            return {}
        floor = float(np.asarray(own.level)[0])
        standard = Accelerometer.from_floor(floor, axes)
        same = np.array_equal(own.level, standard.level) and np.array_equal(own.knee, standard.knee)
        if same and own.coloring is None:
            return {"accelerometer_noise": floor, "sensitive_axes": axes}
        if own.coloring is None or np.any(own.knee):
            return {"accelerometer_table": SpectrumTable.of(own.asd).rows()}
        frequency = own.coloring.frequency
        return {"accelerometer_table": SpectrumTable(frequency, own.asd(frequency)).rows()}

    def calibrated(self, satellite: int, seed: int, day: int, inclination: Any = 89.0) -> Accelerometer:
        """The accelerometer of the first or second satellite on that day, with a true scale and bias from the seed.

        The bias drifts smoothly from day to day. The scale lies about GRACE's published one if the satellite has
        GRACE's letter and `inclination` (degrees), and otherwise about one.
        """
        random = np.random.default_rng([seed, satellite])
        errors = random.normal(size=9) * np.repeat([0.01, 5e-4], [3, 6]) * self.calibration_error
        offset, swing = random.normal(size=(2, 3)) * [[1e-6, 2e-5, 5e-7], [4e-9, 4e-8, 4e-9]]
        phase = (
            2
            * np.pi
            * ((day + DAILY.time[:, None] / DAY) / random.uniform(8, 16, 3) + random.uniform(size=3))
        )
        bias = (offset + swing * np.sin(phase)) * self.calibration_error
        scale = published_scale(self.names[satellite], inclination) + jax.jit(scale_matrix)(errors)
        return dataclasses.replace(self.accelerometer, scale=scale, bias=bias)


class SimulatedReadings(NamedTuple):
    """One satellite's measurements every 5 s of a day, with both midnights."""

    orbit: Float[Series, "epoch 6"]
    """The Earth-fixed position (m) and velocity (m/s)."""
    acceleration: Float[Series, "epoch 3"]
    """The uncalibrated readings of the accelerometer, in m/s^2 in the SRF."""
    attitude: Float[Series, "epoch 4"]
    """The quaternions from inertial axes to the SRF."""
    temperature: Float[Series, " epoch"]
    """That of the accelerometer's sensor, in degrees Celsius."""


def sensor_temperature(orbit: Float[Series, "epoch 6"], environment: Environment) -> Float[Array, " epoch"]:
    """A temperature (degrees Celsius) without thermal control.

    It rises by 6 K as the Sun leaves the orbit's plane, as GRACE's did after 2011 (Klinger 2018), and swings by a tenth
    of a kelvin in each revolution, a little behind the Sun.
    """
    sun = unit(environment.bodies["sun"])
    along, across, up = jnp.sum(orbit_frame(orbit[:, :3], orbit[:, 3:]) * sun[:, None], axis=-1).T
    return NOMINAL_TEMPERATURE + 6 * across**2 + 0.1 * up - 0.05 * along


def _sensed(
    response: AccelerometerResponse, force: Array, orbit: Series, attitude: Series
) -> Float[Array, "epoch 3"]:
    """What a proof mass with that offset sensed under a `force` in the SRF, the response's delay before each epoch."""
    sensed = force + response.offset @ sensed_by_offset(
        orbit[:, :3], attitude, *turning(attitude, DAILY.step)
    )
    return Between.polynomial(jnp.arange(len(sensed)) - response.delay / DAILY.step, len(sensed))(sensed)


@eqx.filter_jit
def pointing(
    orbit: Float[Array, "epoch 6"], other: Float[Array, "epoch 6"], key: PRNGKeyArray
) -> Float[Array, "epoch 4"]:
    """The true attitude of a satellite that points at the other, and wanders by about a milliradian below 3 mHz."""
    wander = colored_noise(
        key,
        lambda f: jnp.outer(jnp.full(3, _WANDER), 1 / (1 + (f / _WANDER_CORNER) ** 6)),
        len(orbit),
        DAILY.step,
    )
    nominal = quaternion.continuous(quaternion.from_matrix(line_of_sight_frame(orbit[:, :3], other[:, :3])))
    return quaternion.multiply(nominal, quaternion.from_rotation_vector(wander))


@eqx.filter_jit
def read_instruments(
    instruments: Instruments,
    accelerometer: Accelerometer,
    orbit: Float[Series, "epoch 6"],
    attitude: Float[Series, "epoch 4"],
    surface_force: Float[Series, "epoch 3"],
    environment: Environment,
    key: PRNGKeyArray,
) -> SimulatedReadings:
    """One satellite's noisy readings, from its true inertial orbit, attitude and surface force (m/s^2)."""
    keys = jax.random.split(key, 4)
    fixed, receiver = environment.state_to_earth_fixed(orbit), instruments.positions
    # Velocities serve only to start from. Their error is the positions' times the mean motion.
    velocity = fixed[:, 3:] + 1.1e-3 * receiver.measure(jnp.zeros((len(orbit), 3)), keys[0], DAILY.step)
    force = quaternion.to_body(attitude, surface_force)
    temperature = sensor_temperature(orbit, environment)
    if (response := instruments.response) is None:
        readings = accelerometer.measure(force, keys[2], DAILY.step)
    else:
        linear = accelerometer.measure(_sensed(response, force, orbit, attitude), keys[2], DAILY.step)
        readings = loops.fori_loop(
            0,
            _INVERSIONS,
            lambda _, last: linear - accelerometer.unscaled(response.added(last, temperature)),
            linear,
        )
    return SimulatedReadings(
        jnp.concatenate([receiver.measure(fixed[:, :3], keys[1], DAILY.step), velocity], axis=1),
        readings,
        instruments.star_camera.measure(attitude, keys[3], DAILY.step),
        temperature,
    )
